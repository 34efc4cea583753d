package lookahead

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// forcedPairs are single steps of the flow under the data's own inputs. The
// rollouts have their inputs at rest, so only these show what an input does.
type forcedPairs struct {
	before, after kernel.Matrix // rows [1, z, y₁, …, y_L]
	drives        kernel.Matrix
}

// newForcedPairs steps from each row [z, drive] of starts. It returns nil for a flow without inputs.
func newForcedPairs(ctx context.Context, pool *cluster.Pool, m *moments, starts kernel.Matrix) (*forcedPairs, error) {
	flow := m.flow
	if flow.Inputs == 0 {
		return nil, nil
	}
	r, err := flow.NewRollout(false)
	if err != nil {
		return nil, err
	}
	f := &forcedPairs{drives: linalg.Columns(starts, flow.Width(), starts.Cols)}
	r.Begin(starts.Rows, 0)
	for i := range starts.Rows {
		copy(r.State().Row(i), starts.Row(i))
		copy(r.Drive(i), f.drives.Row(i))
	}
	if _, err := r.Step(ctx); err != nil {
		return nil, err
	}
	f.before, err = m.stackAll(ctx, pool, linalg.Columns(starts, 0, flow.Width()))
	if err != nil {
		return nil, err
	}
	f.after, err = m.stackAll(ctx, pool, r.State())
	return f, err
}

// stackAll returns a row [1, z, y₁, …, y_L] for each row of z.
func (m *moments) stackAll(ctx context.Context, pool *cluster.Pool, z kernel.Matrix) (kernel.Matrix, error) {
	width, tile := m.fixed()+m.steps*m.p(), m.flow.TileRows
	all := kernel.Dense(make([]float64, z.Rows*width), z.Rows, width)
	stackers := cluster.NewPerThread(pool, func() (*stacker, error) { return newStacker(m.flow, m.outputs) })
	return all, pool.Each(ctx, cluster.Tasks(z.Rows, tile), func(thread, task int) error {
		s, err := stackers.Get(thread)
		if err != nil {
			return err
		}
		stacked, err := s.stack(ctx, z.Slice(task*tile, min((task+1)*tile, z.Rows), 0, z.Cols), m.steps, nil)
		copy(all.Data[task*tile*width:], stacked.Data)
		return err
	})
}

// addTo adds the pairs to a basis's Gram matrix, but for those whose look-ahead leaves the flow's reach.
func (f *forcedPairs) addTo(b *basis) {
	if f == nil {
		return
	}
	before, after := b.lifted(f.before), b.lifted(f.after)
	bound := b.flow.Reach() * math.Sqrt(float64(b.flow.Reduced))
	var joined []float64
	for i := range before.Rows {
		if floats.Norm(slices.Concat(f.before.Row(i), f.after.Row(i)), math.Inf(1)) <= max(bound, 1) {
			joined = append(joined, slices.Concat(before.Row(i), f.drives.Row(i), after.Row(i))...)
		}
	}
	if n := b.gram.Size(); len(joined) > 0 {
		pairs := mat.NewDense(len(joined)/n, n, joined)
		b.gram = b.gram.Plus(1, dynamics.Gram{All: linalg.Product(pairs.T(), pairs), Pairs: float64(len(joined) / n)})
	}
}
