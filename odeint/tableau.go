package odeint

// maxStages is the most slopes that any method holds, those of its dense
// output included.
const maxStages = 16

// A tableau defines a Runge-Kutta method. Slope kᵢ is f(t + c[i]·h, Yᵢ) with
// Yᵢ = y + h·Σⱼ a[i][j]·kⱼ.
//
// Row a[stages] holds the solution's weights, so that Y[stages] is the new
// state and its slope is the first of the next step. Any further rows serve
// only the dense output.
type tableau struct {
	stages int
	c      []float64
	a      [][]float64

	// e weighs the slopes into an error estimate of size h^errorOrder, and
	// eCoarse into the second estimate of Dop853. errorOrder is 0 for a method
	// with no estimate.
	e, eCoarse []float64
	errorOrder float64

	// dense fills w so that y(t + θh) ≈ y + h·Σᵢ w[i]·kᵢ, for i < denseStages.
	dense       func(theta float64, w []float64)
	denseStages int

	// stability is the length of the stable interval of the negative real axis.
	stability float64
}

// polynomials returns the dense output wᵢ(θ) = Σⱼ p[i][j]·θ^(j+1).
func polynomials(p [][]float64) func(float64, []float64) {
	return func(theta float64, w []float64) {
		for i, row := range p {
			sum := 0.0
			for j := len(row) - 1; j >= 0; j-- {
				sum = (sum + row[j]) * theta
			}
			w[i] = sum
		}
	}
}
