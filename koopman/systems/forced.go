package systems

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
)

// ForcedDuffing returns ẍ = −0.5ẋ + x − x³ + u, with the states x and ẋ, a step
// of 0.1 and starts in [−2, 2]². Only feedback can hold it at the saddle, x = 0.
func ForcedDuffing() System {
	return forcedFlow("forced-duffing", 0.1, []float64{-2, -2}, []float64{2, 2}, []string{"u"}, func(x, u, dx []float64) {
		dx[0] = x[1]
		dx[1] = -0.5*x[1] + x[0] - x[0]*x[0]*x[0] + u[0]
	})
}

// ForcedPendulum returns ẍ = −0.1ẋ − sin x + u·cos x, a load that hangs from a
// crane's trolley whose acceleration is −u. The input's gain depends on the state.
// It has the states x and ẋ, a step of 0.1 and starts in [−2, 2] × [−1, 1].
func ForcedPendulum() System {
	return forcedFlow("forced-pendulum", 0.1, []float64{-2, -1}, []float64{2, 1}, []string{"u"}, func(x, u, dx []float64) {
		sin, cos := math.Sincos(x[0])
		dx[0] = x[1]
		dx[1] = -0.1*x[1] - sin + u[0]*cos
	})
}

// ForcedVanDerPol returns ẍ = (1 − x²)ẋ − x + u, with the states x and ẋ, a step
// of 0.1 and starts in [−3, 3]². Left alone it moves to its limit cycle.
func ForcedVanDerPol() System {
	return forcedFlow("forced-vanderpol", 0.1, []float64{-3, -3}, []float64{3, 3}, []string{"u"}, func(x, u, dx []float64) {
		dx[0] = x[1]
		dx[1] = (1-x[0]*x[0])*x[1] - x[0] + u[0]
	})
}

// Step returns the state one time step on, with the inputs held meanwhile. It
// lets a system stand for the plant in a control loop.
func (s System) Step(ctx context.Context, state, inputs []float64) ([]float64, error) {
	if err := s.checkSize(1, 1); err != nil {
		return nil, err
	}
	rows := slices.Concat(state, inputs, make([]float64, s.width()))
	if len(state) != s.Dim() || len(inputs) != len(s.inputs) || !kernel.Finite(rows) {
		return nil, fmt.Errorf("systems: a step was given %d states and %d inputs; %s takes %d and %d, all finite", len(state), len(inputs), s.name, s.Dim(), len(s.inputs))
	}
	integrate, err := s.integrator()
	if err != nil {
		return nil, err
	}
	if err := integrate(ctx, rows); err != nil {
		return nil, fmt.Errorf("systems: %s: %w", s.name, err)
	}
	return rows[s.width():][:s.Dim():s.Dim()], nil
}

// meanHold is the mean number of steps for which a random input is held. Holding
// moves a plant further than white noise does, and still shows its quick response.
const meanHold = 3

// excite draws a trajectory's inputs, from a stream of its own.
func (s System) excite(rows *mat.Dense, seed uint64, trajectory int) {
	if s.inputs == nil {
		return
	}
	random := rand.New(rand.NewPCG(seed, uint64(trajectory)))
	held := make([]float64, len(s.inputs))
	for k := range rows.RawMatrix().Rows {
		for j := range held {
			if k == 0 || random.IntN(meanHold) == 0 {
				held[j] = 2*random.Float64() - 1
			}
		}
		copy(rows.RawRowView(k)[s.Dim():], held)
	}
}
