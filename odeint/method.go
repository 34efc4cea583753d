package odeint

import (
	"fmt"
	"slices"
	"strings"
)

// A Method is a Runge-Kutta method. Its text form is its name in lower case.
type Method int

// The first four methods are explicit and adaptive, and also take fixed steps.
// The next four take fixed steps only.
const (
	Dopri5   Method = iota // Dormand-Prince 5(4), the default
	Tsit5                  // Tsitouras 5(4)
	Bosh3                  // Bogacki-Shampine 3(2), for loose tolerances
	Dop853                 // Dormand-Prince 8(5,3), for tight tolerances
	RK4                    // the classical method of order 4
	Heun                   // the explicit trapezoidal rule, order 2
	Midpoint               // the explicit midpoint rule, order 2
	Euler                  // forward Euler, order 1
	Radau5                 // implicit Radau IIA of order 5, for stiff systems; adaptive only
)

var (
	methodNames  = []string{"dopri5", "tsit5", "bosh3", "dop853", "rk4", "heun", "midpoint", "euler", "radau5"}
	tableaux     = []*tableau{dopri5, tsit5, bosh3, dop853, rk4, heun, midpoint, euler, radau5}
	methodOrders = []float64{5, 5, 3, 8, 4, 2, 2, 1, 5}
)

// String returns the method's text form.
func (m Method) String() string { return nameOf("method", methodNames, m) }

// MarshalText implements [encoding.TextMarshaler].
func (m Method) MarshalText() ([]byte, error) { return marshalName("method", methodNames, m) }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (m *Method) UnmarshalText(text []byte) error { return parseName("method", methodNames, text, m) }

// A Gradient is a way to differentiate a solve. Its text form is its name in
// lower case. [Radau5] ignores it, and gives the gradient of the steps taken.
type Gradient int

const (
	// Adjoint integrates the state and its cotangent backwards together. It
	// stores nothing along the way and is as accurate as that solve. Where the
	// system is unstable in reverse it fails with [ErrAdjointDrift].
	Adjoint Gradient = iota
	// Checkpointed gives the exact gradient of the steps taken, their sizes
	// held constant, in the memory that [Settings.Checkpoints] allows.
	Checkpointed
)

var gradientNames = []string{"adjoint", "checkpointed"}

// String returns the gradient's text form.
func (g Gradient) String() string { return nameOf("gradient", gradientNames, g) }

// MarshalText implements [encoding.TextMarshaler].
func (g Gradient) MarshalText() ([]byte, error) { return marshalName("gradient", gradientNames, g) }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (g *Gradient) UnmarshalText(text []byte) error {
	return parseName("gradient", gradientNames, text, g)
}

func nameOf[T ~int](kind string, names []string, v T) string {
	if v < 0 || int(v) >= len(names) {
		return fmt.Sprintf("%s(%d)", kind, int(v))
	}
	return names[v]
}

func marshalName[T ~int](kind string, names []string, v T) ([]byte, error) {
	text := []byte(nameOf(kind, names, v))
	if err := parseName(kind, names, text, &v); err != nil {
		return nil, err
	}
	return text, nil
}

func parseName[T ~int](kind string, names []string, text []byte, v *T) error {
	i := slices.Index(names, strings.ToLower(string(text)))
	if i < 0 {
		return fmt.Errorf("odeint: unknown %s %q: use one of %s", kind, text, strings.Join(names, ", "))
	}
	*v = T(i)
	return nil
}
