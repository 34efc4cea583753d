// Package lookahead derives a linear model from a learned flow F. The functions
// x∘F, x∘F², …, x∘Fᴸ span a Krylov space of the Koopman operator, which is nearly
// invariant. Their leading combinations are the dictionary, and K is plain EDMD
// on the flow's own rollouts. docs/linear-model.md has the mathematics.
package lookahead

import (
	"context"
	"errors"
	"slices"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/store"
)

// features are [1, z, y₁, …, y_L]·mix, where y_k = s(Fᵏ(z))·outputs is the state
// k steps on, with the inputs at rest. They are a function of the present state alone.
type features struct {
	flow    *dynamics.Operator
	steps   int        // L
	outputs *mat.Dense // Reduced × p: the states' leading directions
	mix     *mat.Dense // (1 + Width + L·p) × Count
}

func (f *features) Count() int { return f.mix.RawMatrix().Cols }

func (f *features) Names([]string) []string { return lift.Numbered("ahead", f.Count()) }

func (f *features) Describe(prefix string, tensors store.Tensors) (lift.Entry, error) {
	tensors[prefix+"outputs"], tensors[prefix+"mix"] = lift.MatrixTensor(f.outputs), lift.MatrixTensor(f.mix)
	return lift.Entry{Kind: "look-ahead", Count: f.Count()}, nil
}

// lifting returns the map whose Ψ is [1, z, features].
func (f *features) lifting() *lift.Map {
	return lift.NewMap(f.flow.Embedding, 1, lift.Parts{Free: []lift.Features{f}})
}

// restingDrive returns the scaled mean of the training inputs.
func restingDrive(flow *dynamics.Operator) []float64 {
	drive := make([]float64, flow.Inputs)
	flow.EncodeInputs(drive, flow.Columns.Mean[flow.States:])
	return drive
}

// stacker rolls the flow out with its inputs at rest. It belongs to one goroutine.
type stacker struct {
	rollout *dynamics.Rollout
	outputs *kernel.Packed
	p       int
	rest    []float64
	values  []float64
}

func newStacker(flow *dynamics.Operator, outputs *mat.Dense) (*stacker, error) {
	r, err := flow.NewRollout(false)
	if err != nil {
		return nil, err
	}
	// A state from which the flow runs off gets huge features, so that its linear forecast diverges too.
	r.Bound = r.Runaway()
	return &stacker{rollout: r, outputs: linalg.Pack(linalg.View(outputs)), p: outputs.RawMatrix().Cols, rest: restingDrive(flow)}, nil
}

// stack returns a row [1, z, y₁, …, y_steps] for each row of z, in a matrix that
// the next call reuses. visit, unless nil, sees the z after each step.
func (s *stacker) stack(ctx context.Context, z kernel.Matrix, steps int, visit func(step int, z kernel.Matrix)) (kernel.Matrix, error) {
	r := s.rollout
	fixed := 1 + r.Width()
	all := linalg.Reuse(&s.values, z.Rows, fixed+steps*s.p)
	r.Begin(z.Rows, 0)
	for i := range z.Rows {
		copy(r.State().Row(i), z.Row(i))
		copy(r.Drive(i), s.rest)
		all.Row(i)[0] = 1
		copy(all.Row(i)[1:fixed], z.Row(i))
	}
	for step := range steps {
		if _, err := r.Step(ctx); err != nil {
			return all, err
		}
		y := linalg.Columns(all, fixed+step*s.p, fixed+(step+1)*s.p)
		kernel.MulPacked(y, 1, linalg.Columns(r.State(), 0, r.Reduced), s.outputs, kernel.Matrix{})
		if visit != nil {
			visit(step, r.State())
		}
	}
	return all, ctx.Err()
}

type evaluator struct {
	*stacker
	steps, count int
	mix          *kernel.Packed
}

func (f *features) NewEvaluator() (lift.Evaluator, error) {
	s, err := newStacker(f.flow, f.outputs)
	return &evaluator{s, f.steps, f.Count(), linalg.Pack(linalg.View(f.mix))}, err
}

func (*evaluator) Load([]float64) {}

func (e *evaluator) Forward(ctx context.Context, z, y, _ []float64) error {
	rows := len(y) / e.count
	stacked, err := e.stack(ctx, kernel.Dense(z, rows, len(z)/rows), e.steps, nil)
	if err == nil {
		kernel.MulPacked(kernel.Dense(y, rows, e.count), 1, stacked, e.mix, kernel.Matrix{})
	}
	return err
}

func (*evaluator) Backward(context.Context, []float64, []float64, []float64, []float64, []float64) error {
	return errors.New("a look-ahead dictionary is derived, not trained; differentiate the flow, or the model's Encoder")
}

// Node unrolls the flow, with one copy of its weights for all steps.
func (f *features) Node(b *lift.Builder, z *G.Node) *G.Node {
	width, p := f.flow.Width(), f.outputs.RawMatrix().Cols
	rows := func(from, count int) *mat.Dense { return linalg.Block(f.mix, from, from+count, 0, f.Count()) }
	sum := b.Affine(z, rows(1, width), slices.Clone(f.mix.RawRowView(0)))
	state := linalg.Product(mat.DenseCopyOf(lift.Placement(0, f.flow.Reduced, width)).T(), f.outputs)
	for step := range f.steps {
		z = f.flow.StepNode(b, z, restingDrive(f.flow))
		sum = b.Binary(G.Add, sum, b.Affine(z, linalg.Product(state, rows(1+width+step*p, p)), nil))
	}
	return sum
}
