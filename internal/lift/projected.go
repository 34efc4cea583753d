package lift

import (
	"context"
	"errors"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/store"
)

// Projected are fixed features of their argument times Axes.
type Projected struct {
	Features
	Axes *mat.Dense
}

func (p *Projected) components() int { return p.Axes.RawMatrix().Cols }

// Names implements Features.
func (p *Projected) Names([]string) []string { return p.Features.Names(Numbered("c", p.components())) }

// Node implements Features.
func (p *Projected) Node(b *Builder, z *G.Node) *G.Node {
	return p.Features.Node(b, b.Affine(z, p.Axes, nil))
}

// Describe implements Features.
func (p *Projected) Describe(prefix string, tensors store.Tensors) (Entry, error) {
	tensors[prefix+axesTensor] = MatrixTensor(p.Axes)
	of, err := describeAll([]Features{p.Features}, prefix+"of", tensors)
	return Entry{Kind: "projected", Count: p.components(), Of: of}, err
}

func (r *Restorer) projected(entry Entry, prefix string, width int) Features {
	if len(entry.Of) != 1 || len(entry.Of[0].Of) > 0 || entry.Of[0].Kind == "network" || entry.Of[0].Kind == "custom" {
		r.Fail(errors.New("projected features are not of one fixed dictionary"))
	}
	axes := r.Matrix(prefix+axesTensor, width, entry.Count)
	if r.Err != nil {
		return nil
	}
	return &Projected{r.features(entry.Of[0], prefix+"of.0.", entry.Count), axes}
}

// NewEvaluator implements Features.
func (p *Projected) NewEvaluator() (Evaluator, error) {
	inner, err := p.Features.NewEvaluator()
	return &projector{Evaluator: inner, axes: linalg.View(p.Axes), transposed: linalg.Pack(linalg.View(p.Axes).T())}, err
}

type projector struct {
	Evaluator
	axes       kernel.Matrix
	transposed *kernel.Packed
	c, dc      []float64
}

func (p *projector) project(z []float64) kernel.Matrix {
	rows := len(z) / p.axes.Rows
	c := linalg.Reuse(&p.c, rows, p.axes.Cols)
	kernel.Mul(c, 1, kernel.Dense(z, rows, p.axes.Rows), p.axes, kernel.Matrix{})
	return c
}

func (p *projector) Forward(ctx context.Context, z, y, memo []float64) error {
	return p.Evaluator.Forward(ctx, p.project(z).Data, y, memo)
}

func (p *projector) Backward(ctx context.Context, z, memo, dy, dz, grad []float64) error {
	if dz == nil {
		return nil
	}
	c := p.project(z)
	dc := linalg.Reuse(&p.dc, c.Rows, c.Cols)
	if err := p.Evaluator.Backward(ctx, c.Data, memo, dy, dc.Data, grad); err != nil {
		return err
	}
	kernel.MulPacked(kernel.Dense(dz, c.Rows, p.axes.Rows), 1, dc, p.transposed, kernel.Matrix{})
	return nil
}
