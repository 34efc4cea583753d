package koopman

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
)

// An Objective is a function of a Problem's weights.
type Objective struct {
	// Loss is [Paper] if nil.
	Loss Loss
	// Ridge is λ, which is added to the Gram matrix summed over all pairs. A
	// batch gets its share.
	Ridge float64
	// Batch, if positive, uses only about that many pairs, in runs of 240
	// drawn from all over the data.
	Batch int
	// Draw seeds the choice of the batch and of rollouts.
	Draw uint64
}

// cacheValues bounds the lifted data kept between the passes of one evaluation.
// A larger batch is read and lifted again in each.
const cacheValues = 14 << 20

// evaluation is the state of one call of Evaluate.
type evaluation struct {
	*Problem
	theta   []float64
	random  *rand.Rand
	blocks  []int // nil for all of them
	ahead   int
	cached  bool
	ridge   float64
	gram    gram
	inverse *inverse
	k       *mat.Dense

	// A loss adds its derivatives to these.
	dgram gram
	dk    *mat.Dense
	grad  []float64 // nil when only the value is wanted
	// direct, if set, adds what dgram and dk do not carry to a block's pairs' cotangents.
	direct func(worker int, w *worker, b *block, dpairs kernel.Matrix) error
}

// Evaluate lifts the data, takes the K-step and returns the loss. Unless grad
// is nil it is overwritten with the gradient, which includes the dependence of
// K on the weights.
func (p *Problem) Evaluate(ctx context.Context, weights []float64, o Objective, grad []float64) (float64, error) {
	if o.Loss == nil {
		o.Loss = Paper{}
	}
	if grad != nil && len(grad) != len(weights) {
		return 0, fmt.Errorf("the gradient has %d values and the weights %d; make them equal", len(grad), len(weights))
	}
	e, err := p.begin(ctx, weights, o, o.Loss.lookAhead(), true)
	if err != nil {
		return 0, err
	}
	if e.inverse, err = newInverse(e.gram.xx(), e.ridge); err != nil {
		return 0, err
	}
	e.k = e.inverse.times(e.gram.xy())
	clear(grad)
	e.grad, e.dk = grad, mat.NewDense(p.regressors(), p.lifted, nil)
	e.dgram = gram{all: mat.NewDense(p.joined(), p.joined(), nil), regressors: p.regressors()}

	value, err := o.Loss.measure(ctx, e)
	if err == nil && grad != nil && finite(value) {
		err = e.backward(ctx)
	}
	if err == nil && (!finite(value) || !kernel.Finite(grad)) {
		err = fmt.Errorf("%w: the loss or its gradient is not finite; use a smaller rate or a larger ridge", ErrBlowUp)
	}
	return value, err
}

// begin chooses the batch and makes the first pass, which sums the Gram matrix.
func (p *Problem) begin(ctx context.Context, weights []float64, o Objective, ahead int, keep bool) (*evaluation, error) {
	switch {
	case len(weights) != len(p.weights):
		return nil, fmt.Errorf("there are %d weights where the problem has %d; begin from Start", len(weights), len(p.weights))
	case o.Ridge < 0 || !finite(o.Ridge):
		return nil, errors.New("the ridge must be finite and not negative")
	}
	p.version++
	e := &evaluation{Problem: p, theta: weights, ahead: ahead, random: rand.New(rand.NewPCG(o.Draw, 0x62617463))}
	pairs := p.Pairs()
	if n := ceilDiv(o.Batch, blockPairs); n > 0 && n < p.source.blocks() {
		e.blocks, pairs = stratified(n, p.source.blocks(), e.random), 0
		for task := range n {
			pairs += e.extent(task).end - e.extent(task).first
		}
	}
	e.ridge = o.Ridge * (float64(pairs) / float64(p.Pairs()))
	first, end := p.crew.share(e.tasks())
	states := min(2, 1+float64(len(p.source.pairs))/float64(p.Pairs())) * blockPairs * float64(end-first)
	e.cached = keep && states*float64(p.rowWidth()+p.width()+p.lifted+p.memoWidth+3) <= cacheValues
	if e.cached && len(p.cache) < end-first {
		p.cache = make([]block, end-first)
	}
	sum, err := e.pass(ctx, true, p.joined()*p.joined(), func(_ int, w *worker, b *block, part []float64) error {
		w.addGram(b, part)
		return nil
	})
	if err == nil {
		e.gram, err = p.newGram(sum, float64(pairs))
	}
	return e, err
}

func (e *evaluation) tasks() int {
	if e.blocks != nil {
		return len(e.blocks)
	}
	return e.source.blocks()
}

func (e *evaluation) extent(task int) extent {
	if e.blocks != nil {
		task = e.blocks[task]
	}
	return e.source.extent(task, e.ahead)
}

// worker returns a thread's workspace, loaded with the present weights.
func (e *evaluation) worker(i int) (*worker, error) {
	w, err := e.workers.get(i)
	if err == nil && w.version != e.version {
		w.load(e.theta)
		w.version = e.version
	}
	return w, err
}

// pass visits the batch's lifted blocks, and sums what visit adds to size values.
func (e *evaluation) pass(ctx context.Context, fresh bool, size int, visit func(worker int, w *worker, b *block, part []float64) error) ([]float64, error) {
	first, _ := e.crew.share(e.tasks())
	return e.crew.sum(ctx, e.tasks(), size, func(worker, task int, part []float64) error {
		w, err := e.worker(worker)
		if err != nil {
			return err
		}
		b := &w.own
		if e.cached {
			b = &e.cache[task-first]
		}
		if fresh || !e.cached {
			if err := w.prepare(ctx, b, e.source, e.extent(task)); err != nil {
				return err
			}
		}
		return visit(worker, w, b, part)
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
	q := e.inverse.times(e.dk)
	xy := e.dgram.xy()
	xy.Add(xy, q)
	addProduct(e.dgram.xx(), -1, q, e.k.T())
	var both mat.Dense
	both.Add(e.dgram.all, e.dgram.all.T())
	packed := pack(view(&both))
	sum, err := e.pass(ctx, false, len(e.weights), func(worker int, w *worker, b *block, part []float64) error {
		pairs := w.join(b)
		w.dpairs = kernel.Grow(w.dpairs, len(w.pairs))
		dpairs := kernel.Dense(w.dpairs, pairs.Rows, pairs.Cols)
		kernel.MulPacked(dpairs, 1, pairs, packed, kernel.Matrix{})
		if e.direct != nil {
			if err := e.direct(worker, w, b, dpairs); err != nil {
				return err
			}
		}
		return w.pullBack(ctx, b.z, b.memo, w.part(b, dpairs), nil, part)
	})
	kernel.Axpy(e.grad, 1, sum)
	return err
}
