package control

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"
)

// A Plan is inputs, and what the model expects of them.
type Plan struct {
	// Row k of Inputs leads to row k of States. Without feedthrough the first
	// inputs are those of the present sample, and with it those of the next.
	Inputs, States *mat.Dense
	// Cost is the weighted sum, without the cost of passing states' limits.
	Cost float64
	// Iterations were spent. If Converged is not set, the plan is the best that
	// was found with them. Its inputs keep their limits all the same.
	Iterations int
	Converged  bool
	// Warnings say where the plan did not converge, leaves the range of the
	// training data, or passes the limit of a state.
	Warnings []string
}

const (
	// rangeMargin is the share of the training range by which a plan may pass it unremarked, as a forecast may.
	rangeMargin = 0.1
	// limitMargin is the share of the training range by which a soft limit gives way even where it can be kept.
	limitMargin = 1e-3
)

// result copies the solver's path out.
func (p *planner) result() *Plan {
	s := p.solver
	plan := &Plan{
		Inputs: mat.NewDense(s.Horizon, len(p.inputs), slices.Clone(s.Path.Inputs)), States: mat.NewDense(s.Horizon, len(p.states), nil),
		Cost: s.CostWithinLimits(), Iterations: p.iterations, Converged: p.converged,
	}
	n := len(s.Start)
	for j := range p.states {
		o := p.output(&p.states[j])
		for k := range s.Horizon {
			plan.States.Set(k, j, o.Value(k, s.Path.States[(k+1)*n:][:n]))
		}
	}
	if !plan.Converged {
		cause := "it found no way to improve further, as at a kink of the model; give the inputs limits or weights"
		if p.iterations >= p.effort.Iterations {
			cause = "it was stopped at its bound; allow more iterations"
		}
		plan.warnf("the solve did not converge by iteration %d, so the plan keeps the inputs' limits but may not be the best: %s", p.iterations, cause)
	}
	plan.warnOfRange(p.inputs, plan.Inputs, "give it limits, or a weight")
	plan.warnOfRange(p.states, plan.States, "choose a nearer target, or record data there")
	if c, k, value := firstOutside(p.states, plan.States, func(c *column) Limit { return c.widened(c.limit, limitMargin) }); c != nil {
		plan.warnf("%s is %.4g at step %d, outside its limits of %g to %g, which the plan cannot keep; widen them, or those of the inputs",
			c.name, value, k+1, c.limit.Low, c.limit.High)
	}
	return plan
}

func (p *Plan) warnf(format string, args ...any) {
	p.Warnings = append(p.Warnings, fmt.Sprintf(format, args...))
}

func (p *Plan) warnOfRange(all columns, values *mat.Dense, remedy string) {
	if c, k, value := firstOutside(all, values, (*column).familiar); c != nil {
		p.warnf("the plan leaves the range of the training data at step %d, where %s is %.4g and the data had %.4g to %.4g, so the model is extrapolating; %s",
			k+1, c.name, value, c.seen.Low, c.seen.High, remedy)
	}
}

// familiar is the range in which the model is not extrapolating.
func (c *column) familiar() Limit {
	if c.period > 0 {
		return unlimited
	}
	return c.widened(c.seen, rangeMargin)
}

// widened adds a share of the training range to each side.
func (c *column) widened(l Limit, share float64) Limit {
	margin := 2 * share * c.size()
	return Limit{l.Low - margin, l.High + margin}
}

// firstOutside returns the earliest value that is not allowed, with its column and row, or a nil column.
func firstOutside(all columns, values *mat.Dense, allowed func(*column) Limit) (*column, int, float64) {
	for k := range values.RawMatrix().Rows {
		for j, v := range values.RawRowView(k) {
			if l := allowed(&all[j]); v < l.Low || v > l.High {
				return &all[j], k, v
			}
		}
	}
	return nil, 0, 0
}
