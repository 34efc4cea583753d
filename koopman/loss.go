package koopman

import (
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/objective"
)

// A Loss judges a dictionary together with its K. It is one of [Paper],
// [LinearLoss] and [RolloutLoss], or a [Cost] of one's own wrapped by [Custom].
// The Kinetic penalties of the dictionary's networks, averaged over the pairs, are added to it.
type Loss interface {
	internal() objective.Loss
}

// MaxHorizon is the longest horizon of a loss.
const MaxHorizon = objective.MaxHorizon

// Paper is the loss J = ‖Y − XK‖² + λ‖K‖² of EDMD with dictionary learning. The
// K-step minimises it, so its gradient is the same with K held fixed.
type Paper struct {
	// Term, if not nil, is added to the loss.
	Term Cost
}

func (l Paper) internal() objective.Loss { return withTerm(objective.Paper{}, l.Term) }

func withTerm(loss objective.Loss, term Cost) objective.Loss {
	if term == nil {
		return loss
	}
	return objective.Sum{loss, Custom(term).internal()}
}

// LinearLoss makes the model good as a linear one. It is the mean square error
// of the scaled states in [Linear] forecasts of 1 to Horizon steps,
// plus Closure·trace((YᵀY + λI)⁻¹RᵀR)/M with R = Y − XK.
type LinearLoss struct {
	Horizon int
	// Huber, if positive, is the error beyond which the penalty grows linearly,
	// so that a few hopeless starts do not outweigh the rest.
	Huber   float64
	Closure float64
	// Stride, if above 1, starts forecasts only at every Stride-th sample of a
	// trajectory. It counts as at most 240.
	Stride int
	// Term, if not nil, is added to the loss.
	Term Cost
}

func (l LinearLoss) internal() objective.Loss {
	return withTerm(objective.Linear{Horizon: l.Horizon, Huber: l.Huber, Closure: l.Closure, Stride: l.Stride}, l.Term)
}

// RolloutLoss makes the model good over many steps. It is the mean square error
// of the scaled states in [Relift] forecasts of 1 to Horizon steps, times the
// closure term of [LinearLoss] raised to the power Closure. As a product it
// keeps the two in balance however small the error becomes.
type RolloutLoss struct {
	Horizon int
	// Huber is as for LinearLoss.
	Huber   float64
	Closure float64
	// Discount weighs step h by h to the power −Discount, which keeps the small
	// errors of the first steps from being traded for the large ones of the last.
	Discount float64
	// Starts is the number of forecasts, drawn anew for each [Objective.Draw].
	// Zero means as many as cover the batch once, and at least 48.
	Starts int
	// Term, if not nil, is added to the loss.
	Term Cost
}

func (l RolloutLoss) internal() objective.Loss {
	return withTerm(objective.Rollout{Horizon: l.Horizon, Huber: l.Huber, Closure: l.Closure, Discount: l.Discount, Starts: l.Starts}, l.Term)
}

// Pairs are the nodes from which a [Cost] is built.
type Pairs struct {
	// X and Y have a row for each of some pairs: [Ψₙ, uₙ] and Ψₙ₊₁.
	X, Y *G.Node
	// K is the result of the K-step. The gradient goes on through it to the dictionary.
	K *G.Node
	// Share is these pairs' fraction of the batch. Multiply terms in K alone by it.
	Share float64
	Ridge float64
}

// A Cost is a loss written as a Gorgonia graph.
type Cost interface {
	// Cost returns a scalar node. The loss is its sum over the runs of pairs
	// into which the batch is divided. It is called from several goroutines,
	// each with a graph of its own.
	Cost(p Pairs) (*G.Node, error)
}

// CostFunc is a [Cost] written as a function.
type CostFunc func(p Pairs) (*G.Node, error)

// Cost calls f.
func (f CostFunc) Cost(p Pairs) (*G.Node, error) { return f(p) }

// Cost is J, and any Term, as a graph. Training reaches the same value faster from the Gram matrix.
func (l Paper) Cost(p Pairs) (*G.Node, error) {
	b := lift.Builder{Graph: p.X.Graph()}
	squares := func(n *G.Node) *G.Node {
		return b.Unary(func(n *G.Node) (*G.Node, error) { return G.Sum(n) }, b.Unary(G.Square, n))
	}
	misfit := squares(b.Binary(G.Sub, p.Y, b.Binary(G.Mul, p.X, p.K)))
	j := b.Binary(G.Add, misfit, b.Binary(G.Mul, squares(p.K), G.NewConstant(p.Share*p.Ridge)))
	if l.Term != nil {
		j = b.Binary(G.Add, j, b.Unary(func(*G.Node) (*G.Node, error) { return l.Term.Cost(p) }, j))
	}
	return j, b.Err
}

// Custom returns the Loss that a Cost defines.
func Custom(c Cost) Loss { return custom{c} }

type custom struct{ cost Cost }

func (c custom) internal() objective.Loss {
	if c.cost == nil {
		return objective.Custom(nil)
	}
	return objective.Custom(func(p objective.Pairs) (*G.Node, error) { return c.cost.Cost(Pairs(p)) })
}
