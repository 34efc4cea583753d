package koopman

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
)

// Config is the form of a model. The zero value is DMD on standardised columns.
type Config struct {
	Dictionary Dictionary
	// Delays is the number of earlier samples in z, beside the present one.
	Delays int
	// Feedthrough lets a state depend on the input of the same sample.
	Feedthrough bool
	// Rank, if positive, projects the states onto that many leading singular vectors.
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

// A Problem is data and the form of a model, with the weights left open. It
// serves one goroutine at a time.
type Problem struct {
	*basis
	source  source
	schema  Schema
	crew    *crew
	workers perWorker[worker]
	cache   []block
	version int // counts the weights seen

	rollouts perWorker[rolloutWorker]
	linear   perWorker[linearWorker]
}

// NewProblem measures the data and initialises the dictionary.
func NewProblem(ctx context.Context, data Data, config Config) (*Problem, error) {
	schema, err := schemaOf(data)
	if err != nil {
		return nil, err
	}
	if config.Dictionary == nil {
		config.Dictionary = Identity{}
	}
	e, err := newEmbedding(schema, config)
	if err != nil {
		return nil, err
	}
	p := &Problem{schema: schema, crew: newCrew(config.Threads, config.Cluster)}
	if p.source, err = newSource(data, config.Delays); err != nil {
		return nil, err
	}
	constant := 1
	if d, ok := config.Dictionary.(Identity); ok && d.NoConstant {
		constant = 0
	}
	if e.columns, err = measure(ctx, p.crew, data, e.rawWidth()); err != nil {
		return nil, err
	}
	if !config.Raw {
		e.standardise(constant == 1)
	}
	if config.Rank > 0 {
		if err := e.project(ctx, p.crew, data, e.reduced, config.Raw); err != nil {
			return nil, err
		}
	} else if config.Saturate {
		if err := e.findLimits(ctx, p.crew, data); err != nil {
			return nil, err
		}
	}
	random := rand.New(rand.NewPCG(config.Seed, 0x6b6f6f70))
	sample, err := p.source.sample(e, random)
	if err != nil {
		return nil, err
	}
	parts, err := config.Dictionary.build(sample, random)
	if err != nil {
		return nil, err
	}
	p.basis = newBasis(e, constant, parts)
	p.workers = newPerWorker(p.crew, p.newWorker)
	p.rollouts = newPerWorker(p.crew, func() (*rolloutWorker, error) { return &rolloutWorker{}, nil })
	p.linear = newPerWorker(p.crew, func() (*linearWorker, error) { return &linearWorker{}, nil })
	return p, checkLifted(p.lifted)
}

// newEmbedding checks the sizes, and returns an embedding that does not scale.
func newEmbedding(schema Schema, c Config) (*embedding, error) {
	e := &embedding{states: len(schema.States), inputs: len(schema.Inputs), reduced: len(schema.States), delays: c.Delays}
	switch {
	case c.Delays < 0 || c.Rank < 0:
		return nil, fmt.Errorf("%d delays and a rank of %d: neither may be negative", c.Delays, c.Rank)
	case c.Rank > e.states:
		return nil, fmt.Errorf("the rank is %d but there are only %d states; give a lower one", c.Rank, e.states)
	case c.Feedthrough && e.inputs == 0:
		return nil, fmt.Errorf("feedthrough needs inputs, and the data has none; name the input columns")
	case c.Feedthrough:
		e.feedthrough = 1
	}
	if c.Rank > 0 {
		e.reduced = c.Rank
	}
	if err := checkLifted(max(e.delays, e.inputs, e.width())); err != nil {
		return nil, err
	}
	n, err := c.Dictionary.size(e.width())
	if err != nil {
		return nil, err
	}
	e.mean, e.scale = make([]float64, e.rawWidth()), slices.Repeat([]float64{1}, e.rawWidth())
	return e, checkLifted(1 + e.width() + n)
}

// sample returns some z from all over the data.
func (s source) sample(e *embedding, random *rand.Rand) (kernel.Matrix, error) {
	n := min(s.pairs.total(), 4096, max(64, 1<<24/(e.rawWidth()*(e.delays+1))))
	z, rows := kernel.Dense(make([]float64, n*e.width()), n, e.width()), make([]float64, (e.delays+1)*e.rowWidth())
	r := reader{embedding: e}
	for i, item := range stratified(n, s.pairs.total(), random) {
		trajectory, first := s.pairs.locate(item)
		if err := r.read(s.Data, trajectory, first, rows); err != nil {
			return z, err
		}
		e.embed(z.Row(i), rows, e.delays)
	}
	return z, nil
}

// stratified draws one item from each of n equal parts of total.
func stratified(n, total int, random *rand.Rand) []int {
	items := make([]int, n)
	for i := range items {
		from := evenly(i, n, total)
		items[i] = from + random.IntN(evenly(i+1, n, total)-from)
	}
	return items
}

// Pairs returns the number of pairs in the data.
func (p *Problem) Pairs() int { return p.source.pairs.total() }

// Start returns the networks' initial weights.
func (p *Problem) Start() []float64 { return slices.Clone(p.weights) }

// Shapes returns the shape of each tensor in the weights, in order.
func (p *Problem) Shapes() (shapes [][]int) {
	for _, part := range p.parts {
		if n, ok := part.(*network); ok {
			for _, param := range n.net.Params() {
				shapes = append(shapes, slices.Clone(param.Shape))
			}
		}
	}
	return shapes
}

// Model takes the K-step at the given weights, with the objective's ridge and
// on its batch. A Problem without weights takes nil.
func (p *Problem) Model(ctx context.Context, weights []float64, o Objective) (*Model, error) {
	e, err := p.begin(ctx, weights, o, 0, false)
	if err != nil {
		return nil, err
	}
	m := &Model{basis: p.with(weights), schema: p.schema, training: e.gram}
	return m.Refit(KStep{Ridge: e.ridge})
}
