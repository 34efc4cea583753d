package plots

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
)

// SamplePseudospectrum returns a model's pseudospectrum for [Eigenvalues]. Each
// point costs an eigenvalue problem of twice the size of Ψ, so the grid shrinks
// from 121 to 13 points a side as Ψ grows. It returns nil if Ψ has more than 200
// entries, when no useful grid can be had in seconds.
func SamplePseudospectrum(ctx context.Context, m *koopman.Model) (*Field, error) {
	size := float64(len(m.Functions()))
	if size > 200 {
		return nil, nil
	}
	s, err := m.Spectrum()
	if err != nil {
		return nil, err
	}
	side := min(max(int(math.Sqrt(1.2e9/(size*size*(size+100)))), 13), 121) | 1
	reach := spectrumReach(s)
	grid := linspace(-reach, reach, side)
	values, err := m.Pseudospectrum(ctx, grid, grid)
	if err != nil {
		return nil, err
	}
	return &Field{Name: "least residual", X: grid, Y: slices.Clone(grid), Values: values}, nil
}

// SampleEigenfunction returns the eigenfunction of a pair of the Spectrum over
// the training range, for a model of two states without delays. Any inputs are
// held at the middle of their range. An eigenfunction has no scale or phase of
// its own: this is its real part at the phase at which that is largest, scaled
// to reach 1.
func SampleEigenfunction(ctx context.Context, m *koopman.Model, pair int) (Field, error) {
	const side = 81
	if states := len(m.Schema().States); states != 2 || m.Delays() > 0 {
		return Field{}, fmt.Errorf("a map takes 2 states and no delays, and the model has %d and %d; use Model.Eigenfunctions along a trajectory", states, m.Delays())
	}
	low, high := m.Range()
	span := func(j int) []float64 {
		a := axis{low: low[j], high: high[j]}.padded(0)
		return linspace(a.low, a.high, side)
	}
	f := Field{Name: "Re φ", X: span(0), Y: span(1)}
	mesh, points := Mesh(f.X, f.Y), mat.NewDense(side*side, len(low), nil)
	points.Apply(func(i, j int, _ float64) float64 {
		if j < 2 {
			return mesh.At(i, j)
		}
		return (low[j] + high[j]) / 2
	}, points)
	phi, err := m.Eigenfunctions(ctx, points)
	if err != nil {
		return Field{}, err
	}
	if _, pairs := phi.Dims(); pair < 0 || pair >= pairs {
		return Field{}, fmt.Errorf("pair %d is not among the spectrum's %d, which count from 0", pair, pairs)
	}
	column, values := make([]complex128, side*side), make([]float64, side*side)
	for i := range column {
		column[i] = phi.At(i, pair)
	}
	turn, peak := mostReal(column), 0.0
	for i, v := range column {
		if values[i] = real(v * turn); math.Abs(values[i]) > math.Abs(peak) {
			peak = values[i]
		}
	}
	for i := 0; peak != 0 && i < len(values); i++ {
		values[i] /= peak
	}
	f.Values = mat.NewDense(side, side, values)
	return f, nil
}
