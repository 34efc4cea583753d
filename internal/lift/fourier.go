package lift

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/store"
)

// NewWaves returns n random features cos(z·ω + b), which approximate a Gaussian
// kernel (Rahimi and Recht, 2007). A width of zero means half the root mean
// square distance between two samples.
func NewWaves(sample kernel.Matrix, n int, width float64, random *rand.Rand) Features {
	squares := 0.0
	for i := range sample.Rows {
		squares += linalg.SquaredDistance(sample.Row(i), sample.Row(random.IntN(sample.Rows)))
	}
	width = cmp.Or(width, 0.5*math.Sqrt(squares/float64(sample.Rows)), 1)
	w := &waves{mat.NewDense(sample.Cols, n, nil), make([]float64, n)}
	w.frequencies.Apply(func(int, int, float64) float64 { return random.NormFloat64() / width }, w.frequencies)
	for j := range w.phases {
		w.phases[j] = 2 * math.Pi * random.Float64()
	}
	return w
}

type waves struct {
	frequencies *mat.Dense
	phases      []float64
}

func (w *waves) Count() int { return len(w.phases) }

func (w *waves) Names([]string) []string { return Numbered("cos", w.Count()) }

func (w *waves) Describe(prefix string, tensors store.Tensors) (Entry, error) {
	tensors[prefix+"frequencies"], tensors[prefix+"phases"] = MatrixTensor(w.frequencies), VectorTensor(w.phases)
	return Entry{Kind: "fourier", Count: w.Count()}, nil
}

func (w *waves) Node(b *Builder, z *G.Node) *G.Node {
	return b.Unary(G.Cos, b.Affine(z, w.frequencies, w.phases))
}

func (w *waves) NewEvaluator() (Evaluator, error) {
	return &waveEvaluator{waves: w, transposed: linalg.Pack(linalg.View(w.frequencies).T())}, nil
}

type waveEvaluator struct {
	*waves
	transposed *kernel.Packed
	slopes     []float64
}

func (*waveEvaluator) Load([]float64) {}

func (e *waveEvaluator) angles(dst, z []float64) kernel.Matrix {
	omega, rows := linalg.View(e.frequencies), len(dst)/e.Count()
	out := kernel.Dense(dst, rows, e.Count())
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
