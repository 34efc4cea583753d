package main

import (
	"cmp"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/odeint"
	"github.com/koopnode/koopnode/train"
)

// dictionaryFlags choose the dictionary.
type dictionaryFlags struct {
	Dictionary string `group:"Model" enum:",node,mlp,dmd,poly,rbf,fourier" default:"" placeholder:"KIND" help:"node, mlp, dmd, poly, rbf or fourier (default: node, or dmd if that validates better)."`
	Width      *int   `group:"Model" placeholder:"N" needs:"network" help:"Width of the network's hidden state (default: from the data, at least 24)."`
	FieldWidth *int   `group:"Model" placeholder:"N" needs:"node" help:"Width inside a NODE's vector field."`
	Degree     *int   `group:"Model" placeholder:"N" needs:"poly" help:"Degree of poly (default 3)."`
	Bilinear   bool   `group:"Model" needs:"fixed" help:"Add each input times the lifted state to dmd, poly, rbf or fourier."`
}

// modelFlags are the rest of train.Settings. A flag that is not given leaves the preset's value.
type modelFlags struct {
	Preset          string   `group:"Model" enum:",paper" default:"" placeholder:"paper" help:"Start from the paper's algorithm in place of the defaults."`
	Features        *int     `group:"Model" placeholder:"N" needs:"features" help:"Number of features (default 22 learned, or 100 for rbf and fourier)."`
	Depth           *int     `group:"Model" placeholder:"N" needs:"network" help:"Layers of an MLP, or matrices in a NODE's field (default 3)."`
	Components      *int     `group:"Model" placeholder:"N" needs:"network" help:"Let the network read only N principal components, which helps on wide data."`
	Delays          *int     `group:"Model" placeholder:"N" help:"Earlier samples that the model sees (default: by validation)."`
	MaxDelays       *int     `group:"Model" placeholder:"N" needs:"delays" help:"Choose at most N delays, since forecasts will start from N + 1 rows."`
	Feedthrough     bool     `group:"Model" help:"Let a state depend on the input of the same sample (default: if the data shows it)."`
	Rank            *int     `group:"Model" placeholder:"N" help:"Project the states onto N leading singular vectors."`
	Ridge           *float64 `group:"Model" placeholder:"X" help:"Ridge on the summed Gram matrix (default: by validation)."`
	KStep           string   `group:"Model" name:"k-step" enum:",ls,tls,fb" default:"" placeholder:"ls|tls|fb" help:"Least squares (default), total least squares or forward-backward."`
	Truncate        *int     `group:"Model" placeholder:"N" help:"Keep N leading directions of the dictionary in the K-step."`
	Stable          bool     `group:"Model" help:"Keep the eigenvalues in the unit disc."`
	NoSaturation    bool     `group:"Model" needs:"network,rollout" help:"Let forecasts pass an extreme at which the data keeps resting."`
	LookAhead       *int     `group:"Model" placeholder:"N" help:"Steps of the learned flow that the linear model's dictionary sees (default: chosen), or 0 to keep the trained dictionary's K."`
	LinearFunctions *int     `group:"Model" placeholder:"M" needs:"look-ahead" help:"Size of that dictionary, the constant and the states included (default: chosen)."`
	Solver          string   `group:"Model" enum:",dopri5,tsit5,bosh3,dop853,rk4,heun,midpoint,euler" default:"" placeholder:"NAME" needs:"node" help:"A NODE's solver: rk4 (default), dopri5, tsit5, bosh3, dop853, heun, midpoint or euler."`
	SolverSteps     *int     `group:"Model" placeholder:"N" needs:"node" help:"Fixed steps of the solver (default 2 for one that is not adaptive)."`
	Rtol            *float64 `group:"Model" placeholder:"X" needs:"node,adaptive" help:"Relative tolerance of an adaptive solver (default 1e-7)."`
	Atol            *float64 `group:"Model" placeholder:"X" needs:"node,adaptive" help:"Absolute tolerance of an adaptive solver (default 1e-9)."`
	Gradient        string   `group:"Model" enum:",adjoint,checkpointed" default:"" placeholder:"KIND" needs:"node" help:"adjoint (default for adaptive solvers) or checkpointed."`

	Loss       string   `group:"Training" enum:",paper,linear,rollout" default:"" placeholder:"KIND" needs:"loss" help:"paper, linear or rollout (default)."`
	Horizon    *int     `group:"Training" placeholder:"N" needs:"horizon" help:"Steps over which forecasts are trained and validated, all with one weight. Without it there are 10 and the first count most, so --horizon 10 changes the loss."`
	Effort     string   `group:"Training" enum:",quick,normal,high" default:"" placeholder:"quick|normal|high" needs:"network,effort" help:"How much computing to spend (default normal)."`
	Iterations *int     `group:"Training" placeholder:"N" needs:"network" help:"Budget of gradient steps (default 2000, or fewer for little data)."`
	Tolerance  *float64 `group:"Training" placeholder:"X" needs:"network" help:"Stop once the loss is at most X."`
	Validation *float64 `group:"Training" placeholder:"SHARE" help:"Share of the data to hold out (default 0.2)."`
	Optimizer  string   `group:"Training" enum:",gauss-newton,soap,adam" default:"" placeholder:"NAME" needs:"network" help:"gauss-newton, soap or adam (default: gauss-newton, or soap once the network, the loss or the steps are given)."`
	Precision  string   `group:"Training" enum:",float64,float32" default:"" placeholder:"float64|float32" help:"Arithmetic of the network under soap or adam (default float64). The model is float64 either way."`
	Rate       *float64 `group:"Training" placeholder:"X" needs:"network" help:"Peak learning rate (default: from the widths, at most 0.01)."`
	Schedule   string   `group:"Training" enum:",cosine,constant" default:"" placeholder:"cosine|constant" needs:"network" help:"How the rate varies (default cosine)."`
	Clip       *float64 `group:"Training" placeholder:"X" needs:"network" help:"Cut the gradient to X times its recent length (default 2), or 0 for no cut."`
	Batch      *int     `group:"Training" placeholder:"N" needs:"network" help:"Pairs in an iteration (default: 3840, or more for a large dictionary), or 0 for all."`
	Seed       uint64   `group:"Training" placeholder:"N" needs:"features" help:"Seed of the weights and the batches."`
	Threads    int      `group:"Training" placeholder:"N" help:"Threads (default: one for each processor). The result does not depend on it."`
}

// flagReader copies flags that were given, and keeps the first that is out of range.
type flagReader struct{ err error }

func take[T int | float64](r *flagReader, name string, given *T, least T, into *T) *T {
	if given == nil {
		return nil
	}
	if *given < least || !number(*given).finite() {
		r.err = cmp.Or(r.err, usagef("--%s is %v; give a finite number of at least %v", name, *given, least))
	}
	if into != nil {
		*into = *given
	}
	return given
}

// tiny is the least value of a flag that must be positive.
const tiny = 1e-30

func (f *modelFlags) settings(d dictionaryFlags) (s train.Settings, err error) {
	family := train.Family("")
	if d.Dictionary == "node" || d.Dictionary == "mlp" {
		family = train.Family(d.Dictionary)
	}
	if s.Network.Family = family; f.Preset == "paper" {
		s = train.Paper(family)
	}
	r, degree := &flagReader{}, 0
	take(r, "width", d.Width, 1, &s.Network.Width)
	take(r, "field-width", d.FieldWidth, 1, &s.Network.FieldWidth)
	take(r, "degree", d.Degree, 1, &degree)
	take(r, "features", f.Features, 1, &s.Network.Features)
	take(r, "depth", f.Depth, 1, &s.Network.Depth)
	take(r, "components", f.Components, 1, &s.Network.Components)
	take(r, "rank", f.Rank, 1, &s.Rank)
	take(r, "truncate", f.Truncate, 1, &s.Truncate)
	take(r, "horizon", f.Horizon, 1, &s.Horizon)
	take(r, "iterations", f.Iterations, 1, &s.Iterations)
	take(r, "tolerance", f.Tolerance, 0, &s.Tolerance)
	take(r, "rate", f.Rate, tiny, &s.Rate)
	take(r, "threads", &f.Threads, 0, &s.Threads)
	take(r, "linear-functions", f.LinearFunctions, 1, &s.LinearFunctions)
	s.LookAhead = take(r, "look-ahead", f.LookAhead, 0, nil)
	s.Delays = cmp.Or(take(r, "delays", f.Delays, 0, nil), s.Delays)
	s.MaxDelays, s.Effort = take(r, "max-delays", f.MaxDelays, 0, nil), train.Effort(f.Effort)
	s.Ridge = cmp.Or(take(r, "ridge", f.Ridge, 0, nil), s.Ridge)
	s.Validation = cmp.Or(take(r, "validation", f.Validation, 0, nil), s.Validation)
	s.Clip = cmp.Or(take(r, "clip", f.Clip, 0, nil), s.Clip)
	s.Batch = cmp.Or(take(r, "batch", f.Batch, 0, nil), s.Batch)
	s.NoSaturation, s.Precision = f.NoSaturation, train.Precision(f.Precision)
	s.Feedthrough, s.Estimator, s.Stable, s.Seed = f.Feedthrough, koopman.Estimator(f.KStep), f.Stable, f.Seed
	s.Optimizer, s.Schedule = cmp.Or(train.Optimizer(f.Optimizer), s.Optimizer), cmp.Or(train.Schedule(f.Schedule), s.Schedule)
	s.Loss = cmp.Or(map[string]koopman.Loss{"paper": koopman.Paper{}, "linear": train.Linear(), "rollout": train.Rollout()}[f.Loss], s.Loss)
	s.Dictionary = map[string]koopman.Dictionary{
		"dmd": koopman.Identity{NoConstant: f.Preset == "paper"}, "poly": koopman.Polynomial{Degree: degree},
		"rbf": koopman.RBF{Centres: s.Network.Features}, "fourier": koopman.Fourier{Features: s.Network.Features},
	}[d.Dictionary]
	if d.Bilinear && s.Dictionary != nil {
		s.Dictionary = koopman.Bilinear{Dictionary: s.Dictionary}
	}
	s.Network.Solver = f.solver(r, s.Network.Solver)
	return s, r.err
}

// noteIdle tells of the flags that have no effect on these settings.
func (f *modelFlags) noteIdle(c *console, d dictionaryFlags, s train.Settings) {
	network := s.Dictionary == nil
	dictionary := "the dictionary is " + cmp.Or(d.Dictionary, "a network")
	_, paperLoss := s.Loss.(koopman.Paper)
	_, linearLoss := s.Loss.(koopman.LinearLoss)
	validates := s.Validation == nil || *s.Validation > 0

	c.require("network", network, dictionary+", which has no weights to train")
	// The linear loss also makes a fixed dictionary validate its linear forecast.
	c.require("loss", network || linearLoss && validates, dictionary+", which has no weights to train")
	c.require("fixed", !network, dictionary+", not dmd, poly, rbf or fourier")
	c.require("node", network && s.Network.Family != train.MLP, dictionary+", not node")
	c.require("poly", d.Dictionary == "poly", dictionary+", not poly")
	c.require("features", d.Dictionary != "dmd" && d.Dictionary != "poly", dictionary+", whose functions follow from the states alone")
	c.require("adaptive", s.Network.Solver != nil && s.Network.Solver.Steps == 0, "the solver takes fixed steps")
	c.require("rollout", !paperLoss && !linearLoss, "only a model trained with the rollout loss saturates")
	c.require("effort", s.Iterations == 0, "the number of iterations is given")
	c.require("delays", s.Delays == nil || s.MaxDelays != nil && *s.Delays > *s.MaxDelays, "the delays are given") // the fit refuses a contradiction
	c.require("look-ahead", s.LookAhead == nil || *s.LookAhead > 0, "--look-ahead is 0")
	c.require("horizon", validates || network && !paperLoss, "nothing is held out and no forecast is trained")
}

const mostSolverSteps = 10_000

func (f *modelFlags) solver(r *flagReader, preset *odeint.Settings) *odeint.Settings {
	if f.Solver == "" && f.Gradient == "" && f.SolverSteps == nil && f.Rtol == nil && f.Atol == nil {
		return preset
	}
	s := *cmp.Or(preset, &odeint.Settings{})
	if preset == nil && f.Rtol == nil && f.Atol == nil {
		s.Method = odeint.RK4
	}
	r.err = cmp.Or(r.err, s.Method.UnmarshalText([]byte(cmp.Or(f.Solver, s.Method.String()))))
	if s.Method >= odeint.RK4 {
		s.Steps = 2
	}
	take(r, "solver-steps", f.SolverSteps, 1, &s.Steps)
	if s.Steps > mostSolverSteps {
		r.err = cmp.Or(r.err, usagef("--solver-steps is over the limit of %d; give fewer, or an adaptive --solver", mostSolverSteps))
	}
	take(r, "rtol", f.Rtol, tiny, &s.RelTol)
	take(r, "atol", f.Atol, tiny, &s.AbsTol)
	if s.Steps > 0 && preset == nil {
		s.Gradient = odeint.Checkpointed
	}
	r.err = cmp.Or(r.err, s.Gradient.UnmarshalText([]byte(cmp.Or(f.Gradient, s.Gradient.String()))))
	return &s
}
