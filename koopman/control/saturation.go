package control

import "github.com/koopnode/koopnode/internal/lift"

// saturation holds the leading entries of a state at the levels that the plant
// cannot pass, such as those of a full and an empty tank. The zero value has none.
type saturation struct {
	low, high []float64
	// leak is the share of an excess that gets past a level. At zero, as in the model, a
	// held state does not answer a small change of input, so no gradient leads off the level.
	leak float64
}

// guidingLeak leaves a gradient that is worth following, while the
// excess stays about that of one step, near to where the model saw data.
const guidingLeak = 0.5

func saturationOf(e *lift.Embedding) saturation {
	if e.Limits == nil {
		return saturation{}
	}
	return saturation{low: e.Limits[:e.Reduced], high: e.Limits[e.States:][:e.Reduced]}
}

// hold returns what entry i of a state becomes if a step would take it to v, and the derivative of that in v.
func (s *saturation) hold(i int, v float64) (held, slope float64) {
	if i >= len(s.low) || s.low[i] <= v && v <= s.high[i] {
		return v, 1
	}
	level := min(max(v, s.low[i]), s.high[i])
	return level + s.leak*(v-level), s.leak
}
