package shooting

import (
	"context"
	"math"
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/train/internal/newton"
)

// A Lesson is some Gauss-Newton steps on forecasts of one length.
type Lesson struct {
	Spans []Span
	// Horizon is the number of steps in a forecast, and Rows the most that one iteration's forecasts may have.
	Horizon, Rows int
	Iterations    int
	// Relax multiplies the weight decay, which before the first lesson is the squared error.
	Relax float64
	// Decay, unless zero, is the weight decay whatever it was.
	Decay float64
	// Jitter adds noise to the forecasts' histories, which fades with the decay.
	Jitter bool
}

// A State is how far training has come. Its slices are never written to.
type State struct {
	// The objective is the mean squared error + Decay·‖Weights − Anchor‖². Decay
	// towards zero would switch a network off for good, so the anchor is the start.
	Weights, Anchor []float64
	Decay, Damping  float64
	// Horizon is that of the last lesson, and Error the mean size of its errors at the end.
	Horizon int
	Error   float64
	// Iterations counts the steps so far, and Work estimates their floating-point operations.
	Iterations int
	Work       float64
}

const (
	// mostOverlap is the number of an iteration's forecasts that may cover one row. More teach little.
	mostOverlap = 3
	// A dozen long forecasts can be matched by a wrong step whose errors cancel. So from longLesson
	// times shortSteps on, one row in shortShare goes to forecasts of shortSteps.
	shortSteps = 64
	longLesson = 8
	shortShare = 3
	// foldedPerWeight is the number of folded residuals for each weight, which
	// gives the curvature within a factor of about two. leastFolded serves the smallest models.
	foldedPerWeight = 4
	leastFolded     = 128
	// Under a weight decay above stiff times the squared error, few weights are free and half the rows do.
	stiff         = 1e-3
	averagedSteps = 3
	// knee is the multiple of the typical error from which one counts as an outlier.
	knee = 6
	// Errors below clean come from the model's rare states rather than from a sensor's glitches, and count in full.
	clean = 1e-3
)

// Train takes the model through a lesson, or as far as any step lowers the objective.
func (m *Model) Train(ctx context.Context, threads int, s State, l Lesson) (State, error) {
	spans := After(l.Spans, m.Delays()+1)
	if len(spans) == 0 {
		return s, ErrNoRows
	}
	overlap := min(max(float64(l.Rows)/float64(Rows(spans)), 1), mostOverlap)
	stride := int(math.Ceil(float64(l.Horizon) / overlap))
	// Each iteration starts from other rows, or the network would learn the starts by heart.
	draw := func() []Span {
		if l.Horizon < longLesson*shortSteps {
			return Windows(spans, l.Horizon, stride, l.Rows, s.Iterations)
		}
		short := Windows(spans, shortSteps, shortSteps, l.Rows/shortShare, s.Iterations)
		return Sample(append(Windows(spans, l.Horizon, stride, l.Rows-Rows(short), s.Iterations), short...), math.MaxInt, 0)
	}
	measure := func() (byStep []float64, typical float64, err error) {
		errs, err := m.record.Errors(ctx, threads, draw(), m.Step(s.Weights))
		byStep, typical = stepWeights(errs, m.record.States, l.Horizon)
		return byStep, typical, err
	}
	byStep, typical, err := measure()
	if err != nil {
		return s, err
	}
	switch {
	case l.Decay > 0:
		s.Decay = l.Decay
	case s.Horizon == 0:
		s.Decay = l.Relax * typical * typical
	case s.Horizon != l.Horizon: // the decay keeps its strength beside the errors
		s.Decay *= l.Relax * typical * typical / (s.Error * s.Error)
	default:
		s.Decay *= l.Relax
	}
	loss := Loss{ByStep: byStep, Knee: knee}
	if typical < clean {
		loss.Knee *= clean / typical
	}
	if l.Jitter {
		loss.Jitter = math.Sqrt(s.Decay)
	}
	solver := newton.Solver{Weights: slices.Clone(s.Weights), Anchor: s.Anchor, Damping: s.Damping, Threads: threads}
	p, folded := m.Problem(threads), max(foldedPerWeight*m.Size(), leastFolded)
	if s.Decay > stiff*typical*typical {
		folded /= 2
	}
	var visited [][]float64
	for range l.Iterations {
		loss.Windows = draw()
		p.Set(loss, folded, uint64(s.Iterations))
		solver.Decay = slices.Repeat([]float64{s.Decay * float64(Rows(loss.Windows)*m.record.States) / (typical * typical)}, m.Size())
		out, err := solver.Step(ctx, p)
		if err != nil {
			return s, err
		}
		visited = append(visited, slices.Clone(solver.Weights))
		s.Iterations++
		s.Work += p.work(out)
		if out.Gain == 0 {
			break
		}
	}
	s.Weights, s.Damping, s.Horizon = solver.Weights, solver.Damping, l.Horizon
	_, s.Error, err = measure()
	if err != nil || len(visited) < averagedSteps {
		return s, err
	}
	// Each step follows its own sample of forecasts. Near the minimum the mean of the last few has less of that noise.
	last := s
	s.Weights = make([]float64, len(last.Weights))
	kernel.Combine(s.Weights, nil, slices.Repeat([]float64{1.0 / averagedSteps}, averagedSteps), visited[len(visited)-averagedSteps:])
	_, s.Error, err = measure()
	if err == nil && last.Error < s.Error {
		return last, nil
	}
	return s, err
}

// leastError is the standardised error below which all is rounding.
const leastError = 1e-13

// stepWeights returns a multiplier for each step, with which the errors have a
// typical size of 1. Late steps err more, and would drown the early ones, so
// each is divided by the mean error up to it. It also returns the mean error of all.
func stepWeights(errs [][]float64, states, steps int) (weights []float64, typical float64) {
	sums, counts := make([]float64, steps), make([]float64, steps)
	for _, window := range errs {
		for k, e := range window {
			sums[k/states] += max(math.Abs(e), leastError)
			counts[k/states]++
		}
	}
	weights = make([]float64, steps)
	var sum, count, total float64
	for step := range weights {
		sum, count = sum+sums[step], count+counts[step]
		weights[step] = count / sum
		total += weights[step] * sums[step]
	}
	for step := range weights {
		weights[step] *= count / total
	}
	return weights, sum / count
}

// Work is counted in floating-point operations at the speed of a matrix product.
// What runs slower counts as that many more, by these measured factors.
const (
	workPerStep       = 2500
	workPerState      = 1000
	workPerUnit       = 60
	workPerDerivative = 25
	workPerPivot      = 200
)

// ForecastWork estimates the work of one step of one forecast.
func (m *Model) ForecastWork() float64 {
	units := m.Shape.Width
	return float64(workPerStep + workPerState*m.record.States + m.width()*(8+2*units) + len(m.network.operations)*units*(workPerUnit+2*units))
}

// work estimates that of a Gauss-Newton step.
func (p *Problem) work(out newton.Outcome) float64 {
	size, rows, n := float64(p.Size()), float64(Rows(p.Windows)), float64(p.record.States)
	groups := 0
	for _, own := range p.groups {
		groups += len(own)
	}
	adjoints := float64(p.rows)/float64(groups) + 1
	derivatives := n * (size*(workPerDerivative+2*adjoints) + 4*n*float64(p.StateLags+1)*adjoints + 2*p.ForecastWork())
	algebra := float64(p.rows)*size*size + float64(out.Factorisations)*size*size*(size/3+workPerPivot)
	return rows*(p.ForecastWork()*float64(1+out.Evaluations)+derivatives) + algebra
}
