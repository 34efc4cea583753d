package tune

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/koopnode/koopnode/train/internal/shooting"
)

// A score is the logarithm of the validation error in each of some blocks of
// forecasts. Scores on the same blocks can be compared block by block.
type score []float64

// errorSize is the geometric mean of the blocks' errors.
func (s score) errorSize() float64 { return math.Exp(stat.Mean(s, nil)) }

// A lead is real if it is this many standard errors, and at least leastLead of the error.
// One of plainLead is believed however noisy the blocks are.
const (
	leadDeviations = 1.0
	leastLead      = 0.02
	plainLead      = 0.15
)

// leads reports whether s is better than other by more than the noise of the comparison.
func (s score) leads(other score) bool {
	gains := floats.SubTo(make([]float64, len(s)), other, s)
	mean, noise := stat.Mean(gains, nil), 0.0
	if len(gains) > 1 {
		noise = stat.StdErr(stat.StdDev(gains, nil), float64(len(gains)))
	}
	return mean > min(max(leadDeviations*noise, leastLead), plainLead)
}

const (
	// scoredRows bounds the steps of all forecasts of one length.
	scoredRows = 12_000
	// blocks is the number of parts in which all folds' forecasts of one length are scored.
	blocks = 8
	// worstError is where an error stops counting, in standard deviations: the forecast is lost by then.
	worstError = 3
	// exactError is the error at which a model is as good as exact.
	exactError = 1e-9
)

// An exam is the forecasts on which one fold judges all candidates.
type exam []paper

// A paper is the forecasts of one length, longest first, each in one of some blocks.
// One with no blocks only shows whether its forecast blows up.
type paper struct {
	windows []shooting.Span
	block   []int
	blocks  int
	// useless is the error of a block beyond which a greater one is no worse.
	useless float64
}

const (
	// noSkill is near the error of forecasting the mean. Chaos ends there whatever the model.
	noSkill = 0.7
	// A forecast that is merely out of step errs by √2, and one beyond blownUp has left the data.
	// That multiplies its model's error by blowUpCost.
	blownUp    = 2
	blowUpCost = 1.5
)

// newExam judges by the job. A model with inputs is run free through the whole
// of a span. One without is also run far beyond the horizon, and well short of it.
func (s *search) newExam(spans []shooting.Span, parts int) (e exam) {
	longest := longestSpan(spans)
	lengths := []int{s.Horizon, longestRun}
	if s.Record.Inputs == 0 {
		lengths = []int{max(1, s.Horizon/lookNearer), s.Horizon, lookFurther * s.Horizon}
	}
	if s.FirstStep {
		lengths = append([]int{1}, lengths[len(lengths)-2:]...)
	}
	for i := range lengths {
		lengths[i] = min(lengths[i], longest)
	}
	lengths = slices.Compact(lengths)
	for _, length := range lengths {
		p := newPaper(spans, length, parts, parts)
		if s.Record.Inputs > 0 && length < lengths[len(lengths)-1] { // the free run is the job, and has more blocks
			p = newPaper(spans, length, parts, max(1, parts/3))
		}
		if s.Record.Inputs == 0 && length > s.Horizon {
			p.useless = noSkill
		}
		e = append(e, p)
	}
	return e
}

// wholeRuns returns free runs through all the rows of a search, if those are much
// longer than the exam's. Most of the rows were trained on, but only in pieces, so
// this shows a slow drift or growth that no held-out part is long enough for.
func (s *search) wholeRuns(e exam, parts int) exam {
	const muchLonger, mostSteps = 2, 16_000
	spans := shooting.After(s.Spans, s.history)
	length := min(longestSpan(spans), mostSteps)
	if length < muchLonger*e[len(e)-1].windows[0].Rows() {
		return nil
	}
	if s.Record.Inputs == 0 { // so long a forecast has no skill, but must not blow up
		return exam{{windows: shooting.Windows(spans, min(length, longestRun), math.MaxInt32, math.MaxInt, 0)[:1], useless: noSkill}}
	}
	return exam{newPaper(spans, length, parts, max(1, parts/2))}
}

// newPaper takes a share, in blocks, of the rows that may be scored.
func newPaper(spans []shooting.Span, length, share, parts int) paper {
	// Forecasts overlap, and those that start near a span's end are left out as too short.
	const startsPerLength = 8
	windows := shooting.Windows(spans, length, max(1, length/startsPerLength), math.MaxInt, 0)
	windows = slices.DeleteFunc(windows, func(w shooting.Span) bool { return 2*w.Rows() < length })
	windows = shooting.Sample(windows, scoredRows*share/blocks, 0)
	byPlace := func(a, b shooting.Span) int { return cmp.Or(a.Run-b.Run, a.First-b.First) }
	inOrder := slices.SortedFunc(slices.Values(windows), byPlace)
	p := paper{windows: windows, blocks: min(parts, len(windows)), useless: worstError}
	for _, w := range windows {
		place, _ := slices.BinarySearchFunc(inOrder, w, byPlace)
		p.block = append(p.block, place*p.blocks/len(windows))
	}
	return p
}

// mark scores the mean of some steps.
func (e exam) mark(ctx context.Context, threads int, r *shooting.Record, steps ...*shooting.Step) (s score, err error) {
	cost := 1.0
	for _, p := range e {
		errs, err := r.Errors(ctx, threads, p.windows, steps...)
		if err != nil {
			return nil, err
		}
		if p.useless == noSkill && blowsUp(errs[0]) { // such a paper's own marks cannot show it
			cost = blowUpCost
		}
		if p.blocks == 0 {
			continue
		}
		squares, counts := make([]float64, p.blocks), make([]float64, p.blocks)
		for i, window := range errs {
			squares[p.block[i]] += cappedSquares(window)
			counts[p.block[i]] += float64(len(window))
		}
		for i, sum := range squares {
			s = append(s, math.Log(min(max(math.Sqrt(sum/counts[i]), exactError), p.useless)))
		}
	}
	floats.AddConst(math.Log(cost), s)
	return s, nil
}

// blowsUp judges a forecast by its second half.
func blowsUp(errs []float64) bool {
	end := errs[len(errs)/2:]
	return cappedSquares(end) > blownUp*blownUp*float64(len(end))
}

func cappedSquares(errs []float64) (sum float64) {
	for _, v := range errs {
		sum += min(v*v, worstError*worstError)
	}
	return sum
}

// rows counts the steps of all forecasts.
func (e exam) rows() (rows int) {
	for _, p := range e {
		rows += shooting.Rows(p.windows)
	}
	return rows
}

// blocks is the length of the exam's scores.
func (e exam) blocks() (blocks int) {
	for _, p := range e {
		blocks += p.blocks
	}
	return blocks
}
