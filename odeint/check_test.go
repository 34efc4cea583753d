package odeint_test

import (
	"slices"
	"testing"

	"github.com/koopnode/koopnode/odeint"
)

// spoilt is a pendulum whose VJP is followed by a mistake.
type spoilt struct {
	pendulum
	spoil func(d, ay, grad vec)
}

func (s spoilt) VJP(t float64, y, a, d, ay vec, weight float64, grad vec) error {
	defer s.spoil(d, ay, grad)
	return s.pendulum.VJP(t, y, a, d, ay, weight, grad)
}

func TestCheckVJP(t *testing.T) {
	sys, rates := pendulum{2, 0.2, 1}, kinetics{-3, 9, 17}
	for _, err := range []error{
		odeint.CheckVJP(sys, 0.3, vec{1, 0}, sys), odeint.CheckVJP(sys, 0.3, vec{1, 2}, nil), odeint.CheckVJP(rates, 0, vec{0.7, 1e-5, 0.3}, rates),
	} {
		if err != nil {
			t.Error(err)
		}
	}
	for want, spoil := range map[string]func(d, ay, grad vec){
		"overwrite dydt": func(d, _, _ vec) { d[0] = 0 },
		"overwrite ay":   func(_, ay, _ vec) { ay[0] *= 1.01 },
		"to grad":        func(_, _, grad vec) { grad[1] = 0 },
	} {
		wantMessage(t, odeint.CheckVJP(spoilt{sys, spoil}, 0.3, vec{1, 2}, sys), want)
	}
	if !slices.Equal(sys, pendulum{2, 0.2, 1}) {
		t.Errorf("the parameters are now %v", sys)
	}
}
