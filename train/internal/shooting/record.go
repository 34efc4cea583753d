// Package shooting fits a small model to the error of its own forecasts.
//
// The model is a step s′ = x·A + scale·[1, x·L, net(x·N)]·R, where x holds the
// lagged states and inputs. The linear model A, the whitening L and the
// compression N are fixed by the data; the network and the readout R are the
// weights. A [Problem] cuts the data into windows, starts a forecast from the
// measured history of each (multiple shooting), and hands the errors and their
// Jacobian to package newton.
package shooting

import (
	"cmp"
	"math"
	"slices"
)

// A Record is standardised data in memory.
type Record struct {
	States, Inputs int
	Runs           []Run
	// Low and High are the values at which forecasts hold each state: a limit at
	// which it saturates, or else a fence far outside the data.
	Low, High []float64
}

// A Run is one trajectory: its states row by row, and its inputs row by row.
type Run struct{ States, Inputs []float64 }

// A Span is the rows of a run from First up to End that are to be forecast. A
// forecast may start from rows before First.
type Span struct{ Run, First, End int }

// Rows returns the number of rows in the span.
func (s Span) Rows() int { return s.End - s.First }

// Whole returns a span for each run.
func (r *Record) Whole() []Span {
	spans := make([]Span, len(r.Runs))
	for i, run := range r.Runs {
		spans[i] = Span{i, 0, len(run.States) / r.States}
	}
	return spans
}

// After returns the parts of the spans that have that many rows before them in their run.
func After(spans []Span, history int) (rest []Span) {
	for _, s := range spans {
		s.First = max(s.First, history)
		if s.Rows() > 0 {
			rest = append(rest, s)
		}
	}
	return rest
}

// Rows returns the number of rows in all the spans.
func Rows(spans []Span) (rows int) {
	for _, s := range spans {
		rows += s.Rows()
	}
	return rows
}

// Windows cuts spans into forecasts of at most `steps` steps, one every `stride`
// rows, and returns a [Sample] of them. Each draw shifts the starts, but for the first of each span.
func Windows(spans []Span, steps, stride, most, draw int) []Span {
	shift := int(fraction(draw) * float64(stride))
	var all []Span
	for _, s := range spans {
		for first := s.First - shift; first < s.End; first += stride {
			start := max(first, s.First)
			all = append(all, Span{s.Run, start, min(start+steps, s.End)})
		}
	}
	return Sample(all, most, draw)
}

// Sample keeps an even sample of the windows, with about `most` rows in all, and puts the longest first.
func Sample(windows []Span, most, draw int) []Span {
	if rows := Rows(windows); rows > most {
		// Multiples of the golden ratio spread evenly, and fall in step with no period of
		// the data. No gap between n of them is as wide as 3/n, so some window is always kept.
		share, phase := max(float64(most)/float64(rows), 3/float64(len(windows))), fraction(draw)
		windows = slices.DeleteFunc(windows, func(Span) bool {
			phase += math.Phi - 1
			if phase >= 1 {
				phase--
			}
			return phase >= share
		})
	}
	slices.SortStableFunc(windows, func(a, b Span) int { return cmp.Compare(b.Rows(), a.Rows()) })
	return windows
}

// fraction spreads successive draws evenly over [0, 1).
func fraction(draw int) float64 {
	_, f := math.Modf(float64(draw) * math.Sqrt2)
	return f
}
