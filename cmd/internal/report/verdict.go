package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/koopnode/koopnode/koopman"
)

type verdict struct {
	// Tone is "good", "mixed" or "poor".
	Tone, Headline, Criterion string
	Findings, Warnings        []string
}

func (t *trial) verdict(o overlap, s *koopman.Spectrum) verdict {
	steps, horizon := t.own.trusted(), t.windows.horizon
	v := verdict{Tone: "good", Warnings: t.warnings(s)}
	switch steps {
	case 0:
		v.Headline = "On this data the model cannot be trusted even one step ahead."
	case horizon:
		v.Headline = "On this data the model can be trusted for at least " + t.span(steps) + ", which is as far as it was tested."
	default:
		v.Headline = "On this data the model can be trusted for " + t.span(steps) + "."
	}
	v.Criterion = fmt.Sprintf("Trusted means that at every step so far, the root mean square error over %s is at most %g%% of the states' standard deviation in training. Always forecasting the mean would score about 100%%.",
		counted(len(t.windows.starts), "forecast"), 100*limit)

	beaten := false
	compare := func(subject string, c *contender) {
		v.Findings = append(v.Findings, subject+" "+t.holds(c)+". "+t.contrast(c))
		beaten = beaten || c.trusted() > steps || c.byStep[max(steps, 1)-1].Relative < t.own.byStep[max(steps, 1)-1].Relative
	}
	if t.dmd != nil {
		compare("Linear DMD, with the same delays and training data,", t.dmd)
	} else {
		v.Findings = append(v.Findings, "The model is itself linear DMD, which is otherwise a baseline.")
	}
	compare("Repeating the last value", t.persistence)
	if t.linear != nil {
		v.Findings = append(v.Findings, "The model's linear forecast, which is the one that its eigenvalues explain, "+t.holds(t.linear)+". At step "+fmt.Sprint(max(steps, 1))+" its error is "+percent(t.linear.byStep[max(steps, 1)-1].Relative)+". "+sentence(t.agreement.String())+" The verdict is for the default forecast, which lifts the state again at each step.")
	}
	if len(t.Inputs) > 0 {
		v.Findings = append(v.Findings, "The forecasts were given the true future inputs.")
	}
	if o.suspect() {
		v.Warnings = slices.Insert(v.Warnings, 0, o.String())
	} else {
		v.Findings = append(v.Findings, o.String())
	}
	if steps == 0 {
		v.Tone = "poor"
	} else if beaten || o.suspect() || t.windows.stretches() < enoughStretches {
		v.Tone = "mixed"
	}
	return v
}

func (t *trial) holds(c *contender) string {
	switch steps := c.trusted(); steps {
	case 0:
		return "fails at the first step"
	case t.windows.horizon:
		return "holds as far as it was tested"
	default:
		return "holds for " + t.span(steps)
	}
}

// contrast compares a baseline with the model at the model's last trusted step.
func (t *trial) contrast(c *contender) string {
	step := max(t.own.trusted(), 1)
	own, other := t.own.byStep[step-1].Relative, c.byStep[step-1].Relative
	outcome := "about the same as"
	if noise := 1e-9; other > 1.1*own+noise {
		outcome = "worse than"
	} else if own > 1.1*other+noise {
		outcome = "better than"
	}
	return fmt.Sprintf("At step %d its error is %s, %s the model's %s.", step, percent(other), outcome, percent(own))
}

func percent(share float64) string { return number(100*share) + "%" }

func (t *trial) warnings(s *koopman.Spectrum) (all []string) {
	score, horizon := t.own.score, t.windows.horizon
	forecasts := counted(score.Forecasts, "forecast")
	if score.Diverged > 0 {
		all = append(all, fmt.Sprintf("%d of %s diverged within %s", score.Diverged, forecasts, counted(horizon, "step")))
	} else if score.LeftRange > 0 {
		all = append(all, fmt.Sprintf("%d of %s left the range of the training data, where the model is guessing", score.LeftRange, forecasts))
	}
	if n := t.windows.stretches(); n < enoughStretches {
		all = append(all, "the data has room for only "+counted(n, "forecast")+" without overlap, so the verdict is rough; give more rows or a shorter horizon")
	}
	if t.asked > horizon {
		all = append(all, fmt.Sprintf("a horizon of %d steps was asked for, and the longest trajectory allows %d", t.asked, horizon))
	}
	if t.linear != nil {
		if gap := (koopman.LinearGap{Linear: t.linear.total.Relative, Relift: t.own.total.Relative}); gap.Wide() {
			all = append(all, "do not rely on the linear forecast, or on a sum of modes: its error is "+number(gap.Ratio())+" times that of the re-lifted one")
		}
	}
	all = append(all, s.Warnings...)
	for _, note := range t.model.Record().Notes {
		// Training and the spectrum may report the same collapse, with different advice.
		cause, _, _ := strings.Cut(note, ";")
		if cause != "" && !slices.ContainsFunc(all, func(w string) bool { return strings.HasPrefix(w, cause) }) {
			all = append(all, "from training: "+note)
		}
	}
	for i := range all {
		all[i] = sentence(all[i])
	}
	return all
}
