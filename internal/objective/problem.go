// Package objective holds the losses and their derivatives in a dictionary's weights.
package objective

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// A Problem is pairs and a lift whose weights are left open. It serves one goroutine at a time.
type Problem struct {
	*lift.Map
	Pairs dataview.Pairs

	pool    *cluster.Pool
	workers map[bool]cluster.PerThread[worker] // by whether they compute in float32
	cache   []lift.Block
	version int // counts the weights seen
}

// worker is one thread's workspace.
type worker struct {
	*lift.Worker
	version int // of the loaded weights
	linear  linearWork
	rollout rolloutWork
}

// NewProblem returns the problem of fitting a map to some pairs.
func NewProblem(m *lift.Map, pairs dataview.Pairs, pool *cluster.Pool) *Problem {
	p := &Problem{Map: m, Pairs: pairs, pool: pool, workers: map[bool]cluster.PerThread[worker]{}}
	for _, single := range []bool{false, true} {
		p.workers[single] = cluster.NewPerThread(pool, func() (*worker, error) {
			own := m
			if single {
				own = m.InFloat32()
			}
			w, err := own.NewWorker()
			return &worker{Worker: w}, err
		})
	}
	return p
}

// A Batch says on which pairs the K-step is taken. Its fields are as in koopman.Objective.
type Batch struct {
	Ridge   float64
	Pairs   int
	Draw    uint64
	Float32 bool
}

// cacheValues bounds the lifted data kept between the passes of one evaluation,
// at 117 MB. A larger batch is read and lifted again in each.
const cacheValues = 14 << 20

// evaluation is the state of one call of Evaluate.
type evaluation struct {
	*Problem
	weights []float64 // θ
	random  *rand.Rand
	blocks  []int // nil for all of them
	ahead   int
	cached  bool
	single  bool    // whether the networks run in float32
	ridge   float64 // the batch's share of λ
	gram    dynamics.Gram
	inverse *linalg.Inverse
	k       *mat.Dense

	// A loss adds its derivatives to these.
	dgram dynamics.Gram
	dk    *mat.Dense
	grad  []float64 // nil when only the value is wanted
	// direct adds what dgram and dk do not carry to the cotangents of a block's joined pairs.
	direct []func(thread int, w *worker, b *lift.Block, joined, djoined kernel.Matrix) error
}

// Gram returns the Gram matrix of a batch, and the batch's share of the ridge.
func (p *Problem) Gram(ctx context.Context, weights []float64, b Batch) (dynamics.Gram, float64, error) {
	e, err := p.begin(ctx, weights, b, 0, false)
	if err != nil {
		return dynamics.Gram{}, 0, err
	}
	return e.gram, e.ridge, nil
}

// Evaluate lifts a batch, takes the K-step and returns the loss. Unless grad is
// nil it is overwritten with the gradient, which includes the dependence of K on the weights.
func (p *Problem) Evaluate(ctx context.Context, weights []float64, loss Loss, b Batch, grad []float64) (float64, error) {
	if grad != nil && len(grad) != len(weights) {
		return 0, fmt.Errorf("the gradient has %d values and the weights %d; make them equal", len(grad), len(weights))
	}
	if p.Penalised() {
		loss = Sum{loss, networkPenalty{}}
	}
	e, err := p.begin(ctx, weights, b, loss.rowsAhead(), true)
	if err != nil {
		return 0, err
	}
	e.k, e.inverse, err = dynamics.LeastSquares(e.gram, e.ridge)
	if err != nil {
		return 0, err
	}
	clear(grad)
	e.grad, e.dk = grad, mat.NewDense(p.Regressors(), p.Size, nil)
	e.dgram = dynamics.Gram{All: mat.NewDense(p.Joined(), p.Joined(), nil), Regressors: p.Regressors()}

	value, err := loss.measure(ctx, e)
	if err == nil && grad != nil && linalg.Finite(value) {
		err = e.backward(ctx)
	}
	if err == nil && (!linalg.Finite(value) || !kernel.Finite(grad)) {
		err = fmt.Errorf("%w: the loss or its gradient is not finite; use a smaller rate or a larger ridge", linalg.ErrBlowUp)
	}
	return value, err
}

// batchStream keeps the draws of batches apart from other uses of the same seed.
const batchStream = 0x62617463

// begin chooses the batch and makes the first pass, which sums the Gram matrix.
func (p *Problem) begin(ctx context.Context, weights []float64, b Batch, ahead int, keep bool) (*evaluation, error) {
	switch {
	case len(weights) != len(p.Weights):
		return nil, fmt.Errorf("there are %d weights where the problem has %d; begin from Start", len(weights), len(p.Weights))
	case b.Ridge < 0 || !linalg.Finite(b.Ridge):
		return nil, errors.New("the ridge must be finite and not negative")
	}
	p.version++
	e := &evaluation{Problem: p, weights: weights, ahead: ahead, single: b.Float32, random: rand.New(rand.NewPCG(b.Draw, batchStream))}
	pairs := p.Pairs.Total()
	if n := cluster.Tasks(b.Pairs, dataview.BlockPairs); n > 0 && n < p.Pairs.Blocks() {
		e.blocks, pairs = dataview.Stratified(n, p.Pairs.Blocks(), e.random), 0
		for task := range n {
			pairs += e.extent(task).End - e.extent(task).First
		}
	}
	e.ridge = b.Ridge * (float64(pairs) / float64(p.Pairs.Total()))
	first, end := p.pool.Share(e.tasks())
	e.cached = keep && p.blockValues()*float64(end-first) <= cacheValues
	if e.cached && len(p.cache) < end-first {
		p.cache = make([]lift.Block, end-first)
	}
	sum, err := e.pass(ctx, true, p.Joined()*p.Joined(), func(_ int, w *worker, b *lift.Block, part []float64) error {
		joined, err := w.Join(ctx, b)
		dynamics.AddGram(part, joined, p.Regressors())
		return err
	})
	if err != nil {
		return nil, err
	}
	e.gram, err = dynamics.NewGram(p.Map, sum, float64(pairs))
	return e, err
}

// blockValues estimates the memory of a lifted block, in values.
func (p *Problem) blockValues() float64 {
	const pairValues = 3 // about, for a lift.Pair
	statesPerPair := min(2, 1+float64(len(p.Pairs.Index))/float64(p.Pairs.Total()))
	return statesPerPair * dataview.BlockPairs * float64(p.RowWidth()+p.Width()+p.Size+p.MemoWidth+pairValues)
}

func (e *evaluation) tasks() int {
	if e.blocks != nil {
		return len(e.blocks)
	}
	return e.Pairs.Blocks()
}

func (e *evaluation) extent(task int) dataview.Extent {
	if e.blocks != nil {
		task = e.blocks[task]
	}
	return e.Pairs.Extent(task, e.ahead)
}

// worker returns a thread's workspace, loaded with the present weights.
func (e *evaluation) worker(thread int) (*worker, error) {
	w, err := e.workers[e.single].Get(thread)
	if err == nil && w.version != e.version {
		w.Load(e.weights)
		w.version = e.version
	}
	return w, err
}

// pass visits the batch's lifted blocks, and sums what visit adds to size values.
func (e *evaluation) pass(ctx context.Context, fresh bool, size int, visit func(thread int, w *worker, b *lift.Block, part []float64) error) ([]float64, error) {
	first, _ := e.pool.Share(e.tasks())
	return e.pool.Sum(ctx, e.tasks(), size, func(thread, task int, part []float64) error {
		w, err := e.worker(thread)
		if err != nil {
			return err
		}
		b := &w.Block
		if e.cached {
			b = &e.cache[task-first]
		}
		if fresh || !e.cached {
			if err := w.Prepare(ctx, b, e.Pairs, e.extent(task)); err != nil {
				return err
			}
		}
		return visit(thread, w, b, part)
	})
}

// backward takes dk through the K-step to the Gram matrix, and that to the weights.
//
// With H = XᵀX + λI and K = H⁻¹XᵀY, a cotangent dK gives Q = H⁻¹dK for XᵀY and
// −QKᵀ for XᵀX. A cotangent dS of the Gram matrix gives [X, Y](dS + dSᵀ) for the pairs.
func (e *evaluation) backward(ctx context.Context) error {
	if len(e.weights) == 0 {
		return nil
	}
	q := e.inverse.Times(e.dk)
	xy := e.dgram.XY()
	xy.Add(xy, q)
	linalg.AddProduct(e.dgram.XX(), -1, q, e.k.T())
	var both mat.Dense
	both.Add(e.dgram.All, e.dgram.All.T())
	packed := linalg.Pack(linalg.View(&both))
	sum, err := e.pass(ctx, false, len(e.weights), func(thread int, w *worker, b *lift.Block, part []float64) error {
		joined, err := w.Join(ctx, b)
		if err != nil {
			return err
		}
		djoined := linalg.Reuse(&w.Scratch, joined.Rows, joined.Cols)
		kernel.MulPacked(djoined, 1, joined, packed, kernel.Matrix{})
		for _, add := range e.direct {
			if err := add(thread, w, b, joined, djoined); err != nil {
				return err
			}
		}
		return w.PullBackPairs(ctx, b, djoined, part)
	})
	kernel.Axpy(e.grad, 1, sum)
	return err
}
