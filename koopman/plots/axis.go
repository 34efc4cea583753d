package plots

import (
	"math"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
)

// huge is the largest size that is drawn. Differences of such values do not overflow.
const huge = 1e150

// An axis maps values to the fractions 0 to 1. Its range, low to high, is in
// decades if it is logarithmic, and is empty until a value is included.
type axis struct {
	label     string
	log       bool
	whole     bool // ticks only at whole numbers
	downward  bool // ticks rise from the far end, as the rows of a picture do
	names     []string
	low, high float64
	filled    bool
}

// position returns v in the units of the range, or NaN if it cannot be shown.
func (a axis) position(v float64) float64 {
	switch {
	case !(math.Abs(v) <= huge), a.log && v < 1/huge:
		return math.NaN()
	case a.log:
		return math.Log10(v)
	}
	return v
}

func (a axis) fraction(v float64) float64 { return (a.position(v) - a.low) / (a.high - a.low) }

func (a *axis) include(values ...float64) {
	for _, v := range values {
		switch p := a.position(v); {
		case math.IsNaN(p):
		case a.filled:
			a.low, a.high = min(a.low, p), max(a.high, p)
		default:
			a.low, a.high, a.filled = p, p, true
		}
	}
}

// followed returns the axis widened for some forecasts. One that strays far
// from the range widens it only a little, so that it does not flatten the truth.
func (a axis) followed(forecasts [][]float64) axis {
	wide, truth := a, a.padded(0)
	length := truth.high - truth.low
	for _, values := range forecasts {
		with := a
		with.include(values...)
		if a.filled && with.high-with.low > 3*length {
			with.low, with.high = max(with.low, truth.low-length/5), min(with.high, truth.high+length/5)
		}
		if with.filled {
			wide.include(with.low, with.high)
		}
	}
	return wide
}

// padded returns the axis with a range that is not empty, and a margin of that share on each side.
func (a axis) padded(share float64) axis {
	size := max(math.Abs(a.low), math.Abs(a.high))
	if a.high-a.low <= max(1e-12*size, 1/huge) || a.log && a.high-a.low < 1e-6 {
		half := 0.1 * size
		if a.log || size < 1/huge {
			half = 0.5
		}
		if a.whole && !a.log {
			half = max(half, 1)
		}
		a.low, a.high = a.low-half, a.high+half
	}
	margin := share * (a.high - a.low)
	a.low, a.high = a.low-margin, a.high+margin
	return a
}

// ticks returns up to about n ticks, at fractions of the axis.
func (a axis) ticks(n int) (ticks []plot.Tick) {
	add := func(position float64, label string) {
		if t := (position - a.low) / (a.high - a.low); t > -1e-9 && t < 1+1e-9 {
			if a.downward {
				t = 1 - t
			}
			ticks = append(ticks, plot.Tick{Value: min(max(t, 0), 1), Label: label})
		}
	}
	switch {
	case a.names != nil:
		for i, name := range a.names {
			add(float64(i+1), name)
		}
	case !a.log:
		for _, v := range roundValues(a.low, a.high, n, a.whole) {
			add(v, number(v))
		}
	case a.high-a.low < 0.8:
		for _, v := range roundValues(math.Pow(10, a.low), math.Pow(10, a.high), n-1, a.whole) {
			add(a.position(v), number(v))
		}
	default:
		decades := a.high - a.low
		every := int(math.Ceil(decades / float64(n)))
		for e := int(math.Floor(a.low)); float64(e) <= a.high; e++ {
			for m := 1; m < 10 && (m == 1 || decades < 6); m++ {
				v, label := float64(m)*math.Pow10(e), ""
				if m == 1 && e%every == 0 || (m == 2 || m == 5) && 2.5*decades <= float64(n) || m == 3 && decades < 2 && 2.5*decades > float64(n) {
					label = number(v)
				}
				add(math.Log10(v), label)
			}
		}
	}
	return ticks
}

// roundValues returns the multiples, between low and high, of a step that is 1, 2 or 5 times a power of ten.
func roundValues(low, high float64, n int, whole bool) (values []float64) {
	rough := (high - low) / float64(max(n, 2))
	step := math.Pow10(int(math.Floor(math.Log10(rough))))
	for _, m := range []float64{1, 2, 5, 10} {
		if m*step >= 0.9*rough {
			step *= m
			break
		}
	}
	if whole {
		step = max(step, 1)
	}
	first := math.Ceil(low/step - 1e-9)
	for i := range 3*n + 3 {
		if v := (first + float64(i)) * step; v <= high+1e-9*step {
			values = append(values, v)
		}
	}
	return values
}

// number writes a round value briefly, with a true minus sign.
func number(v float64) string {
	v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'e', 13, 64), 64)
	if v == 0 {
		return "0"
	}
	s := strconv.FormatFloat(v, 'f', -1, 64)
	if size := math.Abs(v); size < 1e-4 || size >= 1e6 {
		s = strings.NewReplacer("e+0", "e", "e+", "e", "e-0", "e-").Replace(strconv.FormatFloat(v, 'e', -1, 64))
	}
	return strings.ReplaceAll(s, "-", "−")
}

// linspace returns n values from low to high, which are exactly symmetric if low is −high.
func linspace(low, high float64, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = (low+high)/2 + (high-low)/2*(float64(2*i-(n-1))/float64(max(n-1, 1)))
	}
	return values
}
