package shooting

import (
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/koopnode/koopnode/internal/linalg"
)

const (
	// Chance explains 1/n of the variance of n rows, and among thousands of lags under beyondChance times that.
	beyondChance = 30
	// An echo fainter than leastEcho is not worth a model.
	leastEcho = 0.01
)

// Echoes looks for inputs in what the linear step gets wrong. For each pair of an input and
// a state it returns, for the lags from first to last, the share of the misfit's variance
// that a change of the input or of its square explains, or zero if chance would. Lag −1 is the row that is forecast.
func (b *Basis) Echoes(spans []Span, first, last int) (echoes [][]float64) {
	r, steps := b.record, b.steps(spans, max(b.Delays(), last+1))
	if len(steps) <= beyondChance {
		return nil
	}
	x, change := b.sample(steps)
	misfit := linalg.Product(x, b.linear)
	misfit.Sub(misfit, change)
	misfit.Sub(misfit, x.Slice(0, len(steps), b.stateValues-r.States, b.stateValues))
	least := max(leastEcho, beyondChance/float64(len(steps)))
	plain, square := make([]float64, len(steps)), make([]float64, len(steps))
	for pair := range r.Inputs * r.States {
		input, own := pair/r.States, mat.Col(nil, pair%r.States, misfit)
		shares := make([]float64, last+1-first)
		for k := range shares {
			for i, step := range steps {
				inputs, at := r.Runs[step.Run].Inputs, (step.First-1-first-k)*r.Inputs+input
				now, before := inputs[at], inputs[at-r.Inputs]
				plain[i], square[i] = now-before, now*now-before*before
			}
			for _, cause := range [][]float64{plain, square} {
				if c := stat.Correlation(own, cause, nil); c*c > max(least, shares[k]) { // NaN where either is constant
					shares[k] = c * c
				}
			}
		}
		echoes = append(echoes, shares)
	}
	return echoes
}
