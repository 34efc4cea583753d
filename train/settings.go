package train

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/odeint"
	"github.com/koopnode/koopnode/train/internal/tune"
)

// Settings configure [Fit]. The zero value suits a file of measurements: it
// searches among small models, trained by Gauss-Newton steps. Giving a dictionary,
// a network, a ridge, a loss, a K-step, Raw or any setting of the gradient steps
// trains that model in place of the search. Where zero is itself a choice the
// field is a pointer, as in Delays: new(9).
type Settings struct {
	// Dictionary, if nil, is the learned one that Network describes. If no
	// Network.Family is named either, DMD takes its place when that validates better.
	Dictionary koopman.Dictionary
	Network    Network
	// Delays and Ridge, if nil, are chosen by validation.
	Delays *int
	Ridge  *float64
	// MaxDelays, unless nil, bounds the delays that are chosen, since forecasts will start from one row more.
	MaxDelays *int
	// Feedthrough, Rank and Raw are those of [koopman.Config]. Left zero, the first
	// is looked for in the default search, and the second is found for wide data.
	Feedthrough bool
	Rank        int
	Raw         bool
	// NoSaturation turns off [koopman.Config.Saturate], which is otherwise set
	// for a learned dictionary under a RolloutLoss.
	NoSaturation bool
	// Estimator, Truncate and Stable are the Method, Rank and Stable of the final
	// [koopman.KStep]. Training itself uses least squares.
	Estimator koopman.Estimator
	Truncate  int
	Stable    bool
	// LookAhead and LinearFunctions are the Steps and Functions of a [koopman.LookAhead].
	// With nil and zero, a network trained on rollouts gets one if that validates
	// better than its own K. A LookAhead of zero keeps that K.
	LookAhead       *int
	LinearFunctions int

	// Loss is [Rollout] if nil, with a Discount of 2 if Horizon is zero too. A LinearLoss or RolloutLoss with a Horizon of
	// zero takes the one below, and either grows to its horizon during training.
	// A Stride of zero means a fifth of that.
	Loss koopman.Loss
	// Horizon is the number of steps over which forecasts are validated. Zero means 10.
	Horizon int
	// Validation is the share of the data that is held out; nil means 0.2. If
	// the data proves scarce, the model is trained again on all of it at the end.
	Validation *float64

	// Effort scales the default search's budget, or else the default Iterations.
	Effort Effort
	// Iterations is the budget of gradient steps. Zero means one for each
	// training pair, but from 500 to 2000.
	Iterations int
	// Tolerance, if positive, ends training once the loss is no greater.
	Tolerance float64
	Optimizer Optimizer
	Precision Precision
	// Rate is the learning rate at its peak. Zero means 0.003 for Adam, and for
	// SOAP 0.05 over the root of the widest layer's width.
	Rate     float64
	Schedule Schedule
	// Clip, unless it is zero, makes the step follow the loss's logarithm, whose
	// gradient is cut to Clip times its recent length. A loss that has been
	// negative is followed itself, with the same cut. nil means 2.
	Clip *float64
	// Batch is the number of pairs in an iteration, or zero for all. nil means 100
	// for each function of the dictionary, and at least 3840.
	Batch *int

	Seed uint64
	// Threads and Cluster are those of [koopman.Config]. In a cluster, rank 0
	// alone reads and writes the checkpoint.
	Threads int
	Cluster koopman.Cluster
	// Progress, unless nil, is called after each iteration, for each notice, and
	// twice a second in a longer silence. The calls may come from any goroutine, one at a time.
	Progress func(Progress)

	// Checkpoint, unless empty, is a file that is replaced atomically every
	// CheckpointEvery (zero means 3 s) and on cancellation. It is the caller's
	// to remove once the model is safe.
	Checkpoint      string
	CheckpointEvery time.Duration
	// Resume goes on from the checkpoint, if there is one.
	Resume bool
}

// An Optimizer is a rule for the training step. The zero value is GaussNewton in
// the default search, and otherwise SOAP.
type Optimizer string

// The optimisers.
const (
	// SOAP is Adam in the eigenvectors of each weight matrix's gradient
	// covariances (Vyas and others, 2024), a cheap second-order method.
	SOAP Optimizer = "soap"
	Adam Optimizer = "adam"
	// GaussNewton is that of the default search. Naming it keeps the search with a
	// given Network.Family, Width or Depth, the last counting tanh layers.
	GaussNewton Optimizer = "gauss-newton"
)

// A Schedule varies the rate. The zero value is Cosine.
type Schedule string

// The schedules.
const (
	Cosine   Schedule = "cosine" // a short rise, then half a cosine down to zero
	Constant Schedule = "constant"
)

func (s Schedule) at(iteration, of int) float64 {
	if s == Constant {
		return 1
	}
	rise := min(1, float64(iteration+1)/(0.02*float64(of)))
	return rise * (1 + math.Cos(math.Pi*float64(iteration)/float64(of))) / 2
}

// An Effort is how much computing a fit spends. The zero value is Normal. It is
// counted in operations and not in seconds, so the result does not depend on the machine's speed.
type Effort string

// The efforts.
const (
	Quick  Effort = "quick"
	Normal Effort = "normal"
	// High tries more and larger networks and several starts, and averages the best.
	High Effort = "high"
)

func (e Effort) search() tune.Effort {
	return map[Effort]tune.Effort{Quick: tune.Quick, "": tune.Normal, Normal: tune.Normal, High: tune.High}[e]
}

// iterations multiplies the default number of gradient steps.
func (e Effort) iterations() float64 {
	return map[Effort]float64{Quick: 0.25, "": 1, Normal: 1, High: 4}[e]
}

// Paper returns the algorithm of Terao, Shirasaka and Suzuki at their sizes for
// the Duffing system: raw units, the full batch, no validation, Adam at a
// constant rate, and a NODE solved by Dormand-Prince with the adjoint.
func Paper(family Family) Settings {
	n := Network{Family: cmp.Or(family, NODE), Features: 22, Width: 120, FieldWidth: 67, Depth: 3, Solver: &odeint.Settings{MaxSteps: 2000}}
	if family == MLP {
		n.Width = 170
	}
	return Settings{
		Network: n, Delays: new(0), Ridge: new(0.01), Raw: true, Loss: koopman.Paper{}, Validation: new(0.0),
		Iterations: 500, Optimizer: Adam, Rate: 0.001, Schedule: Constant, Clip: new(0.0), Batch: new(0),
	}
}

// Linear returns the loss for a model that is good as a linear one, over the Settings' horizon.
func Linear() koopman.LinearLoss { return koopman.LinearLoss{Huber: 0.01, Closure: 0.001} }

// Rollout returns the loss for re-lifted forecasts over the Settings' horizon.
func Rollout() koopman.RolloutLoss {
	return koopman.RolloutLoss{Huber: 0.1, Closure: 0.25, Discount: 1}
}

func orDefault[T int | float64](p *T, value T) *T {
	if p != nil {
		value = *p
	}
	return &value
}

// leavesFormOpen reports that nothing is given that the search would have to ignore.
func (s Settings) leavesFormOpen() bool {
	network := s.Network
	if s.Optimizer == GaussNewton {
		network.Family, network.Width, network.Depth = "", 0, 0
	}
	form := s.Dictionary == nil && network == Network{} && s.Ridge == nil && !s.Raw && s.kStep(0) == koopman.KStep{}
	steps := s.Iterations == 0 && s.Tolerance == 0 && s.Rate == 0 && s.Schedule == "" && s.Clip == nil && s.Batch == nil && s.Precision != Float32
	return form && steps && s.Loss == nil && (s.Optimizer == "" || s.Optimizer == GaussNewton)
}

func (s Settings) withDefaults() Settings {
	if s.Loss == nil {
		loss := Rollout()
		if s.Horizon == 0 { // with no horizon named, the first step matters most
			loss.Discount = 2
		}
		s.Loss = loss
	}
	s.Horizon = cmp.Or(s.Horizon, 10)
	s.Optimizer, s.Schedule = cmp.Or(s.Optimizer, SOAP), cmp.Or(s.Schedule, Cosine)
	s.Validation, s.Clip = orDefault(s.Validation, 0.2), orDefault(s.Clip, 2)
	s.CheckpointEvery = cmp.Or(s.CheckpointEvery, 3*time.Second)
	return s
}

func (s Settings) check() error {
	for _, field := range []struct {
		name  string
		value float64
	}{
		{"horizon", float64(s.Horizon)}, {"number of iterations", float64(s.Iterations)}, {"batch", float64(*orDefault(s.Batch, 0))},
		{"number of delays", float64(*orDefault(s.Delays, 0))}, {"number of threads", float64(s.Threads)},
		{"look-ahead", float64(*orDefault(s.LookAhead, 0))}, {"number of linear functions", float64(s.LinearFunctions)},
		{"most delays", float64(*orDefault(s.MaxDelays, 0))},
		{"tolerance", s.Tolerance}, {"rate", s.Rate}, {"clip", *s.Clip}, {"validation share", *s.Validation},
	} {
		if !(field.value >= 0) || math.IsInf(field.value, 0) {
			return fmt.Errorf("the %s is %g; it must be finite and not negative", field.name, field.value)
		}
	}
	switch {
	case *orDefault(s.LookAhead, 0) > koopman.MaxLookAhead || s.LinearFunctions > koopman.MaxLifted:
		return fmt.Errorf("the linear model is over the limit of %d steps ahead or %d functions; make it smaller", koopman.MaxLookAhead, koopman.MaxLifted)
	case *s.Validation > 0.9:
		return fmt.Errorf("the validation share is %g; give at most 0.9", *s.Validation)
	case !slices.Contains([]Optimizer{SOAP, Adam, GaussNewton}, s.Optimizer):
		return fmt.Errorf("%q is not an optimiser; use gauss-newton, soap or adam", s.Optimizer)
	case !slices.Contains([]Schedule{Cosine, Constant}, s.Schedule):
		return fmt.Errorf("%q is not a schedule; use cosine or constant", s.Schedule)
	case s.Effort.iterations() == 0:
		return fmt.Errorf("%q is not an effort; use quick, normal or high", s.Effort)
	case s.Delays != nil && s.MaxDelays != nil && *s.Delays > *s.MaxDelays:
		return fmt.Errorf("%d delays were asked for, but at most %d allowed; leave out one of the two", *s.Delays, *s.MaxDelays)
	case s.Resume && s.Checkpoint == "":
		return errors.New("there is no checkpoint to resume from; name its file")
	}
	return cmp.Or(s.Precision.check(), s.Network.check(), s.kStep(*orDefault(s.Ridge, 0)).Check())
}

func (s Settings) kStep(ridge float64) koopman.KStep {
	return koopman.KStep{Ridge: ridge, Method: s.Estimator, Rank: s.Truncate, Stable: s.Stable}
}
