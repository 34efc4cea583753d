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
)

// Settings configure [Fit]. The zero value suits a file of measurements. Where
// zero is itself a choice the field is a pointer, as in Delays: new(9).
type Settings struct {
	// Dictionary, if nil, is the learned one that Network describes. If no
	// Network.Family is named either, DMD takes its place when that validates better.
	Dictionary koopman.Dictionary
	Network    Network
	// Delays and Ridge, if nil, are chosen by validation.
	Delays *int
	Ridge  *float64
	// Feedthrough, Rank and Raw are those of [koopman.Config].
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
	// Progress, unless nil, is called after each iteration and for each notice.
	Progress func(Progress)

	// Checkpoint, unless empty, is a file that is replaced atomically every
	// CheckpointEvery (zero means 3 s) and on cancellation. It is the caller's
	// to remove once the model is safe.
	Checkpoint      string
	CheckpointEvery time.Duration
	// Resume goes on from the checkpoint, if there is one.
	Resume bool
}

// An Optimizer is a rule for the gradient step. The zero value is SOAP.
type Optimizer string

// The optimisers.
const (
	// SOAP is Adam in the eigenvectors of each weight matrix's gradient
	// covariances (Vyas and others, 2024), a cheap second-order method.
	SOAP Optimizer = "soap"
	Adam Optimizer = "adam"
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

// Progress is one report from a fit.
type Progress struct {
	// Stage says what is being trained, such as "trying 4 delays" or "training".
	Stage                 string
	Iteration, Iterations int
	Loss                  float64
	// Notice, unless empty, is a sentence for the user, and the numbers are not new.
	Notice string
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
	case !slices.Contains([]Optimizer{SOAP, Adam}, s.Optimizer):
		return fmt.Errorf("%q is not an optimiser; use soap or adam", s.Optimizer)
	case !slices.Contains([]Schedule{Cosine, Constant}, s.Schedule):
		return fmt.Errorf("%q is not a schedule; use cosine or constant", s.Schedule)
	case s.Resume && s.Checkpoint == "":
		return errors.New("there is no checkpoint to resume from; name its file")
	}
	return cmp.Or(s.Precision.check(), s.Network.check(), s.kStep(*orDefault(s.Ridge, 0)).Check())
}

func (s Settings) kStep(ridge float64) koopman.KStep {
	return koopman.KStep{Ridge: ridge, Method: s.Estimator, Rank: s.Truncate, Stable: s.Stable}
}
