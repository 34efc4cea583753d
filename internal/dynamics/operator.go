// Package dynamics steps lifted states in time. It holds the K-step, the
// operator that results, and the one rollout, with its vector-Jacobian product.
package dynamics

import (
	"context"
	"sync"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// An Operator is a lift and the K that advances it: Ψₙ₊₁ ≈ regressors·K. It
// never changes, and is safe for concurrent use.
type Operator struct {
	*lift.Map
	K        *mat.Dense
	KStep    KStep
	Training Gram
	HeldOut  Gram // zero if there were no held-out pairs
	// Trained marks state columns of K that were trained on forecasts, not left by the K-step.
	Trained bool
	// Closed marks a model without features whose K also predicts the delayed
	// states. Lifting again would change nothing but throw those away, so it never does.
	Closed bool
	// Field, unless nil, is solved for the re-lifted step, in place of the state columns of K.
	Field *Field
	// Spread, unless nil, maps the regressors to the deviations of an ensemble's
	// steps from their mean, in units of their usual size.
	Spread *mat.Dense

	generator func() *Generator
	factors   func() factors
	eigen     func() (*linalg.Eigensystem, error)
}

// factors are K, its state columns, and the transpose of the columns that a re-lifted step carries on.
type factors struct{ all, states, back *kernel.Packed }

// WithK returns the operator with another K, which it keeps.
func (o Operator) WithK(k *mat.Dense) *Operator {
	m := o.Map
	o.K = k
	o.factors = sync.OnceValue(func() factors {
		states := m.StateColumns(linalg.View(k))
		carried := states
		if o.Closed {
			carried = linalg.Columns(linalg.View(k), m.Constant, m.Fixed())
		}
		return factors{linalg.Pack(linalg.View(k)), linalg.Pack(states), linalg.Pack(carried.T())}
	})
	o.eigen = sync.OnceValues(o.decompose)
	o.generator = sync.OnceValue(o.findGenerator)
	return &o
}

// Eigen returns the eigensystem of K's block of evolving entries, which must not be changed.
func (o *Operator) Eigen() (*linalg.Eigensystem, error) { return o.eigen() }

// Refit returns the operator with K taken from the training pairs by a K-step.
func (o Operator) Refit(s KStep) (*Operator, error) {
	k, shifts, err := s.solve(o.Map, o.Training)
	if err != nil {
		return nil, err
	}
	o.KStep, o.Trained, o.Spread = s, false, nil
	o.Closed = !shifts && o.Delays > 0 && o.Featureless() && o.Limits == nil
	if o.Featureless() { // K is the whole of a linear model
		o.Field = nil
	}
	return o.WithK(k), nil
}

// WithReadout returns the operator with the given state columns of K. Those of parameters stay copies.
func (o Operator) WithReadout(readout mat.Matrix) *Operator {
	k := mat.DenseCopyOf(o.K)
	linalg.Block(k, 0, o.Regressors(), o.Constant, o.Constant+o.Reduced).Copy(readout)
	Constrain(o.Map, linalg.Block(k, 0, o.Regressors(), o.Constant, o.Constant+o.Reduced))
	for _, c := range o.Copies(true) {
		k.SetCol(c.To, make([]float64, o.Regressors()))
		k.Set(c.From, c.To, 1)
	}
	o.Trained, o.Closed, o.Field, o.Spread = true, false, nil, nil
	return o.WithK(k)
}

// Narrowed returns the operator that the same pairs give for a map whose Ψ is
// the first part of this one's, and which has no driven features.
func (o *Operator) Narrowed(m *lift.Map, s KStep) (*Operator, error) {
	return Operator{Map: m, Training: o.Training.narrowed(o.Map, m), HeldOut: o.HeldOut.narrowed(o.Map, m)}.Refit(s)
}

// Updated returns the operator fitted to new data as well. All the old pairs,
// held out or not, count `forget` times as much as before.
func (o *Operator) Updated(ctx context.Context, pool *cluster.Pool, data *dataview.View, forget float64) (*Operator, error) {
	if o.Field != nil {
		return o.updatedField(ctx, pool, data, forget)
	}
	pairs, err := o.EvenPairs(ctx, data)
	if err != nil {
		return nil, err
	}
	fresh, err := GramOf(ctx, pool, o.Map, pairs)
	if err != nil {
		return nil, err
	}
	e, err := o.Widened(ctx, pool, pairs.Data)
	if err != nil {
		return nil, err
	}
	old := o.HeldOut.Plus(1, o.Training)
	updated, err := Operator{Map: lift.NewMap(e, o.Constant, o.Parts), Training: old.Plus(forget, fresh)}.Refit(o.KStep)
	if err != nil || !o.Trained {
		return updated, err
	}
	// Training on forecasts removed a bias of the K-step, which new data of the
	// same kind has too. So the readout moves only as far as the K-step does.
	before, err := Operator{Map: o.Map, Training: old}.Refit(o.KStep)
	if err != nil {
		return nil, err
	}
	var k mat.Dense
	k.Sub(updated.K, before.K)
	k.Add(&k, o.K)
	return updated.WithReadout(linalg.Block(&k, 0, o.Regressors(), o.Constant, o.Constant+o.Reduced)), nil
}

// Evidence returns the Gram matrix of the held-out pairs, or failing those of the training pairs.
func (o *Operator) Evidence() Gram {
	if o.HeldOut.All != nil {
		return o.HeldOut
	}
	return o.Training
}

// A Holder is embedded in a koopman.Model. It lets the packages of this module reach
// the model's re-lifted step without making it public.
type Holder struct{ operator *Operator }

func (h Holder) held() *Operator { return h.operator }

// Hold returns a Holder of an operator.
func Hold(o *Operator) Holder { return Holder{o} }

// FlowOf returns the operator behind a koopman.Model's re-lifted forecasts.
func FlowOf(model interface{ held() *Operator }) *Operator { return model.held() }
