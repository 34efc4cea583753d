package koopman

import (
	"errors"

	"github.com/koopnode/koopnode/internal/lift"
)

// Bilinear adds each input times the lifted state to the regressors of a fixed dictionary:
//
//	Ψₙ₊₁ ≈ Ψₙ·A + uₙ·B + Σⱼ uₙⱼ·Ψₙ·Nⱼ.
//
// That is the form that a plant ẋ = f(x) + g(x)·u takes in a Koopman model, so it
// suits an input whose effect depends on the state. As with [Driven], the products
// serve [Relift] forecasts, and the linear model is the one without them.
type Bilinear struct{ Dictionary Dictionary }

func (b Bilinear) size(a argument) (int, error) {
	if b.Dictionary == nil || a.inputs == 0 {
		return 0, errors.New("a bilinear model needs a dictionary, and data with inputs; name the input columns, or leave the form out")
	}
	features, err := b.Dictionary.size(a)
	return features + a.inputs*(a.width+features), err
}

func (b Bilinear) build(a argument, to *lift.Parts) error {
	var inner lift.Parts
	if err := b.Dictionary.build(a, &inner); err != nil {
		return err
	}
	products, err := lift.NewProducts(inner.Free, a.width, a.inputs)
	if err != nil {
		return err
	}
	to.Free = append(to.Free, inner.Free...)
	to.Driven = append(append(to.Driven, inner.Driven...), products)
	return nil
}
