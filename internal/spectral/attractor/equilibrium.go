package attractor

import (
	"context"
	"errors"
	"math"
	"math/cmplx"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/linalg"
)

const (
	// Newton's method takes at most newtonSteps, none longer than longestStep
	// standard deviations, and has converged once a step is under converged.
	newtonSteps = 40
	longestStep = 0.5
	converged   = 1e-9
	// A multiplier under vanishing is zero to rounding error, and has no exponent.
	vanishing = 1e-10
	// An exponent is neutral if its real part is under neutralShare of its size,
	// or under neutralRate a step: a learned flow is not that exact.
	neutralShare = 1e-3
	neutralRate  = 1e-6
)

// equilibrium solves F(z) = z by Newton's method from a start. It returns nil if that fails.
func (s *system) equilibrium(ctx context.Context, start []float64) (*Set, error) {
	z, n := s.held(start), len(s.moving)
	for range newtonSteps {
		next, jacobians, err := s.linearise(ctx, [][]float64{z})
		if errors.Is(err, linalg.ErrBlowUp) || err == nil && s.rolledOff(z) {
			return nil, nil
		}
		if err != nil {
			return nil, err
		}
		// (I − J)·step = F(z) − z
		var matrix mat.Dense
		var step mat.VecDense
		matrix.Sub(linalg.Identity(n), jacobians[0])
		change := mat.NewVecDense(n, nil)
		for i, j := range s.moving {
			change.SetVec(i, next.Row(0)[j]-z[j])
		}
		if step.SolveVec(&matrix, change) != nil {
			return nil, nil // singular: not an isolated equilibrium
		}
		length := floats.Norm(step.RawVector().Data, 2) / math.Sqrt(float64(n)*s.variance)
		for i, j := range s.moving {
			z[j] += step.AtVec(i) * min(1, longestStep/length)
		}
		if length < converged {
			return s.describeEquilibrium(z, jacobians[0]), nil
		}
	}
	return nil, nil
}

// rolledOff reports a state far beyond any that the flow was fitted to.
func (s *system) rolledOff(z []float64) bool {
	const far = 100 // times the flow's reach
	return !(floats.Norm(z[:s.flow.Reduced], math.Inf(1)) <= far*max(s.flow.Reach(), 1))
}

func (s *system) describeEquilibrium(z []float64, jacobian *mat.Dense) *Set {
	e, err := linalg.Decompose(jacobian, linalg.Span(0, len(s.moving)))
	if err != nil {
		return nil
	}
	set := &Set{Kind: Equilibrium, Points: [][]float64{z}, Stable: cmplx.Abs(e.Values[0]) < 1}
	for _, mu := range e.Values {
		if cmplx.Abs(mu) > vanishing {
			set.Exponents = append(set.Exponents, cmplx.Log(mu))
		}
	}
	if len(set.Exponents) > 0 {
		slowest := set.Exponents[0]
		set.Neutral = math.Abs(real(slowest)) < max(neutralShare*cmplx.Abs(slowest), neutralRate)
		set.Stable = set.Stable && !set.Neutral
	}
	set.basin = &pointBasin{z, e.Values[0], e.Left[0]}
	return set
}

// pointBasin is the neighbourhood of an equilibrium z*, with its slowest multiplier μ and left eigenvector w.
type pointBasin struct {
	at   []float64
	mu   complex128
	left []complex128
}

// Within captured of an equilibrium a state will stay. Within linearised, the
// flow is linear to about as many digits, and rounding error has not yet set in.
const (
	captured   = 3e-3
	linearised = 1e-5
)

func (*pointBasin) interval() int { return 1 }

// locate gives the principal eigenfunction φ = lim μ⁻ⁿ·w*(Fⁿ(z) − z*) (Mauroy,
// Mezić and Moehlis, 2013). Its modulus is the isostable, and its angle the phase.
func (b *pointBasin) locate(s *system, z []float64, steps int, precise bool) (Coordinate, bool) {
	distance := s.distance(z, b.at)
	if distance > captured || precise && distance > linearised {
		return Coordinate{}, false
	}
	var phi complex128
	for i, j := range s.moving {
		phi += cmplx.Conj(b.left[i]) * complex(z[j]-b.at[j], 0)
	}
	if cmplx.Abs(b.mu) <= vanishing {
		return Coordinate{Isostable: math.NaN(), Phase: math.NaN()}, true
	}
	size := math.Exp(math.Log(cmplx.Abs(phi)) - float64(steps)*math.Log(cmplx.Abs(b.mu)))
	return Coordinate{Isostable: size, Phase: wrapped(cmplx.Phase(phi) - float64(steps)*cmplx.Phase(b.mu))}, true
}

// wrapped returns an angle in [0, 2π).
func wrapped(angle float64) float64 { return angle - 2*math.Pi*math.Floor(angle/(2*math.Pi)) }
