package koopman

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/store"
)

// Fourier adds random features cos(z·ω + b), which approximate a Gaussian
// kernel (Rahimi and Recht, 2007).
type Fourier struct {
	// Features is their number; zero means 100.
	Features int
	// Width is the kernel's, in the units of z. Zero means half the typical
	// distance between two samples.
	Width float64
}

func (f Fourier) size(int) (int, error) {
	return cmp.Or(f.Features, defaultFixedFeatures), checkFeatures(f.Features, f.Width)
}

func (f Fourier) build(sample kernel.Matrix, random *rand.Rand) ([]features, error) {
	squares := 0.0
	for i := range sample.Rows {
		squares += squaredDistance(sample.Row(i), sample.Row(random.IntN(sample.Rows)))
	}
	width := cmp.Or(f.Width, 0.5*math.Sqrt(squares/float64(sample.Rows)), 1)
	n := cmp.Or(f.Features, defaultFixedFeatures)
	w := &waves{mat.NewDense(sample.Cols, n, nil), make([]float64, n)}
	w.frequencies.Apply(func(int, int, float64) float64 { return random.NormFloat64() / width }, w.frequencies)
	for j := range w.phases {
		w.phases[j] = 2 * math.Pi * random.Float64()
	}
	return []features{w}, nil
}

type waves struct {
	frequencies *mat.Dense
	phases      []float64
}

func (w *waves) count() int { return len(w.phases) }

func (w *waves) names([]string) []string { return numbered("cos", w.count()) }

func (w *waves) describe(prefix string, tensors store.Tensors) (featureEntry, error) {
	tensors[prefix+"frequencies"], tensors[prefix+"phases"] = matrixTensor(w.frequencies), vectorTensor(w.phases)
	return featureEntry{Kind: "fourier", Count: w.count()}, nil
}

func (w *waves) node(z *G.Node, _ *G.Nodes) (*G.Node, error) {
	b := builder{g: z.Graph()}
	y := b.unary(G.Cos, b.affine(z, w.frequencies, w.phases))
	return y, b.err
}

func (w *waves) newEvaluator() (evaluator, error) {
	return &waveEvaluator{waves: w, transposed: pack(view(w.frequencies).T())}, nil
}

type waveEvaluator struct {
	*waves
	transposed *kernel.Packed
	slopes     []float64
}

func (*waveEvaluator) Load([]float64) {}

func (e *waveEvaluator) angles(dst, z []float64) kernel.Matrix {
	omega, rows := view(e.frequencies), len(dst)/e.count()
	out := kernel.Dense(dst, rows, e.count())
	kernel.Mul(out, 1, kernel.Dense(z, rows, omega.Rows), omega, kernel.Repeated(e.phases, rows))
	return out
}

func (e *waveEvaluator) Forward(_ context.Context, z, y, _ []float64) error {
	for i, angle := range e.angles(y, z).Data {
		y[i] = math.Cos(angle)
	}
	return nil
}

func (e *waveEvaluator) Backward(_ context.Context, z, _, dy, dz, _ []float64) error {
	if dz == nil {
		return nil
	}
	e.slopes = kernel.Grow(e.slopes, len(dy))
	slopes := e.angles(e.slopes, z)
	for i, angle := range e.slopes {
		e.slopes[i] = -math.Sin(angle) * dy[i]
	}
	kernel.MulPacked(kernel.Dense(dz, slopes.Rows, len(dz)/slopes.Rows), 1, slopes, e.transposed, kernel.Matrix{})
	return nil
}
