package series

import (
	"context"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// These match the key of a column's name and unit.
var (
	inDegrees = regexp.MustCompile(`°|\bdeg(rees?)?\b`)
	inRadians = regexp.MustCompile(`\brad(ians?)?\b`)
)

// turns are the periods that a column's range can show, the smaller first.
var turns = [2]float64{2 * math.Pi, 360}

// turnSlack is the share of a turn by which rounding and noise may pass its ends.
const turnSlack = 0.02

// WithAngles returns s with a period for each state and then each input: 2π or
// 360 for an angle, and 0 for any other column. The two Sets share their values.
func (s *Set) WithAngles(periods ...float64) (*Set, error) {
	if len(periods) != s.width() {
		return nil, fmt.Errorf("series: %s for %s and %s", count(len(periods), "period"), count(len(s.states), "state"), count(len(s.inputs), "input"))
	}
	if j := slices.IndexFunc(periods, func(p float64) bool { return p < 0 || !finite(p) }); j >= 0 {
		return nil, fmt.Errorf("series: column %d has the period %v; it must be positive, or 0 for no angle", j, periods[j])
	}
	out := *s
	out.periods = nil
	if slices.Max(periods) > 0 {
		out.periods = slices.Clone(periods)
	}
	return &out, nil
}

// findAngles marks the angles that the options list, and suggests others unless a model has settled them.
func (s *Set) findAngles(ctx context.Context, opts Options) error {
	if opts.InputsOnly || opts.Match != nil && len(opts.Angles) == 0 {
		return nil
	}
	least, greatest, err := Ranges(ctx, s)
	if err == nil && len(opts.Angles) > 0 {
		err = s.markAngles(opts.Angles, least, greatest)
	}
	if err == nil && opts.Match == nil {
		s.suggestAngles(least, greatest)
	}
	return err
}

// markAngles sets the periods of the columns that Options.Angles lists.
func (s *Set) markAngles(specs []string, least, greatest []float64) error {
	c, units := columns{named: true}, s.Units()
	for j, name := range slices.Concat(s.states, s.inputs) {
		c.all = append(c.all, column{name: name, unit: units[j]})
	}
	s.periods = make([]float64, s.width())
	for _, spec := range specs {
		var given float64
		if name, number, ok := strings.Cut(spec, "="); ok && len(c.withName(spec)) == 0 {
			given, _ = strconv.ParseFloat(strings.TrimSpace(number), 64)
			if !(given > 0) || !finite(given) {
				return fmt.Errorf("--angles %s gives no period; write a positive number, as in %s=360", show(spec), show(name))
			}
			spec = name
		}
		found, err := c.find("--angles", spec)
		if err != nil {
			return err
		}
		for _, j := range found {
			s.periods[j] = given
			if given == 0 {
				s.periods[j], err = s.periodOf(c.all[j], least[j], greatest[j])
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// periodOf tells an angle's period from its unit, or else from its range.
func (s *Set) periodOf(col column, least, greatest float64) (float64, error) {
	switch text := key(col.name + " " + col.unit); {
	case inDegrees.MatchString(text):
		return 360, nil
	case inRadians.MatchString(text):
		return 2 * math.Pi, nil
	}
	name := show(col.name)
	for k, turn := range turns {
		if max(-least, greatest) <= (1+turnSlack)*turn {
			s.notes = append(s.notes, fmt.Sprintf("%s runs from %.4g to %.4g and is taken to be in %s; --angles %s=PERIOD sets another period",
				name, least, greatest, [2]string{"radians", "degrees"}[k], name))
			return turn, nil
		}
	}
	return 0, fmt.Errorf("%s runs from %.4g to %.4g, which does not show its period; give it, as in --angles %s=360", name, least, greatest, name)
}

// suggestAngles adds a note if states that are not marked as angles seem to wrap.
func (s *Set) suggestAngles(least, greatest []float64) {
	if s.frame != nil || s.pairs != nil {
		return
	}
	var names []string
	for j, name := range s.states {
		wraps := func(turn float64) bool {
			slack := turnSlack * turn
			within := least[j] >= -slack && greatest[j] <= turn+slack || max(-least[j], greatest[j]) <= turn/2+slack
			return within && greatest[j]-least[j] > 0.75*turn && s.wraps(j, turn)
		}
		if (s.periods == nil || s.periods[j] == 0) && slices.ContainsFunc(turns[:], wraps) {
			names = append(names, name)
		}
	}
	if names != nil {
		s.notes = append(s.notes, fmt.Sprintf("values jump by a full turn in %s; for angles, give --angles %s", list(names), show(strings.Join(names, ","))))
	}
}

// wraps reports whether a column moves in small steps on a circle, and some of
// them cross the circle's seam.
func (s *Set) wraps(j int, turn float64) bool {
	var steps, jumps, travel float64
	for i, n := range s.lengths {
		for k := 1; k < n; k++ {
			d := math.Abs(s.row(i, k)[j] - s.row(i, k-1)[j])
			if d > 0.75*turn {
				jumps++
			}
			steps, travel = steps+1, travel+min(d, math.Abs(turn-d))
		}
	}
	return jumps > 0 && travel/steps < turn/6 // values at random travel a quarter turn
}
