package main

import (
	"cmp"
	"math"

	"gonum.org/v1/gonum/stat"

	"github.com/koopnode/koopnode/koopman"
)

type evalCommand struct {
	Model   string   `arg:"" help:"A model file."`
	Files   []string `arg:"" name:"file" help:"Data that the model was not fitted to."`
	Horizon *int     `placeholder:"N" help:"Steps in each of the back-to-back forecasts (default: one free run through each trajectory)."`
	Warmup  *int     `placeholder:"N" help:"Rows of history before a trajectory's first forecast (default: the delays and one more)."`
	Mode    string   `enum:"relift,linear" default:"relift" placeholder:"relift|linear" help:"Lift again at each step (default), or only once."`
	Threads int      `placeholder:"N" help:"Threads (default: one for each processor)."`
	JSON    bool     `help:"Print one JSON object."`
	dataFlags
}

type evaluation struct {
	Mode            string `json:"mode"`
	RMSE            number `json:"rmse"`
	ERecon          number `json:"e_recon"`
	MedianERecon    number `json:"e_recon_median"`
	EEigen          number `json:"e_eigen"`
	Rank            int    `json:"rank"`
	Functions       int    `json:"functions"`
	DMDRMSE         number `json:"dmd_rmse"`
	PersistenceRMSE number `json:"persistence_rmse"`
	Forecasts       int    `json:"forecasts"`
	Diverged        int    `json:"diverged"`
	LeftRange       int    `json:"left_range"`
}

func (e *evalCommand) Run(c *console) error {
	r, trial := &flagReader{}, koopman.Trial{Mode: koopman.Mode(e.Mode)}
	take(r, "horizon", e.Horizon, 1, &trial.Horizon)
	take(r, "warmup", e.Warmup, 0, &trial.Warmup)
	if r.err != nil {
		return r.err
	}
	return e.withModelAndData(c, e.Model, e.Files, func(m *koopman.Model, data dataset) error {
		v, err := evaluate(c, m.On(e.Threads, nil), data, trial)
		if err != nil {
			return err
		}
		if v.Diverged > 0 {
			c.notef("warning: %d of %s diverged, so there is no mean error; give a shorter --horizon", v.Diverged, counted(v.Forecasts, "forecast"))
		} else if v.LeftRange > 0 {
			c.notef("warning: %d of %s left the range of the training data", v.LeftRange, counted(v.Forecasts, "forecast"))
		}
		if trial.Mode == koopman.Linear {
			gap, err := m.On(e.Threads, nil).LinearGap(c.ctx, data, trial)
			if err != nil {
				return err
			}
			warnOfGap(c, gap, "on these files")
		}
		if e.JSON {
			return printJSON(c.out, v)
		}
		var t table
		t.row("forecasts", v.Forecasts, v.Mode)
		t.row("RMSE", v.RMSE, "linear DMD with the same delays "+v.DMDRMSE.String()+", repeating the last value "+v.PersistenceRMSE.String())
		t.row("E_recon", v.ERecon, "median "+v.MedianERecon.String())
		t.row("E_eigen", v.EEigen, "at rank "+number(v.Rank).String()+" of "+number(v.Functions).String())
		return t.print(c.out)
	})
}

// rmse is not finite if any forecast diverged.
func rmse(s *koopman.Score) number {
	if s.Diverged > 0 {
		return number(math.Inf(1))
	}
	return number(s.RMSE)
}

func evaluate(c *console, m *koopman.Model, data koopman.Data, trial koopman.Trial) (evaluation, error) {
	score, err := m.Evaluate(c.ctx, data, trial)
	if err != nil {
		return evaluation{}, err
	}
	residuals, err := m.Residuals(c.ctx, data)
	linear, linearErr := m.Baseline()
	if err = cmp.Or(err, linearErr); err != nil {
		return evaluation{}, err
	}
	base, err := linear.Evaluate(c.ctx, data, trial)
	if err != nil {
		return evaluation{}, err
	}
	rank, _ := m.Rank()
	return evaluation{
		string(trial.Mode), rmse(score), number(score.ERecon), number(score.MedianERecon), number(stat.Mean(residuals, nil)), rank, len(m.Functions()),
		rmse(base), number(score.Persistence.RMSE), score.Forecasts, score.Diverged, score.LeftRange,
	}, nil
}
