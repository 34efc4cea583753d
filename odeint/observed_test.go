package odeint_test

import (
	"math"
	"testing"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

// The wide system is dh/dt = L·u(t, h), for five components and two values of
// u. The narrow one is dy/dt = u(t, h0 + L·y), from y = 0.
var (
	wideStart = vec{1, -0.5, 0.01, 30, 0.2}
	widening  = [][2]float64{{1, 0.2}, {-0.3, 1}, {0.01, 0.02}, {20, -5}, {0, 0.7}}
)

func drive(t float64, h, u vec) {
	u[0], u[1] = math.Tanh(3*h[1]-h[0])+math.Sin(2*t), math.Cos(h[3]/10)-h[0]*h[4]
}

func wide(t float64, h, d vec) {
	var u [2]float64
	drive(t, h, u[:])
	narrow{}.ObserveChange(u[:], d)
}

type narrow struct{}

func (n narrow) Derivative(t float64, y, d vec) error {
	var h [5]float64
	n.Observe(y, h[:])
	drive(t, h[:], d)
	return nil
}

func (narrow) ObservedLen() int { return len(wideStart) }

func (n narrow) Observe(y, h vec) {
	n.ObserveChange(y, h)
	for i := range h {
		h[i] += wideStart[i]
	}
}

func (narrow) ObserveChange(dy, dh vec) {
	for i, l := range widening {
		dh[i] = l[0]*dy[0] + l[1]*dy[1]
	}
}

func TestObservedTakesTheWideSystemsSteps(t *testing.T) {
	for _, m := range adaptiveExplicit {
		for _, absTols := range []vec{nil, {1e-3, 1e-6, 1e-9, 1e-4, 1e-7}} {
			s := newSolver(t, odeint.Settings{Method: m, RelTol: 1e-6, AbsTols: absTols})
			full, want, err := s.SolveDense(t.Context(), odeint.Func(wide), 0, wideStart, 4)
			if err != nil {
				t.Fatal(err)
			}
			reduced, got, err := s.SolveDense(t.Context(), narrow{}, 0, vec{0, 0}, 4)
			if err != nil || got != want {
				t.Fatalf("%v: %+v, %v; the wide system has %+v", m, got, err, want)
			}
			reference.Close(t, m.String()+": steps", reduced.Times(), full.Times(), 1e-6)
			h := make(vec, len(wideStart))
			narrow{}.Observe(at(t, reduced, 3.3, 2), h)
			reference.Close(t, m.String()+": state", h, at(t, full, 3.3, len(h)), 1e-10)
		}
	}
}
