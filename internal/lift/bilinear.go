package lift

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/store"
)

// Products are the driven features of a bilinear model: from [z, drive], each
// input in turn times φ(z) = [z, Of(z)]. With the constant it is a regressor already.
type Products struct {
	Of            []Features // without weights
	Width, Inputs int        // the lengths of z and of the drive
}

// NewProducts refuses features that have weights.
func NewProducts(of []Features, width, inputs int) (*Products, error) {
	for _, f := range of {
		if _, trained := f.(*Network); trained {
			return nil, errors.New("only a fixed dictionary has a bilinear form; a network can read the inputs itself")
		}
	}
	return &Products{Of: of, Width: width, Inputs: inputs}, nil
}

// factors is the length of φ.
func (p *Products) factors() int {
	n := p.Width
	for _, f := range p.Of {
		n += f.Count()
	}
	return n
}

// Count implements Features.
func (p *Products) Count() int { return p.Inputs * p.factors() }

// Names implements Features.
func (p *Products) Names(argument []string) (names []string) {
	factors := slices.Clone(argument[:p.Width])
	for _, f := range p.Of {
		factors = append(factors, f.Names(argument[:p.Width])...)
	}
	for _, input := range argument[p.Width:] {
		for _, factor := range factors {
			names = append(names, input+"*"+factor)
		}
	}
	return names
}

// Describe implements Features.
func (p *Products) Describe(prefix string, tensors store.Tensors) (Entry, error) {
	of, err := describeAll(p.Of, prefix+"of", tensors)
	return Entry{Kind: "bilinear", Count: p.Inputs, Of: of}, err
}

// products is the inverse of Describe.
func (r *Restorer) products(entry Entry, prefix string, width int) Features {
	p := &Products{Width: width - entry.Count, Inputs: entry.Count}
	if p.Inputs < 1 || p.Width < 1 {
		r.Fail(errors.New("its bilinear terms do not fit its inputs"))
	}
	for i := 0; r.Err == nil && i < len(entry.Of); i++ {
		p.Of = append(p.Of, r.features(entry.Of[i], fmt.Sprintf("%sof.%d.", prefix, i), p.Width))
		if r.Err == nil {
			r.Fail(CheckSize(p.Count()))
		}
	}
	p, err := NewProducts(p.Of, p.Width, p.Inputs)
	r.Fail(err)
	return p
}

// Node implements Features. It multiplies φ, repeated for each input, by each input, repeated for all of φ.
func (p *Products) Node(b *Builder, argument *G.Node) *G.Node {
	n := p.factors()
	z := b.Affine(argument, mat.DenseCopyOf(Placement(0, p.Width, p.Width+p.Inputs).T()), nil)
	phi, column := b.Affine(z, Placement(0, p.Width, n), nil), p.Width
	for _, f := range p.Of {
		phi = b.Binary(G.Add, phi, b.Affine(f.Node(b, z), Placement(column, f.Count(), n), nil))
		column += f.Count()
	}
	repeat, spread := mat.NewDense(n, p.Count(), nil), mat.NewDense(p.Width+p.Inputs, p.Count(), nil)
	for j := range p.Count() {
		repeat.Set(j%n, j, 1)
		spread.Set(p.Width+j/n, j, 1)
	}
	return b.Binary(G.HadamardProd, b.Affine(phi, repeat, nil), b.Affine(argument, spread, nil))
}

// NewEvaluator implements Features.
func (p *Products) NewEvaluator() (Evaluator, error) {
	// φ is Ψ without the constant, for an embedding of which only the width matters.
	lifter, err := NewMap(&Embedding{States: p.Width, Reduced: p.Width}, 0, Parts{Free: p.Of}).NewLifter()
	return &productEvaluator{Products: p, lifter: lifter}, err
}

type productEvaluator struct {
	*Products
	lifter           *Lifter
	z, dz, phi, dphi []float64
}

func (*productEvaluator) Load([]float64) {}

// lift returns the argument as a matrix, and φ of each of its rows.
func (e *productEvaluator) lift(ctx context.Context, argument []float64) (x, phi kernel.Matrix, err error) {
	x = kernel.Dense(argument, len(argument)/(e.Width+e.Inputs), e.Width+e.Inputs)
	z := linalg.Reuse(&e.z, x.Rows, e.Width)
	for i := range x.Rows {
		copy(z.Row(i), x.Row(i))
	}
	phi = linalg.Reuse(&e.phi, x.Rows, e.lifter.Size)
	return x, phi, e.lifter.Lift(ctx, z.Data, phi, nil)
}

func (e *productEvaluator) Forward(ctx context.Context, argument, y, _ []float64) error {
	x, phi, err := e.lift(ctx, argument)
	for i := range x.Rows {
		for _, u := range x.Row(i)[e.Width:] {
			floats.ScaleTo(y[:phi.Cols], u, phi.Row(i))
			y = y[phi.Cols:]
		}
	}
	return err
}

// Backward uses dφ = Σⱼ uⱼ·dyⱼ and duⱼ = φ·dyⱼ, where dyⱼ is the cotangent of input j's products.
func (e *productEvaluator) Backward(ctx context.Context, argument, _, dy, dargument, _ []float64) error {
	if dargument == nil {
		return nil
	}
	x, phi, err := e.lift(ctx, argument)
	if err != nil {
		return err
	}
	dx, dphi, dz := kernel.Dense(dargument, x.Rows, x.Cols), linalg.Reuse(&e.dphi, x.Rows, phi.Cols), linalg.Reuse(&e.dz, x.Rows, e.Width)
	clear(dphi.Data)
	clear(dz.Data)
	for i := range x.Rows {
		for j, u := range x.Row(i)[e.Width:] {
			floats.AddScaled(dphi.Row(i), u, dy[:phi.Cols])
			dx.Row(i)[e.Width+j] = floats.Dot(phi.Row(i), dy[:phi.Cols])
			dy = dy[phi.Cols:]
		}
	}
	err = e.lifter.PullBack(ctx, e.z, nil, dphi, dz.Data, nil)
	for i := range x.Rows {
		copy(dx.Row(i), dz.Row(i))
	}
	return err
}
