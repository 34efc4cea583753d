package koopman

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/objective"
)

// Config is the form of a model. The zero value is DMD on standardised columns.
type Config struct {
	Dictionary Dictionary
	// Delays is the number of earlier samples in z, beside the present one.
	Delays int
	// Feedthrough lets a state depend on the input of the same sample.
	Feedthrough bool
	// Rank, if positive, projects the states onto that many leading singular vectors,
	// which for complex states are complex.
	Rank int
	// Raw keeps the data's units in place of standardising each column.
	Raw bool
	// Saturate holds re-lifted forecasts of a state at the least or greatest
	// value of the data, if the data keeps resting exactly there. It has no
	// effect under a Rank.
	Saturate bool
	Seed     uint64
	// Threads is the number of goroutines; zero means one for each processor.
	Threads int
	// Cluster, unless nil, shares the work with other processes.
	Cluster Cluster
}

// An Objective is a function of a Problem's weights.
type Objective struct {
	// Loss is [Paper] if nil.
	Loss Loss
	// Ridge is λ, which is added to the Gram matrix summed over all pairs. A
	// batch gets its share.
	Ridge float64
	// Batch, if positive, uses only about that many pairs, in runs of 240
	// drawn from all over the data.
	Batch int
	// Draw seeds the choice of the batch and of rollouts.
	Draw uint64
	// Float32 runs the networks and their gradients on the float32 kernels, as
	// graph.Function.InFloat32 does. Sums and the K-step stay float64, and so
	// does every Model.
	Float32 bool
}

func (o Objective) batch() objective.Batch {
	return objective.Batch{Ridge: o.Ridge, Pairs: o.Batch, Draw: o.Draw, Float32: o.Float32}
}

// ErrBlowUp reports weights at which the features, the solver or the loss
// leave the finite numbers. A smaller training step may avoid it.
var ErrBlowUp = linalg.ErrBlowUp

// A Problem is data and the form of a model, with the weights left open. It
// serves one goroutine at a time.
type Problem struct {
	inner  *objective.Problem
	schema Schema
}

// dictionaryStream keeps the draws of a dictionary apart from other uses of the same seed.
const dictionaryStream = 0x6b6f6f70

// NewProblem measures the data and initialises the dictionary. Data that fits in memory is read once.
func NewProblem(ctx context.Context, data Data, config Config) (*Problem, error) {
	if data != nil {
		data = dataview.Of(data)
	}
	schema, err := schemaOf(data)
	if err != nil {
		return nil, err
	}
	if dataview.Of(data).Uneven() {
		return nil, errors.New("the data is unevenly sampled, and a Problem takes rows to be one step apart; use train.Fit, which fits a model in continuous time")
	}
	if config.Dictionary == nil {
		config.Dictionary = Identity{}
	}
	e, err := config.embedding(schema)
	if err != nil {
		return nil, err
	}
	pool := cluster.NewPool(config.Threads, config.Cluster)
	view, err := dataview.Load(ctx, data)
	if err := pool.Exchange(nil, err); err != nil {
		return nil, err
	}
	pairs, err := dataview.NewPairs(view, config.Delays)
	if err != nil {
		return nil, err
	}
	if err := config.measure(ctx, pool, view, e); err != nil {
		return nil, err
	}
	a := argument{width: e.Width(), inputs: e.Inputs, random: rand.New(rand.NewPCG(config.Seed, dictionaryStream))}
	a.sample, err = e.Sample(pairs, 0, a.random)
	if err != nil {
		return nil, err
	}
	var parts lift.Parts
	if err := config.Dictionary.build(a, &parts); err != nil {
		return nil, err
	}
	m := lift.NewMap(e, config.constant(), parts)
	return &Problem{objective.NewProblem(m, pairs, pool), schema}, lift.CheckSize(m.Regressors() - m.Inputs)
}

// constant is 1 if Ψ starts with 1, and otherwise 0.
func (c Config) constant() int {
	if d, ok := c.Dictionary.(Identity); ok && d.NoConstant {
		return 0
	}
	return 1
}

// embedding checks all sizes before any data is read.
func (c Config) embedding(schema Schema) (*lift.Embedding, error) {
	states, inputs := schema.Coordinates()
	allComplex := dataview.Kind{States: schema.States, Complex: schema.Complex, Angles: schema.angles()}.AllComplex()
	if allComplex && c.Rank > 0 {
		c.Rank = max(c.Rank, min(2*c.Rank, len(states)))
	}
	e, err := lift.NewEmbedding(len(states), len(inputs), c.Delays, c.Rank, c.Feedthrough)
	if err != nil {
		return nil, err
	}
	e.Complex = allComplex
	e.Angles, _ = schema.angles().Split(len(schema.States))
	features, err := c.Dictionary.size(argument{width: e.Width(), inputs: e.Inputs})
	if err != nil {
		return nil, err
	}
	return e, lift.CheckSize(1 + e.Width() + features)
}

// measure gives the embedding what it learns from the data: scales, and a projection or parameters and limits.
func (c Config) measure(ctx context.Context, pool *cluster.Pool, data *dataview.View, e *lift.Embedding) (err error) {
	e.Columns, err = data.Moments(ctx, pool)
	if err != nil {
		return err
	}
	if !c.Raw {
		e.Standardise(c.constant() == 1)
	}
	if c.Rank > 0 {
		return e.Project(ctx, pool, data, c.Raw)
	}
	if e.Complex { // a part on its own is neither a parameter nor saturated
		return nil
	}
	e.Parameters, err = data.Parameters(ctx, e.Columns)
	if err := pool.Exchange(nil, err); err != nil || !c.Saturate {
		return err
	}
	return e.FindLimits(ctx, pool, data)
}

// Pairs returns the number of pairs in the data.
func (p *Problem) Pairs() int { return p.inner.Pairs.Total() }

// Start returns the networks' initial weights.
func (p *Problem) Start() []float64 { return slices.Clone(p.inner.Weights) }

// Warning returns the first [layers.Network.Warning] of the dictionary's networks, or "".
func (p *Problem) Warning() (warning string) {
	for _, n := range p.inner.Networks() {
		warning = cmp.Or(warning, n.Net.Warning())
	}
	return warning
}

// Shapes returns the shape of each tensor in the weights, in order.
func (p *Problem) Shapes() (shapes [][]int) {
	for _, n := range p.inner.Networks() {
		for _, param := range n.Net.Params() {
			shapes = append(shapes, param.Shape)
		}
	}
	return shapes
}

// Evaluate lifts the data, takes the K-step and returns the loss. Unless grad
// is nil it is overwritten with the gradient, which includes the dependence of
// K on the weights.
func (p *Problem) Evaluate(ctx context.Context, weights []float64, o Objective, grad []float64) (float64, error) {
	if o.Loss == nil {
		o.Loss = Paper{}
	}
	return p.inner.Evaluate(ctx, weights, o.Loss.internal(), o.batch(), grad)
}

// Model takes the K-step at the given weights, with the objective's ridge and
// on its batch. A Problem without weights takes nil.
func (p *Problem) Model(ctx context.Context, weights []float64, o Objective) (*Model, error) {
	gram, ridge, err := p.inner.Gram(ctx, weights, o.batch())
	if err != nil {
		return nil, err
	}
	flow, err := dynamics.Operator{Map: p.inner.With(weights), Training: gram}.Refit(dynamics.KStep{Ridge: ridge})
	if err != nil {
		return nil, err
	}
	return Model{schema: p.schema}.withFlow(flow)
}
