package systems

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

// A System is a flow, perhaps with an input, the step at which it is sampled, and
// a box of typical starts. It never changes and is safe for concurrent use.
type System struct {
	name         string
	step         float64
	lower, upper []float64
	inputs       []string
	rates        []float64 // known eigenvalues of the Koopman generator
	// integrator returns an integrator for one goroutine.
	integrator func() (integrator, error)
}

// An integrator fills the states of a trajectory from its first row. A row holds
// the states, and then the inputs that are held until the next row.
type integrator func(ctx context.Context, rows []float64) error

var catalogue = []func() System{Duffing, KS, VanDerPol, Lorenz, Pendulum, SlowManifold, ForcedDuffing, ForcedPendulum, ForcedVanDerPol}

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

// InputNames returns the names of the inputs, which only the forced systems have.
func (s System) InputNames() []string { return slices.Clone(s.inputs) }

// width is the length of a row.
func (s System) width() int { return s.Dim() + len(s.inputs) }

// TimeStep returns the time between samples.
func (s System) TimeStep() float64 { return s.step }

// Box returns the bounds of each state, within which [Simulate] draws starts.
func (s System) Box() (lower, upper []float64) { return slices.Clone(s.lower), slices.Clone(s.upper) }
