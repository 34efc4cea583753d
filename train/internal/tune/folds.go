package tune

import (
	"errors"
	"slices"
	"sync"

	"github.com/koopnode/koopnode/train/internal/shooting"
)

// A fold is rows to train on, and forecasts of other rows to be judged by.
type fold struct {
	train []shooting.Span
	exam  exam
}

// ErrTooFewRows reports data that cannot be divided into training and validation rows.
var ErrTooFewRows = errors.New("there are too few rows to compare models")

const (
	// plentifulParts is the number of parts of plentiful data, of which one validates.
	plentifulParts = 5
	// With manyRuns, a part is whole runs.
	manyRuns = 10
	// Iterations forecast this many values while candidates are compared.
	scarceRows    = 1200
	plentifulRows = 4000
	// A free run is judged over at most longestRun steps. Without inputs the long
	// forecast is lookFurther times the horizon, and the short one a lookNearer-th of it.
	longestRun  = 4096
	lookFurther = 16
	lookNearer  = 5
	// mostDelays is the longest memory that is tried unasked. widestLinear bounds
	// the values that a step reads.
	mostDelays   = 96
	widestLinear = 200
	// MostLinearWeights bounds the weights of a linear step.
	MostLinearWeights = 600
)

// divide sets folds whose forecasts leave room for that many delays.
func (s *search) divide(delays int) error {
	s.history, s.folds, s.bases.made = delays+1, nil, nil
	parts, folds := plentifulParts, 1
	s.rows = plentifulRows / s.Record.States
	if s.scarce {
		parts, folds, s.rows = s.Effort.Folds, s.Effort.Folds, scarceRows/s.Record.States
	}
	spans := shooting.After(s.Spans, s.history)
	if shooting.Rows(spans) < 2*parts {
		return ErrTooFewRows
	}
	for part := parts - folds; part < parts; part++ {
		held := cut(spans, part, parts)
		share := max(2, blocks/folds)
		exam := s.newExam(held, share)
		s.folds = append(s.folds, fold{without(s.Spans, held), append(exam, s.wholeRuns(exam, share)...)})
	}
	return nil
}

// leavesRows reports that so many delays leave a lone run most of its rows, or each of many runs half of them.
func (s *search) leavesRows(delays int) bool {
	const loneShare = 5
	rows, left := shooting.Rows(s.Spans), shooting.Rows(shooting.After(s.Spans, delays+1))
	return (rows-left)*loneShare <= rows+loneShare || len(s.Spans) >= manyRuns && 2*left >= rows
}

// affordableDelays leaves enough rows, and some for each weight of the linear model.
func (s *search) affordableDelays(most, widest int) int {
	if s.Delays != nil {
		return *s.Delays
	}
	const rowsPerWeight = 3
	r := s.Record
	if s.MaxDelays != nil {
		most = min(most, *s.MaxDelays)
	}
	for ; most > 0; most-- {
		width, left := (most+1)*(r.States+r.Inputs), shooting.Rows(shooting.After(s.Spans, most+1))
		if width <= widest && width*r.States <= MostLinearWeights && rowsPerWeight*width <= left && s.leavesRows(most) {
			break
		}
	}
	return most
}

// cut returns one of some equal parts of the spans: every so many of many, or else successive rows.
func cut(spans []shooting.Span, part, parts int) (held []shooting.Span) {
	total := shooting.Rows(spans)
	if len(spans) >= manyRuns && longestSpan(spans) <= total/parts {
		for i := part; i < len(spans); i += parts {
			held = append(held, spans[i])
		}
		return held
	}
	from, to := total*part/parts, total*(part+1)/parts
	for _, span := range spans {
		own := shooting.Span{Run: span.Run, First: span.First + max(from, 0), End: min(span.First+to, span.End)}
		if own.Rows() > 0 {
			held = append(held, own)
		}
		from, to = from-span.Rows(), to-span.Rows()
	}
	return held
}

// without returns the rows of the spans that are not held. Both have at most one span of each run, in order.
func without(spans, held []shooting.Span) (rest []shooting.Span) {
	for _, span := range spans {
		if len(held) == 0 || held[0].Run != span.Run {
			rest = append(rest, span)
			continue
		}
		rest = append(rest, shooting.Span{Run: span.Run, First: span.First, End: held[0].First}, shooting.Span{Run: span.Run, First: held[0].End, End: span.End})
		held = held[1:]
	}
	return shooting.After(rest, 0)
}

func longestSpan(spans []shooting.Span) int {
	return slices.MaxFunc(spans, func(a, b shooting.Span) int { return a.Rows() - b.Rows() }).Rows()
}

// bases keeps the Basis of each memory on each fold, which all its candidates share.
type bases struct {
	mu   sync.Mutex
	made map[basisKey]func() (*shooting.Basis, error)
}

type basisKey struct {
	shooting.Memory
	fold int
}

func (s *search) basis(m shooting.Memory, fold int) (*shooting.Basis, error) {
	key := basisKey{m, fold}
	s.bases.mu.Lock()
	if s.bases.made == nil {
		s.bases.made = map[basisKey]func() (*shooting.Basis, error){}
	}
	if s.bases.made[key] == nil {
		s.bases.made[key] = sync.OnceValues(func() (*shooting.Basis, error) { return shooting.NewBasis(s.Record, s.folds[fold].train, m) })
	}
	get := s.bases.made[key]
	s.bases.mu.Unlock()
	return get()
}
