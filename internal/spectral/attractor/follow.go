package attractor

import (
	"context"
	"math"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dynamics"
)

// A Coordinate places a state in the basin of a Set. Isostable and Phase are NaN where the set has none.
type Coordinate struct {
	Set              int // its index, or Unsettled or RanOff
	Isostable, Phase float64
}

// The fates of a state that reaches no known set.
const (
	Unsettled = -1
	RanOff    = -2
)

// A basin recognises the states that have come to a set.
type basin interface {
	// interval is the number of steps between looks.
	interval() int
	// locate reports whether z has arrived, and the coordinate of the state that it
	// was that many steps ago. Unless precise is set, only the report matters.
	locate(s *system, z []float64, steps int, precise bool) (Coordinate, bool)
}

// A follower takes states along a flow until they arrive at known sets.
type follower struct {
	pool    *cluster.Pool
	systems cluster.PerThread[system]
	tile    int
	precise bool
}

func newFollower(pool *cluster.Pool, flow *dynamics.Operator, drive []float64, precise bool) *follower {
	return &follower{pool, cluster.NewPerThread(pool, func() (*system, error) { return newSystem(flow, drive) }), flow.TileRows, precise}
}

// follow advances states in place, from step `from` of their journeys to at most step `to`.
func (f *follower) follow(ctx context.Context, sets []*Set, states [][]float64, from, to int) ([]Coordinate, error) {
	found := make([]Coordinate, len(states))
	return found, f.pool.Each(ctx, cluster.Tasks(len(states), f.tile), func(thread, task int) error {
		s, err := f.systems.Get(thread)
		if err != nil {
			return err
		}
		first, end := task*f.tile, min((task+1)*f.tile, len(states))
		return f.followTile(ctx, s, sets, states[first:end], found[first:end], from, to)
	})
}

func (f *follower) followTile(ctx context.Context, s *system, sets []*Set, states [][]float64, found []Coordinate, from, to int) error {
	s.begin(states)
	for i := range found {
		found[i] = Coordinate{Unsettled, math.NaN(), math.NaN()}
	}
	for step, left := from, len(states); step < to && left > 0; step++ {
		for i := range found {
			if found[i].Set != Unsettled {
				continue
			}
			found[i] = arrival(s, sets, s.rollout.State().Row(i), step, f.precise)
			if s.rollout.Lost[i] {
				found[i] = Coordinate{RanOff, math.NaN(), math.NaN()}
			}
			if found[i].Set != Unsettled {
				left--
			}
		}
		if _, err := s.rollout.Step(ctx); err != nil {
			return err
		}
	}
	for i, z := range states {
		copy(z, s.rollout.State().Row(i))
	}
	return ctx.Err()
}

// arrival looks for z in each set whose turn it is.
func arrival(s *system, sets []*Set, z []float64, step int, precise bool) Coordinate {
	for k, set := range sets {
		if step%set.basin.interval() != 0 {
			continue
		}
		if c, arrived := set.basin.locate(s, z, step, precise); arrived {
			c.Set = k
			return c
		}
	}
	return Coordinate{Unsettled, math.NaN(), math.NaN()}
}
