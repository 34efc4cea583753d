package report

import (
	"context"
	"fmt"
	"slices"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/plots"
)

func (t *trial) errorSection(context.Context) (*section, error) {
	horizon := t.windows.horizon
	s := &section{ID: "errors", Title: "Error by horizon"}
	s.sayf("Every method made the same %s of %s, from starts spread evenly over the data. The relative error is the root mean square error with each state in units of its standard deviation in training; it counts as at most 10, as it does once a forecast has diverged.",
		counted(len(t.windows.starts), "forecast"), t.span(horizon))
	if t.windows.Uneven() {
		s.sayf("The samples are uneven, and each was forecast at its own time. A step is a row here, and is counted as the typical interval.")
	}
	s.Table = &table{
		Caption: "Trusted steps, the relative error and the RMSE over all steps, and the forecasts that diverged. The RMSE is in the data's units, and is left out if any forecast diverged.",
		Head:    []string{"method", "trusted", "relative", "RMSE", "diverged"},
	}
	var curves []plots.Series
	for _, c := range present(t.own, t.dmd, t.linear, t.persistence) {
		curve := plots.Series{Name: c.name, X: t.times(1, horizon)}
		for _, misfit := range c.byStep {
			curve.Y = append(curve.Y, max(misfit.Relative, 1e-16))
		}
		curves = append(curves, curve)
		trusted, rmse, diverged := fmt.Sprint(c.trusted()), number(c.total.RMSE), 0
		if c.trusted() == horizon {
			trusted = "≥ " + trusted
		}
		if c.score != nil && c.score.Diverged > 0 {
			rmse, diverged = "–", c.score.Diverged
		}
		s.Table.Rows = append(s.Table.Rows, []string{c.name, trusted, number(c.total.Relative), rmse, fmt.Sprint(diverged)})
	}
	s.show(plots.Horizon(plots.Labels{Title: "Error by horizon", X: t.timeAxis("time ahead"), Y: "relative error"}, limit, curves...),
		fmt.Sprintf("A method is trusted until it first crosses the limit of %g.", limit))
	return s, nil
}

func (t *trial) trainingSection(context.Context) (*section, error) {
	s, r := &section{ID: "training", Title: "Training"}, t.model.Record()
	switch {
	case len(r.Curve) > 0:
		s.sayf("Training ran for %s with the %s loss, and kept the weights after iteration %d.", counted(r.Iterations, "iteration"), r.Loss, r.Best)
		caption := "The loss is in its own units."
		if r.Loss == "rollout" || r.Loss == "linear" {
			caption = "The loss can rise early on, while the horizon over which it is taken grows."
		}
		s.show(plots.Training("Training curve", r), caption)
	case t.model.Parameters() == 0:
		s.sayf("The dictionary has no weights, so K was found in one step and there is no training curve.")
	default:
		s.sayf("The model holds no record of its training.")
	}
	v := r.Validation
	if v.Horizon == 0 {
		s.sayf("The model has no validation errors: no data was held out, or K has been changed since.")
		return s, nil
	}
	s.Table = &table{
		Caption: fmt.Sprintf("Errors over %s on the data that was held out of training.", counted(v.Horizon, "step")),
		Head:    []string{"method", "relative error", "RMSE"},
		Rows: [][]string{
			{"model, " + string(v.Mode), number(v.Model.Relative), number(v.Model.RMSE)},
			{"DMD, " + counted(v.DMDDelays, "delay"), number(v.DMD.Relative), number(v.DMD.RMSE)},
			{"last value", number(v.Persistence.Relative), number(v.Persistence.RMSE)},
		},
	}
	if other, name := v.Linear, "model, linear"; v.Linear != v.Relift {
		if v.Mode == koopman.Linear {
			other, name = v.Relift, "model, relift"
		}
		s.Table.Rows = slices.Insert(s.Table.Rows, 1, []string{name, number(other.Relative), number(other.RMSE)})
	}
	return s, nil
}
