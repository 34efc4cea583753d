package systems

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

// A System is an autonomous flow, the step at which it is sampled, and a box of
// typical starts. It never changes and is safe for concurrent use.
type System struct {
	name         string
	step         float64
	lower, upper []float64
	rates        []float64 // known eigenvalues of the Koopman generator
	// integrator returns an integrator for one goroutine.
	integrator func() (integrator, error)
}

// An integrator fills the rows of a trajectory from its first row.
type integrator func(ctx context.Context, rows []float64) error

var catalogue = []func() System{Duffing, KS, VanDerPol, Lorenz, Pendulum, SlowManifold}

// Names returns the names that [ByName] knows.
func Names() []string {
	names := make([]string, len(catalogue))
	for i, system := range catalogue {
		names[i] = system().name
	}
	return names
}

// ByName returns the system with one of the [Names], in any letter case.
func ByName(name string) (System, error) {
	for _, system := range catalogue {
		if s := system(); strings.EqualFold(s.name, name) {
			return s, nil
		}
	}
	return System{}, fmt.Errorf("no system is called %q; give one of %s", name, strings.Join(Names(), ", "))
}

// Name returns the name by which [ByName] finds the system.
func (s System) Name() string { return s.name }

// Dim returns the number of states.
func (s System) Dim() int { return len(s.lower) }

// TimeStep returns the time between samples.
func (s System) TimeStep() float64 { return s.step }

// Box returns the bounds of each state, within which [Simulate] draws starts.
func (s System) Box() (lower, upper []float64) { return slices.Clone(s.lower), slices.Clone(s.upper) }
