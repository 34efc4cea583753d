package koopman

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/store"
)

// A Dictionary supplies the features in Ψ(z) = [1, z, features(z)]. It is one of
// [Learned], which takes any Gorgonia graph, [Identity], [Polynomial], [RBF],
// [Fourier] and [Concat].
type Dictionary interface {
	// size returns the number of features of a z of that width, without making them.
	size(width int) (int, error)
	// build makes them, given some z drawn from the data.
	build(sample kernel.Matrix, random *rand.Rand) ([]features, error)
}

// MaxLifted is the largest length of Ψ. Memory grows with its square and the
// time of the K-step with its cube.
const MaxLifted = 4096

// features are a run of columns of Ψ, with any weights that they start from.
type features interface {
	count() int
	names(z []string) []string
	newEvaluator() (evaluator, error)
	// node computes them in a Gorgonia graph, from fixed weights unless params is given.
	node(z *G.Node, params *G.Nodes) (*G.Node, error)
	// describe returns their entry in a model file, and adds their tensors.
	describe(prefix string, tensors store.Tensors) (featureEntry, error)
}

// evaluator has the methods of graph.Evaluator.
type evaluator interface {
	Load(params []float64)
	Forward(ctx context.Context, z, y, memo []float64) error
	Backward(ctx context.Context, z, memo, dy, dz, grad []float64) error
}

// Identity adds no features, which makes the model that of DMD.
type Identity struct {
	// NoConstant makes Ψ = z, as in textbook DMD, whose dynamics must rest at
	// the origin. It has no effect inside a [Concat].
	NoConstant bool
}

func (Identity) size(int) (int, error) { return 0, nil }

func (Identity) build(kernel.Matrix, *rand.Rand) ([]features, error) { return nil, nil }

// Concat sets the features of several dictionaries side by side.
type Concat []Dictionary

func (c Concat) size(width int) (total int, err error) {
	for _, d := range c {
		if d == nil {
			return 0, errors.New("a Concat holds a nil dictionary; remove it")
		}
		n, err := d.size(width)
		if err != nil {
			return 0, err
		}
		total += n
	}
	return total, nil
}

func (c Concat) build(sample kernel.Matrix, random *rand.Rand) (all []features, err error) {
	for _, d := range c {
		parts, err := d.build(sample, random)
		if err != nil {
			return nil, err
		}
		all = append(all, parts...)
	}
	return all, nil
}

func checkLifted(size int) error {
	if size > MaxLifted {
		return fmt.Errorf("the dictionary would have more than the limit of %d functions; use fewer features or delays or a lower degree, or project the states with a rank", MaxLifted)
	}
	return nil
}

// checkFeatures validates the settings of RBF and Fourier.
func checkFeatures(count int, width float64) error {
	if count < 0 || width < 0 || !finite(width) {
		return fmt.Errorf("%d features of width %g: neither may be negative", count, width)
	}
	return checkLifted(count)
}
