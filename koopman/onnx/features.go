package onnx

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/store"
)

func (w *writer) allFeatures(all []lift.Features, argument value) ([]value, error) {
	values := make([]value, len(all))
	for i, f := range all {
		var err error
		if values[i], err = w.features(f, argument); err != nil {
			return nil, err
		}
	}
	return values, nil
}

func (w *writer) features(f lift.Features, x value) (value, error) {
	switch f := f.(type) {
	case *lift.Network:
		if f.Axes != nil {
			x = w.affine(x, f.Axes, nil)
		}
		return scope{writer: w, net: f.Net}.layer(f.Layer, x)
	case *lift.Projected:
		return w.features(f.Features, w.affine(x, f.Axes, nil))
	case *lift.Products:
		return w.products(f, x)
	}
	// The others are known by their entry in a model file.
	tensors := store.Tensors{}
	entry, err := f.Describe("", tensors)
	if err != nil {
		return x, err
	}
	switch entry.Kind {
	case "polynomial":
		return w.monomials(x, entry.Degree), nil
	case "rbf":
		return w.gaussians(x, mat.NewDense(entry.Count, x.width(), slices.Clone(tensors["centres"].Data)), entry.Width), nil
	case "fourier":
		return w.cos(w.affine(x, mat.NewDense(x.width(), entry.Count, tensors["frequencies"].Data), tensors["phases"].Data)), nil
	}
	return x, fmt.Errorf("%w: it has features of the kind %q; fit it with another dictionary", ErrUnsupported, entry.Kind)
}

// monomials multiplies, for each factor in turn, a choice of columns of [x, 1].
func (g *graph) monomials(x value, degree int) value {
	factors := lift.MonomialFactors(x.width(), degree)
	x = g.join(x, g.ones(x))
	product := g.columns(x, factors[0])
	for _, picked := range factors[1:] {
		product = g.combine("Mul", product, g.columns(x, picked))
	}
	return product
}

// gaussians is exp(−‖x − c‖²/2w²), with ‖x − c‖² = ‖x‖² − 2x·c + ‖c‖². It first
// moves the origin to one of the centres, which it overwrites, so that little cancels.
func (g *graph) gaussians(x value, centres *mat.Dense, width float64) value {
	count, n := centres.Dims()
	origin, exponent := mat.Row(nil, 0, centres), -0.5/(width*width)
	x = g.combine("Sub", x, g.row(origin...))
	weights, bias := mat.NewDense(2*n, count, nil), make([]float64, count)
	for j := range count {
		c := centres.RawRowView(j)
		floats.Sub(c, origin)
		bias[j] = exponent * floats.Dot(c, c)
		for i, v := range c {
			weights.Set(i, j, -2*exponent*v)
			weights.Set(n+i, j, exponent)
		}
	}
	return g.apply("Exp", g.affine(g.join(x, g.combine("Mul", x, x)), weights, bias))
}

// products is each input times [z, features(z)], from x = [z, drive].
func (w *writer) products(p *lift.Products, x value) (value, error) {
	z := w.columns(x, linalg.Span(0, p.Width))
	features, err := w.allFeatures(p.Of, z)
	if err != nil {
		return x, err
	}
	lifted := w.join(append([]value{z}, features...)...)
	var parts []value
	for j := range p.Inputs {
		parts = append(parts, w.combine("Mul", lifted, w.columns(x, []int{p.Width + j})))
	}
	return w.join(parts...), nil
}
