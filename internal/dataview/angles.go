package dataview

import (
	"math"
	"slices"
)

// An Angle is a column that wraps. Its fields are those of koopman.Angle.
type Angle struct {
	Column        int
	Period, Start float64
}

// Angles are in the order of their columns. A view opens each into two columns,
// its cosine and its sine, in which nothing jumps at the seam.
type Angles []Angle

// Split returns the angles among the first so many columns, and the others with their columns counted from there.
func (a Angles) Split(columns int) (before, after Angles) {
	for _, angle := range a {
		if angle.Column < columns {
			before = append(before, angle)
			continue
		}
		angle.Column -= columns
		after = append(after, angle)
	}
	return before, after
}

// Open fills dst with a measured row, each angle as its cosine and its sine.
func (a Angles) Open(dst, measured []float64) {
	OpenEach(a, dst, measured, func(angle Angle, v float64) (float64, float64) {
		sin, cos := math.Sincos(2 * math.Pi * v / angle.Period)
		return cos, sin
	})
}

// Close is the inverse of Open. Each angle lies within a period from its Start.
func (a Angles) Close(dst, opened []float64) {
	CloseEach(a, dst, opened, func(angle Angle, cos, sin float64) float64 {
		turns := math.Atan2(sin, cos)/(2*math.Pi) - angle.Start/angle.Period
		turns -= math.Floor(turns)
		if turns == 1 { // by rounding, from just under 0
			turns = 0
		}
		return angle.Start + turns*angle.Period
	})
}

// circleSlack is how far from 1 the radius of a model's state may be, and still stand for an angle.
const circleSlack = 0.25

// OnCircle reports whether each cosine and sine of an opened row are those of some angle.
func (a Angles) OnCircle(opened []float64) bool {
	for k, angle := range a {
		if math.Abs(math.Hypot(opened[angle.Column+k], opened[angle.Column+k+1])-1) > circleSlack {
			return false
		}
	}
	return true
}

// Near moves each angle of a measured row by whole turns, to where it is nearest to that of another row.
func (a Angles) Near(row, other []float64) {
	for _, angle := range a {
		j := angle.Column
		row[j] = other[j] + math.Remainder(row[j]-other[j], angle.Period)
	}
}

// OpenEach copies something of each measured column to dst, and makes two of each angle's.
func OpenEach[T any](a Angles, dst, measured []T, open func(Angle, T) (cos, sin T)) {
	done := 0
	for k, angle := range a {
		j := angle.Column
		copy(dst[done+k:], measured[done:j])
		dst[j+k], dst[j+k+1] = open(angle, measured[j])
		done = j + 1
	}
	copy(dst[done+len(a):], measured[done:])
}

// CloseEach copies something of each opened column to dst, and makes one of each angle's two.
func CloseEach[T any](a Angles, dst, opened []T, join func(angle Angle, cos, sin T) T) {
	done := 0
	for k, angle := range a {
		j := angle.Column
		copy(dst[done:j], opened[done+k:])
		dst[j] = join(angle, opened[j+k], opened[j+k+1])
		done = j + 1
	}
	copy(dst[done:], opened[done+len(a):])
}

// Names returns the names of the opened columns.
func (a Angles) Names(measured []string) []string {
	names := make([]string, len(measured)+len(a))
	OpenEach(a, names, measured, func(_ Angle, name string) (string, string) { return "cos(" + name + ")", "sin(" + name + ")" })
	return names
}

// Open returns a view of measured columns with those angles opened.
func (v *View) Open(a Angles) *View {
	if len(a) == 0 {
		return v
	}
	kind := v.Kind
	kind.States, kind.Inputs, kind.Units, kind.Angles = v.StateNames(), v.InputNames(), v.Units(), a
	return newView(opened{v, a}, kind)
}

// opened is the data behind a view with angles.
type opened struct {
	*View
	angles Angles
}

func (o opened) StateNames() []string {
	states, _ := o.angles.Split(o.states)
	return states.Names(o.View.StateNames())
}

func (o opened) InputNames() []string {
	_, inputs := o.angles.Split(o.states)
	return inputs.Names(o.View.InputNames())
}

func (opened) Units() []string { return nil }

func (o opened) ReadRows(trajectory, first int, dst []float64) error {
	narrow, wide := o.Width(), o.Width()+len(o.angles)
	rows := len(dst) / wide
	if err := o.View.ReadRows(trajectory, first, dst[:rows*narrow]); err != nil {
		return err
	}
	measured := make([]float64, narrow)
	for i := rows - 1; i >= 0; i-- { // from the end, so that no row is overwritten before it is read
		copy(measured, dst[i*narrow:])
		o.angles.Open(dst[i*wide:][:wide], measured)
	}
	return nil
}

// seamSlack is the share of a turn by which noise may pass the end of the range.
const seamSlack = 0.02

// findAngles returns the columns that have a period. Each starts at minus half a
// turn if the data is written so, and otherwise at zero.
func (v *View) findAngles(periods []float64) (a Angles) {
	if !slices.ContainsFunc(periods, func(period float64) bool { return period > 0 }) {
		return nil
	}
	low, high := make([]float64, v.Width()), make([]float64, v.Width())
	each := max(1, BufferValues/v.Width())
	buffer := make([]float64, each*v.Width())
	for trajectory, length := range v.Lengths() {
		for first := 0; first < length; first += each {
			values := buffer[:min(each, length-first)*v.Width()]
			if v.ReadRows(trajectory, first, values) != nil {
				break // whatever reads the view next reports it
			}
			for k, value := range values {
				j := k % v.Width()
				low[j], high[j] = min(low[j], value), max(high[j], value)
			}
		}
	}
	for j, period := range periods[:min(len(periods), v.Width())] {
		if !(period > 0) {
			continue
		}
		angle := Angle{Column: j, Period: period}
		if low[j] < 0 && high[j] <= (0.5+seamSlack)*period {
			angle.Start = -period / 2
		}
		a = append(a, angle)
	}
	return a
}
