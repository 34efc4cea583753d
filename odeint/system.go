package odeint

// A System is the right-hand side of dy/dt = f(t, y).
type System interface {
	// Derivative overwrites dydt with f(t, y). It must not change y or keep
	// either slice. An error ends the solve, which returns it wrapped.
	Derivative(t float64, y, dydt []float64) error
}

// Func is a [System] that cannot fail.
type Func func(t float64, y, dydt []float64)

// Derivative calls f.
func (f Func) Derivative(t float64, y, dydt []float64) error {
	f(t, y, dydt)
	return nil
}

// Differentiable is a [System] with parameters θ, possibly none, that can
// multiply a vector by its Jacobians.
type Differentiable interface {
	System
	// VJP overwrites dydt with f(t, y) and ay with aᵀ∂f/∂y, and adds
	// weight·aᵀ∂f/∂θ to grad. When weight is 0 it must not touch grad.
	// grad is a buffer of the solver's, as long as [Gradients.Params].
	VJP(t float64, y, a, dydt, ay []float64, weight float64, grad []float64) error
}

// Observed is implemented by a [System] that is solved in reduced coordinates
// y while its tolerances must hold for h = h0 + L·y. The solver then takes the
// steps that it would take on the system written in h.
type Observed interface {
	// ObservedLen returns the length of h.
	ObservedLen() int
	// Observe overwrites h with h0 + L·y.
	Observe(y, h []float64)
	// ObserveChange overwrites dh with L·dy.
	ObserveChange(dy, dh []float64)
}
