package odeint

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/kernel"
)

// A norm measures changes of a state against the tolerances.
type norm struct {
	relTols, absTols []float64               // each repeats along the state
	custom           func([]float64) float64 // nil for the root mean square
	observed         Observed                // nil if the state itself is measured
	n                int                     // how many components are measured

	// The states at the two ends of the step, in the measured coordinates.
	from, to []float64

	hFrom, hTo, dh []float64 // storage for an observed system
	ratios         []float64 // storage for the scaled components

	refusal error // of a value that the custom norm returned
}

// bind prepares to measure states of length n through observed, which may be nil.
func (m *norm) bind(observed Observed, n int) error {
	m.observed, m.n, m.refusal = observed, n, nil
	if observed != nil {
		if m.n = observed.ObservedLen(); m.n <= 0 {
			return fmt.Errorf("odeint: ObservedLen is %d: it must be positive", m.n)
		}
		resize(&m.hFrom, m.n)
		resize(&m.hTo, m.n)
		resize(&m.dh, m.n)
	}
	return m.repeatsWithin(1)
}

// repeatsWithin checks that the tolerances repeat evenly along each of the
// samples that make up the state.
func (m *norm) repeatsWithin(samples int) error {
	n := m.n / samples
	for _, count := range [...]int{len(m.relTols), len(m.absTols)} {
		if n%count != 0 {
			return fmt.Errorf("odeint: %d tolerances for %d components: give one a component, or a list that repeats evenly", count, n)
		}
	}
	return nil
}

// start makes y both ends of the step.
func (m *norm) start(y []float64) {
	m.from = m.view(y, m.hFrom)
	m.to = m.from
}

// propose makes next the end of the step.
func (m *norm) propose(next []float64) { m.to = m.view(next, m.hTo) }

// commit makes the end of the step the start of the next.
func (m *norm) commit() {
	m.from = m.to
	m.hFrom, m.hTo = m.hTo, m.hFrom
}

// view returns y in the measured coordinates, using buf if they differ.
func (m *norm) view(y, buf []float64) []float64 {
	if m.observed == nil {
		return y
	}
	m.observed.Observe(y, buf)
	return buf
}

func (m *norm) viewChange(dy []float64) []float64 {
	if m.observed == nil {
		return dy
	}
	m.observed.ObserveChange(dy, m.dh)
	return m.dh
}

// of returns the size of a change of state, where 1 is just within tolerance.
func (m *norm) of(dy []float64) float64 { return m.scaled(m.viewChange(dy)) }

// scaled is of for a vector that is already in the measured coordinates.
func (m *norm) scaled(e []float64) float64 {
	if m.custom == nil && len(m.relTols) == 1 && len(m.absTols) == 1 {
		return math.Sqrt(kernel.ScaledSquares(e, m.from, m.to, m.absTols[0], m.relTols[0]) / float64(len(e)))
	}
	ratios, squares := resize(&m.ratios, len(e)), 0.0
	for i, v := range e {
		size := max(math.Abs(m.from[i]), math.Abs(m.to[i]))
		ratios[i] = v / (m.absTols[i%len(m.absTols)] + m.relTols[i%len(m.relTols)]*size)
		squares += ratios[i] * ratios[i]
	}
	// A custom norm could overlook a NaN, which must fail the step.
	if m.custom == nil || !finite(squares) {
		return math.Sqrt(squares / float64(len(e)))
	}
	size := m.custom(ratios)
	if !(size >= 0) {
		m.refusal = fmt.Errorf("odeint: Settings.Norm returned %g: it must return a size, which is not negative", size)
	}
	return size
}

// MaxNorm is a [Settings.Norm] that holds every component to the tolerance, so
// that one hard sample cannot hide among many easy ones.
func MaxNorm(scaled []float64) float64 { return floats.Norm(scaled, math.Inf(1)) }

// plainSize returns the unscaled root mean square of a state. Like plainChange,
// it leaves the ends of the step alone.
func (m *norm) plainSize(y []float64) float64 { return rms(m.view(y, m.dh)) }

func (m *norm) plainChange(dy []float64) float64 { return rms(m.viewChange(dy)) }
