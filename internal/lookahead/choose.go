package lookahead

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// MaxSteps is the longest look-ahead.
const MaxSteps = 2000

const (
	// The longest look-ahead that is tried is scalesAhead of the flow's time scale,
	// about six periods, by which ordinary transients have died away.
	scalesAhead = 36
	// mostStacked bounds L·p, whose square is the memory of the moments: 13 MB.
	mostStacked = 1280
	// leastOutputs of wide data are looked at, even if that shortens the look-ahead.
	leastOutputs = 12
	// mostFeatures bounds a chosen dictionary, whose eigenvalues take its cube in time.
	mostFeatures = 160
	// The rollouts take about rolloutSteps steps of the flow in all, from at most mostStarts states.
	rolloutSteps = 240_000
	mostStarts   = 1200
	// closeScore is the 10% of error within which the smaller model is taken.
	closeScore = 0.1
	// Sizes stop growing once patience of them in a row have brought nothing.
	patience = 3
	// clearScore is the 5% of error by which the trained K must be beaten.
	clearScore = 0.05
)

// floors are the least mean squares of a direction of z that K may read. The first only keeps rounding
// error down. The others serve wide or delayed states, some of whose directions the starts barely cover.
var floors = []float64{Ridge, 1e-8, 1e-5, 1e-3}

// featureCounts are the sizes tried, about √2 apart.
var featureCounts = []int{2, 4, 8, 12, 16, 22, 32, 44, 60, 84, 116, mostFeatures}

// A Request asks for a linear model. Steps and Functions are chosen where they are zero.
type Request struct{ Steps, Functions, Horizon int }

// A Choice is the best linear model that was found.
type Choice struct {
	Recipe   *Recipe
	Operator *dynamics.Operator
	// Better reports that it follows the flow more closely than the rival does.
	Better bool
}

type candidate struct {
	basis    *basis
	operator *dynamics.Operator
	score    float64
}

type chooser struct {
	Request
	pool    *cluster.Pool
	moments *moments
	forced  *forcedPairs
	trial   *trial
	stacked kernel.Matrix // the trial's starts, looked ahead
}

// Choose derives linear models from a flow, with rollouts from the training
// data, and compares them and a rival by forecasts from the held-out data.
func Choose(ctx context.Context, pool *cluster.Pool, flow, rival *dynamics.Operator, training, heldOut *dataview.View, q Request) (*Choice, error) {
	if err := q.check(flow); err != nil {
		return nil, err
	}
	c := &chooser{Request: q, pool: pool}
	recipe, err := c.prepare(ctx, flow, training)
	if err != nil {
		return nil, err
	}
	// The trial goes on well past the look-ahead, where the forecast is K's own work.
	c.trial, err = newTrial(ctx, flow, heldOut, q.Horizon, max(q.Horizon, c.moments.steps*3/2))
	if err != nil {
		return nil, err
	}
	c.stacked, err = c.moments.stackAll(ctx, pool, c.trial.starts)
	if err != nil {
		return nil, err
	}
	best, err := c.search(ctx)
	if err != nil {
		return nil, err
	}
	best, err = c.stabilised(ctx, best)
	if err != nil {
		return nil, err
	}
	if flow.Field != nil && c.Functions == 0 {
		best, err = c.withGenerator(ctx, best)
	}
	if err != nil {
		return nil, err
	}
	gaps, err := c.trial.gaps(ctx, rival, kernel.Matrix{})
	if err != nil {
		return nil, err
	}
	recipe.Steps, recipe.Floor, recipe.Features = best.basis.steps, best.basis.floor, best.operator.Size-best.operator.Fixed()
	recipe.Stable = best.operator.KStep.Stable
	return &Choice{recipe, best.operator, best.score < c.trial.score(gaps)-clearScore}, nil
}

// ErrSize reports a number of functions that does not fit the flow.
var ErrSize = errors.New("the linear model cannot have that size")

func (q Request) check(flow *dynamics.Operator) error {
	fixed := 1 + flow.Width()
	switch {
	case q.Steps < 0 || q.Steps > MaxSteps:
		return fmt.Errorf("the look-ahead is %d steps; give at most %d", q.Steps, MaxSteps)
	case q.Functions != 0 && q.Functions <= fixed:
		return fmt.Errorf("%w: it is to have %d functions, but the constant, the states and their delays are %d already; give more, or fewer delays", ErrSize, q.Functions, fixed)
	case q.Steps > 0 && q.Functions > fixed+q.Steps*flow.Reduced:
		return fmt.Errorf("%w: a look-ahead of %d steps gives at most %d functions; ask for fewer, or look further", ErrSize, q.Steps, fixed+q.Steps*flow.Reduced)
	case flow.Closed:
		return errors.New("the model is linear already, and has nothing to look ahead to; leave the look-ahead out")
	}
	return lift.CheckSize(q.Functions)
}

// prepare settles the longest look-ahead, and makes the rollouts that all candidates share.
func (c *chooser) prepare(ctx context.Context, flow *dynamics.Operator, training *dataview.View) (*Recipe, error) {
	starts, err := readStarts(flow.Embedding, training, flow.TileRows)
	if err != nil {
		return nil, err
	}
	pilot, err := newPilot(ctx, flow, starts)
	if err != nil {
		return nil, err
	}
	features := max(c.Functions-1-flow.Width(), 1)
	least := cluster.Tasks(features, flow.Reduced)
	steps := min(max(int(scalesAhead*pilot.scale), c.Horizon), mostStacked/min(flow.Reduced, leastOutputs))
	steps = cmp.Or(c.Steps, min(max(steps, least), MaxSteps))
	for {
		p := min(flow.Reduced, max(mostStacked/steps, cluster.Tasks(features, steps)))
		samples := max(steps, pilotSteps)
		starts, err = rolloutStarts(flow.Embedding, training, min(rolloutSteps/(samples+steps+2*min(flow.Inputs, 1)*steps), mostStarts))
		if err != nil {
			return nil, err
		}
		c.moments, err = gather(ctx, c.pool, flow, pilot.outputs(p), starts, steps, samples)
		if err != nil {
			return nil, err
		}
		// A flow that soon leaves the data is looked at less far.
		switch enough := c.moments.pairs >= float64(starts.Rows*samples/4); {
		case enough || c.Steps > 0 && c.moments.pairs > 0:
			c.forced, err = newForcedPairs(ctx, c.pool, c.moments, starts)
			return &Recipe{Plan{Outputs: p, Samples: samples, Starts: starts.Rows}, starts}, err
		case c.Steps > 0 || steps/4 < max(least, c.Horizon):
			return nil, ErrRunsOff
		}
		steps /= 4
	}
}

// lookAheads returns the lengths to try, longest first.
func (c *chooser) lookAheads() []int {
	longest := c.moments.steps
	if c.Steps > 0 {
		return []int{longest}
	}
	all := []int{longest, longest * 2 / 3, longest / 3, min(c.Horizon, longest)}
	least := max(1, cluster.Tasks(c.Functions-c.moments.fixed(), c.moments.p()))
	all = slices.DeleteFunc(all, func(steps int) bool { return steps < least })
	slices.SortFunc(all, func(a, b int) int { return b - a })
	return slices.Compact(all)
}

// search tries every size with the longest look-ahead. Near the best size it then
// tries higher floors for as long as they help, and the other look-aheads.
func (c *chooser) search(ctx context.Context) (candidate, error) {
	lengths, counts := c.lookAheads(), featureCounts
	if c.Functions > 0 {
		counts = []int{c.Functions - c.moments.fixed()}
	}
	var all []candidate
	for _, floor := range floors {
		more, err := c.try(ctx, lengths[0], floor, near(all, counts))
		if err != nil {
			return candidate{}, err
		}
		if len(more) == 0 {
			continue
		}
		all = append(all, more...)
		best := slices.MinFunc(all, byScore).score
		if best < c.trial.ideal()+closeScore || slices.MinFunc(more, byScore).score > best+closeScore {
			break
		}
	}
	if len(all) == 0 {
		return candidate{}, ErrRunsOff
	}
	for _, steps := range lengths[1:] {
		more, err := c.try(ctx, steps, slices.MinFunc(all, byScore).basis.floor, near(all, counts))
		if err != nil {
			return candidate{}, err
		}
		all = append(all, more...)
	}
	best := slices.MinFunc(all, byScore)
	all = slices.DeleteFunc(all, func(other candidate) bool { return other.score > best.score+closeScore })
	return slices.MinFunc(all, func(a, b candidate) int { return cmp.Or(a.operator.Size-b.operator.Size, byScore(a, b)) }), nil
}

// stabilised moves eigenvalues from outside the unit disc to its edge, unless
// that spoils the forecast. The rollouts are bounded, so growth is seldom real.
func (c *chooser) stabilised(ctx context.Context, best candidate) (candidate, error) {
	o, err := best.basis.operator(best.operator.Size-best.operator.Fixed(), true)
	if err != nil {
		return best, ignoreBlowUp(err)
	}
	gaps, err := c.trial.gaps(ctx, o, best.basis.lifted(c.stacked))
	if score := c.trial.score(gaps); err == nil && score < best.score+clearScore {
		return candidate{best.basis, o, score}, nil
	}
	return best, err
}

// withGenerator returns a candidate of about the same size and score whose K has a
// real logarithm, as a model in continuous time should. What stands in the way is
// a lone negative eigenvalue, which one feature more or fewer usually pairs off.
func (c *chooser) withGenerator(ctx context.Context, best candidate) (candidate, error) {
	if best.operator.Generator() != nil {
		return best, nil
	}
	for _, change := range []int{1, -1, 2, -2, 3, -3, 4, -4, 5, -5} {
		count := best.operator.Size - best.operator.Fixed() + change
		if count < 1 || count > min(best.basis.usable, mostFeatures) {
			continue
		}
		o, err := best.basis.operator(count, best.operator.KStep.Stable)
		if err != nil || o.Generator() == nil {
			continue
		}
		gaps, err := c.trial.gaps(ctx, o, best.basis.lifted(c.stacked))
		if score := c.trial.score(gaps); err != nil || score < best.score+2*closeScore {
			return candidate{best.basis, o, score}, err
		}
	}
	return best, nil
}

// near returns the counts about that of the best candidate, or all if there is none yet.
func near(tried []candidate, counts []int) []int {
	if len(tried) == 0 {
		return counts
	}
	best := slices.MinFunc(tried, byScore).operator
	at, _ := slices.BinarySearch(counts, best.Size-best.Fixed())
	return counts[max(at-1, 0):min(at+2, len(counts))]
}

func byScore(a, b candidate) int { return cmp.Compare(a.score, b.score) }

// try scores dictionaries of growing size for one look-ahead and floor. Where that is
// affordable it ends with all the features, which follow even chaos exactly for those steps.
func (c *chooser) try(ctx context.Context, steps int, floor float64, counts []int) (found []candidate, err error) {
	complete := steps * c.moments.p()
	triesComplete := c.Functions == 0 && complete <= mostFeatures
	most := slices.Max(counts)
	if triesComplete {
		most = complete
	}
	b, err := c.moments.basis(steps, most, floor, c.forced)
	if err != nil {
		return nil, ignoreBlowUp(err)
	}
	psi, usable := b.lifted(c.stacked), max(b.usable, 1)
	add := func(count int) error {
		o, err := b.operator(count, c.moments.flow.KStep.Stable)
		if err != nil {
			return err
		}
		gaps, err := c.trial.gaps(ctx, o, psi)
		found = append(found, candidate{b, o, c.trial.score(gaps)})
		return err
	}
	for _, count := range counts {
		last := c.Functions == 0 && count >= usable
		if last {
			count = usable
		}
		if err := add(count); err != nil {
			return found, ignoreBlowUp(err)
		}
		best := slices.MinFunc(found, byScore).score
		if last || best < c.trial.ideal()+closeScore/2 {
			return found, nil
		}
		if len(found) > patience && slices.MinFunc(found[len(found)-patience:], byScore).score > best {
			break
		}
	}
	if triesComplete {
		err = ignoreBlowUp(add(usable))
	}
	return found, err
}

// ignoreBlowUp passes over a candidate whose linear algebra failed.
func ignoreBlowUp(err error) error {
	if errors.Is(err, linalg.ErrBlowUp) {
		return nil
	}
	return err
}
