package series

import (
	"cmp"
	"fmt"
	"math"
)

// A step is the time between rows. Its zero value is a step that is unknown.
type step struct {
	size   float64
	doubt  float64 // how far off the size may be, as a share of it
	unit   string
	source string
}

// in returns the size in another unit, or as it is if the two cannot be compared.
func (s step) in(unit string) float64 {
	switch from, to := secondsIn[s.unit], secondsIn[unit]; {
	case from > 0 && to > 0:
		return s.size * from / to
	case s.unit == "month" && unit == "year":
		return s.size / 12
	case s.unit == "year" && unit == "month":
		return s.size * 12
	}
	return s.size
}

// comparable reports whether a step can be given in a unit. Months and working
// days have no fixed length.
func (s step) comparable(unit string) bool {
	counted := func(unit string) bool { return unit == "month" || unit == workingDay }
	return s.unit == unit || !(counted(s.unit) && (secondsIn[unit] > 0 || counted(unit)) || counted(unit) && secondsIn[s.unit] > 0)
}

func (s step) agrees(size float64, unit string) bool {
	return s.comparable(unit) && math.Abs(s.in(unit)-size) <= (sameRate+s.doubt)*size
}

// isMeanOfMonths reports whether a step of months lasts, on average, a time in a unit of fixed length.
func (s step) isMeanOfMonths(size float64, unit string) bool {
	const daysInMonth = 365.2425 / 12
	return s.unit == "month" && secondsIn[unit] > 0 && step{size: s.size * daysInMonth, unit: "day"}.agrees(size, unit)
}

// settleStep sets the step of d from the first that tells one: --dt, the file
// itself, Match, the files before. All that tell one must agree, but --dt overrides the file,
// and runs at different rates make the data uneven where that may be.
func (r *request) settleStep(d *description, own step, dated bool) error {
	if r.Step > 0 {
		if own.size > 0 && !own.agrees(r.Step, own.unit) {
			d.notes = append(d.notes, fmt.Sprintf("--dt %v replaces the step of %s %s", r.Step, spellStep(own.size, own.unit), own.source))
			own.unit = ""
		}
		own = step{size: r.Step, unit: own.unit, source: "from --dt"}
	}
	if r.Every > 1 && own.size > 0 {
		own.size *= float64(r.Every)
		own.size = shortest(own.size, 4e-16*own.size)
	}
	if !finite(own.size) {
		return fmt.Errorf("the step times --every %d is too large a number; give a smaller --dt", r.Every)
	}
	if m := r.Match; m != nil && m.Step > 0 && (m.Step != 1 || m.TimeUnit != "" || m.Uneven) {
		if own.size == 0 && m.Uneven && m.Timed && d.reading.Time == "" && !r.InputsOnly {
			d.notes = append(d.notes, fmt.Sprintf("there are no times, so the rows are taken to be %s apart, as was typical in training; give --time or --dt if they are not",
				spellStep(m.Step, m.TimeUnit)))
		}
		// A step without a unit for data with dates was set by --dt.
		if own.size == 0 || dated && m.TimeUnit == "" && r.Step == 0 || !m.Uneven && own.isMeanOfMonths(m.Step, m.TimeUnit) {
			own = step{size: m.Step, unit: m.TimeUnit, source: "as " + r.matched}
		} else if m.Uneven && own.comparable(m.TimeUnit) {
			d.uneven = !own.agrees(m.Step, m.TimeUnit)
			own.size, own.unit = own.in(m.TimeUnit), cmp.Or(m.TimeUnit, own.unit)
		} else if !own.agrees(m.Step, m.TimeUnit) {
			return fmt.Errorf("the step is %s (%s), but %s has %s; thin finer data with --every, or give --dt if only the unit differs",
				spellStep(own.size, own.unit), own.source, r.matched, spellStep(m.Step, m.TimeUnit))
		}
	}
	if e := r.earlier; e != nil && e.stepSource != "" {
		if own.size == 0 {
			own = step{size: e.step, unit: e.timeUnit, source: e.stepSource}
		} else if !own.agrees(e.step, e.timeUnit) && r.mayBeUneven() && own.comparable(e.timeUnit) {
			d.uneven = true
			if !e.uneven && r.model == nil {
				d.notes = append(d.notes, fmt.Sprintf("the step is %s, but %s has %s, so each row keeps its own time; give --dt if only the unit differs",
					spellStep(own.size, own.unit), show(e.files[0]), spellStep(e.step, e.timeUnit)))
			}
		} else if !own.agrees(e.step, e.timeUnit) {
			return fmt.Errorf("the step is %s, but %s has %s; resample one of them, or give --dt if only the unit differs",
				spellStep(own.size, own.unit), show(e.files[0]), spellStep(e.step, e.timeUnit))
		}
	}
	if own.size == 0 {
		own = step{size: 1}
	}
	d.step, d.timeUnit, d.stepSource = own.size, own.unit, own.source
	return nil
}
