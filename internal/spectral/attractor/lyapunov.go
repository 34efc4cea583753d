package attractor

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/linalg"
)

// mostExponents bounds the exponents of an orbit, whose cost grows with their square.
const mostExponents = 16

// stretches holds a row for each step of an orbit: the logarithm of the factor by
// which each of some perturbations grows, apart from the ones before it.
type stretches [][]float64

// stretch carries perturbations along an orbit, and orthonormalises them after
// each step. That is the repeated QR factorisation of Benettin and others (1980).
func (s *system) stretch(ctx context.Context, orbit [][]float64) (all stretches, err error) {
	random := rand.New(rand.NewPCG(1, 2)) // any start gives the same exponents
	frame := mat.NewDense(min(len(s.moving), mostExponents), len(s.moving), nil)
	frame.Apply(func(int, int, float64) float64 { return random.NormFloat64() }, frame)
	orthonormalise(frame, random)
	for states := range slices.Chunk(orbit, max(1, s.flow.TileRows/s.flow.Reduced)) {
		_, jacobians, err := s.linearise(ctx, states)
		if err != nil {
			return nil, err
		}
		for _, jacobian := range jacobians {
			frame = linalg.Product(frame, jacobian.T())
			all = append(all, orthonormalise(frame, random))
		}
	}
	return all, ctx.Err()
}

// orthonormalise applies Gram-Schmidt to the rows, and returns the logarithms of
// the lengths that it divided by. A row that has vanished is drawn anew.
func orthonormalise(frame *mat.Dense, random *rand.Rand) (logs []float64) {
	for i := range frame.RawMatrix().Rows {
		row := frame.RawRowView(i)
		project := func() float64 {
			for range 2 { // twice is enough, however nearly the rows align
				for j := range i {
					floats.AddScaled(row, -floats.Dot(row, frame.RawRowView(j)), frame.RawRowView(j))
				}
			}
			return floats.Norm(row, 2)
		}
		length := project()
		logs = append(logs, math.Log(max(length, vanishing)))
		if length < vanishing {
			for j := range row {
				row[j] = random.NormFloat64()
			}
			length = project()
		}
		floats.Scale(1/length, row)
	}
	return logs
}

// exponents returns the mean stretch of each perturbation.
func (all stretches) exponents() []float64 {
	means := make([]float64, len(all[0]))
	for _, logs := range all {
		floats.AddScaled(means, 1/float64(len(all)), logs)
	}
	return means
}

// chaoticGrowth is the logarithm of the growth that each half of an orbit must
// show. On a cycle or a torus a perturbation grows at most with time, by far less.
const chaoticGrowth = 12

func (all stretches) chaotic() bool {
	half := len(all) / 2
	return min(all[:half].exponents()[0], all[half:].exponents()[0])*float64(half) > chaoticGrowth
}

// cloudBasin is the neighbourhood of a set that is known only by some of its points.
type cloudBasin struct {
	points [][]float64
	radius float64
}

const (
	cloudPoints = 1500
	// A state is looked for in a cloud every cloudInterval steps from cloudSettling on,
	// so that one that only passes through on its way elsewhere has gone.
	cloudInterval = 100
	cloudSettling = 500
)

// newCloudBasin takes as the radius what holds nearly all of the orbit's other points.
func (s *system) newCloudBasin(orbit [][]float64) *cloudBasin {
	const probes, nearlyAll = 200, 0.95
	half := len(orbit) / 2
	b := &cloudBasin{points: spaced(orbit[half:], cloudPoints)}
	var gaps []float64
	for _, z := range spaced(orbit[:half], probes) {
		gaps = append(gaps, s.nearest(z, b.points))
	}
	b.radius = max(quantile(gaps, nearlyAll), captured)
	return b
}

func (*cloudBasin) interval() int { return cloudInterval }

func (b *cloudBasin) locate(s *system, z []float64, steps int, _ bool) (Coordinate, bool) {
	return Coordinate{Isostable: math.NaN(), Phase: math.NaN()}, steps >= cloudSettling && s.nearest(z, b.points) <= b.radius
}
