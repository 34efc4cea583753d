package shooting

import (
	"context"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/parallel"
	"github.com/koopnode/koopnode/train/internal/newton"
)

// A Loss turns forecast errors into residuals.
type Loss struct {
	// Windows are the forecasts, longest first.
	Windows []Span
	// ByStep multiplies the errors of each step.
	ByStep []float64
	// Knee is the size of a multiplied error beyond which it counts by its size and not its square.
	Knee float64
	// Jitter is the deviation of noise on the states that a forecast starts from.
	// It teaches a model to return to the data from beside it.
	Jitter float64
}

// residual returns r, for which r² is the pseudo-Huber loss 2k²(√(1 + e²/k²) − 1) of the multiplied error e, and its slope by the error.
func (l *Loss) residual(err float64, step int) (r, slope float64) {
	e := err * l.ByStep[step]
	root := math.Sqrt(1 + e*e/(l.Knee*l.Knee))
	shrink := math.Sqrt(2 / (1 + root))
	return e * shrink, l.ByStep[step] / (root * shrink)
}

// A Problem is a model's loss as a [newton.Problem].
type Problem struct {
	*Model
	Loss

	draw    uint64
	threads int
	groups  [][]group // of each tile
	rows    int
	workers []*worker
}

// A group is successive windows of a tile whose residuals are folded together:
// residual i is added, with a random sign, to folded row first + i mod rows.
type group struct {
	from, to    int
	first, rows int
}

const (
	// groupSteps is the least size of a group. Smaller ones make thin products.
	groupSteps = 32
	// chunkSteps is the number of steps whose derivatives are held at once, in the second-level cache.
	chunkSteps = 32
)

// Problem returns a problem whose loss is still to be set.
func (m *Model) Problem(threads int) *Problem {
	return &Problem{Model: m, threads: threads, workers: make([]*worker, threads)}
}

// Set sets the loss, with its residuals folded into about that many rows if there
// are more. The draw seeds the folding and the jitter.
func (p *Problem) Set(loss Loss, folded int, draw uint64) {
	p.Loss, p.draw, p.groups, p.rows = loss, draw, nil, 0
	n := p.record.States
	share := min(1, float64(folded)/float64(Rows(loss.Windows)*n))
	for task := range tiles(loss.Windows) {
		var groups []group
		windows := tile(loss.Windows, task)
		for from, to := 0, 0; from < len(windows); from = to {
			for to < len(windows) && (Rows(windows[from:to]) < groupSteps || Rows(windows[to:]) < groupSteps) {
				to++
			}
			rows := int(math.Ceil(share * float64(Rows(windows[from:to])*n)))
			groups = append(groups, group{from, to, p.rows, rows})
			p.rows += rows
		}
		p.groups = append(p.groups, groups)
	}
}

// Rows implements [newton.Problem].
func (p *Problem) Rows() int { return p.rows }

// Evaluate implements [newton.Problem].
func (p *Problem) Evaluate(ctx context.Context, weights, folded []float64) (float64, error) {
	at := newton.Expansion{Folded: folded}
	err := p.sweep(ctx, weights, &at)
	return at.Cost, err
}

// Linearise implements [newton.Problem].
func (p *Problem) Linearise(ctx context.Context, weights []float64, into *newton.Expansion) error {
	return p.sweep(ctx, weights, into)
}

// sweep forecasts all windows, and differentiates them if the expansion has room for a gradient.
func (p *Problem) sweep(ctx context.Context, weights []float64, into *newton.Expansion) error {
	step := p.Step(weights)
	into.Cost = 0
	clear(into.Folded)
	clear(into.Gradient)
	costs := make([]float64, parallel.Slots(p.threads))
	gradients := make([][]float64, len(costs))
	return parallel.Run(ctx, p.threads, len(p.groups), func(worker, slot, task int) error {
		w, windows := p.worker(worker, step), tile(p.Windows, task)
		w.run(windows, p.Jitter, p.draw)
		costs[slot] = 0
		gradients[slot] = kernel.Grow(gradients[slot], len(into.Gradient))
		clear(gradients[slot])
		for _, g := range p.groups[task] {
			costs[slot] += w.fold(windows, g, into.Folded[g.first:][:g.rows], into.Gradient != nil)
			if into.Gradient == nil {
				continue
			}
			rows := w.differentiate(weights, windows, g)
			copy(into.Jacobian.Data[g.first*rows.Cols:], rows.Data[:g.rows*rows.Cols])
			kernel.Axpy(gradients[slot], 1, rows.Row(g.rows))
		}
		return nil
	}, func(slot, _ int) {
		into.Cost += costs[slot]
		kernel.Axpy(into.Gradient, 1, gradients[slot])
	})
}

// A worker holds one goroutine's buffers.
type worker struct {
	*forecaster
	*Problem
	pass *pass
	// adjoint has a row for each forecast value of a group, and a column for each
	// folded residual and then for the cost: first their direct derivatives by
	// that value, and in the end their total ones.
	adjoint kernel.Matrix
	// maps is [L, N], and back the transpose of the states' rows of N.
	maps       *mat.Dense
	back       kernel.Packed
	transposed *Step // that for which pass is ready

	mapped, direct, byStates, jacobian kernel.Matrix
	places                             []place
}

// A place is one step of one window of a tile.
type place struct{ window, step int }

func (p *Problem) worker(i int, step *Step) *worker {
	if p.workers[i] == nil {
		w := &worker{forecaster: p.record.newForecaster(step), Problem: p, pass: p.network.newPass(), maps: beside(p.whiten, p.compress)}
		w.back.Pack(linalg.View(p.compress).Slice(0, p.stateValues, 0, p.network.inputs).T())
		p.workers[i] = w
	}
	p.workers[i].steps[0] = step
	return p.workers[i]
}

// fold adds a group's residuals to its folded rows and returns their cost. With seed set it starts the adjoint.
func (w *worker) fold(windows []Span, g group, folded []float64, seed bool) (cost float64) {
	n := w.record.States
	if seed {
		clear(resize(&w.adjoint, Rows(windows[g.from:g.to])*n, g.rows+1).Data)
	}
	signs := w.draw<<32 + uint64(g.first)
	value, row := 0, 0
	for i := g.from; i < g.to; i++ {
		forecast, truth := w.forecast(i, windows[i])
		for k, v := range forecast {
			r, slope := w.residual(v-truth[k], k/n)
			signs = signs*6364136223846793005 + 1442695040888963407 // Knuth's linear congruence
			sign := float64(signs>>63)*2 - 1
			cost += r * r
			folded[row] += sign * r
			if seed {
				own := w.adjoint.Row(value)
				own[row], own[g.rows] = sign*slope, r*slope
			}
			value++
			row++
			if row == g.rows {
				row = 0
			}
		}
	}
	return cost
}

// differentiate returns a group's rows of the folded Jacobian, and then its part
// of the gradient. It goes back through the steps, a chunk at a time.
func (w *worker) differentiate(weights []float64, windows []Span, g group) kernel.Matrix {
	n := w.record.States
	w.places = w.places[:0]
	for i := g.from; i < g.to; i++ {
		for step := range windows[i].Rows() {
			w.places = append(w.places, place{i, step})
		}
	}
	rows := resize(&w.jacobian, g.rows+1, len(weights))
	clear(rows.Data)
	for to := len(w.places); to > 0; to -= chunkSteps {
		from := max(0, to-chunkSteps)
		w.differentiateSteps(weights, windows, w.places[from:to])
		for t := to - 1; t >= from; t-- {
			at := w.places[t]
			own := w.adjoint.Slice(t*n, (t+1)*n, 0, rows.Rows)
			for j, v := range w.states.Row(at.window)[w.history+at.step*n:][:n] {
				if v <= w.record.Low[j] || v >= w.record.High[j] { // a held state answers to nothing
					clear(own.Row(j))
				}
			}
			// The adjoints of the forecasts that this step read gain (∂s′/∂s)ᵀ times its own.
			if reach := min(at.step*n, w.stateValues); reach > 0 {
				earlier := w.adjoint.Slice(t*n-reach, t*n, 0, rows.Rows)
				slopes := w.byStates.Slice((t-from)*n, (t-from+1)*n, w.stateValues-reach, w.stateValues)
				kernel.Mul(earlier, 1, slopes.T(), own, earlier)
			}
		}
		kernel.Mul(rows, 1, w.adjoint.Slice(from*n, to*n, 0, rows.Rows).T(), w.direct, rows)
	}
	return rows
}

// differentiateSteps fills direct and byStates, which have a row for each state
// of each step: its derivatives by the weights, and by the states that it read.
func (w *worker) differentiateSteps(weights []float64, windows []Span, places []place) {
	m, n, count := w.Model, w.record.States, len(places)
	x := resize(&w.x, count, w.width())
	for i, at := range places {
		window := windows[at.window]
		w.record.gather(x.Row(i), w.Memory, w.states.Row(at.window)[:w.history+at.step*n], window.Run, window.First+at.step)
	}
	mapped := resize(&w.mapped, count, m.whitened+m.network.inputs)
	kernel.Mul(mapped, 1, x, linalg.View(w.maps), kernel.Matrix{})
	features := w.pass.forward(weights, mapped.Slice(0, count, m.whitened, mapped.Cols))
	step := w.steps[0]
	if w.transposed != step {
		w.pass.transpose(weights)
		w.transposed = step
	}
	direct, byStates := resize(&w.direct, count*n, len(weights)), resize(&w.byStates, count*n, w.stateValues)
	clear(direct.Data)
	for j, scale := range m.scale {
		ownDirect, ownByStates := everyNth(direct, j, n), everyNth(byStates, j, n)
		linearSlopes := mat.Col(nil, j, step.Linear)[:w.stateValues]
		for i := range count {
			byLinear, byFeatures := m.readout(ownDirect.Row(i), j)
			kernel.Axpy(byLinear, scale, mapped.Row(i))
			kernel.Axpy(byFeatures, scale, features.Row(i))
			copy(ownByStates.Row(i), linearSlopes)
		}
		if step.Features != nil {
			byInput := w.pass.backward(mat.Col(nil, j, step.Features), ownDirect)
			kernel.MulPacked(ownByStates, 1, byInput, &w.back, ownByStates)
		}
	}
}

// everyNth returns rows first, first + n, first + 2n and so on.
func everyNth(m kernel.Matrix, first, n int) kernel.Matrix {
	return kernel.Matrix{Data: m.Data[first*m.RowStride:], Rows: m.Rows / n, Cols: m.Cols, RowStride: n * m.RowStride, ColStride: 1}
}
