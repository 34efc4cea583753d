package report

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"

	"github.com/koopnode/koopnode/koopman"
)

// number writes three digits, or a dash for a value that is not finite.
func number(v float64) string { return digits(v, 3) }

func digits(v float64, n int) string {
	if math.IsNaN(v) || math.IsInf(v, 0) {
		return "–"
	}
	s := strconv.FormatFloat(v, 'g', n, 64)
	if size := math.Abs(v); size >= math.Pow10(n)-1 && size < 1e6 {
		s = strconv.FormatFloat(v, 'f', 0, 64)
	}
	return strings.NewReplacer("e+0", "e", "e+", "e", "e-0", "e−", "-", "−").Replace(s)
}

func counted(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	if stem, ok := strings.CutSuffix(noun, "ry"); ok {
		noun = stem + "rie"
	}
	return fmt.Sprint(n, " ", noun, "s")
}

// list leaves out the middle of a long list.
func list(names []string) string {
	switch n := len(names); {
	case n == 0:
		return "none"
	case n > 12:
		return fmt.Sprintf("%s, …, %s (%d)", strings.Join(names[:3], ", "), names[n-1], n)
	}
	return strings.Join(names, ", ")
}

// sentence gives a note a capital and a full stop.
func sentence(note string) string {
	runes := []rune(strings.TrimSuffix(note, ".") + ".")
	runes[0] = unicode.ToUpper(runes[0])
	return string(runes)
}

// units names the axes of a model's figures.
type units struct{ koopman.Schema }

// timed reports whether the data told its time step.
func (u units) timed() bool { return u.TimeStep != 1 || u.TimeUnit != "" }

// timeUnit is in the plural.
func (u units) timeUnit() string {
	switch u.TimeUnit {
	case "":
		if u.timed() {
			return "time units"
		}
		return "steps"
	case "hour", "day", "month":
		return u.TimeUnit + "s"
	}
	return u.TimeUnit
}

func (u units) timeAxis(name string) string { return name + " (" + u.timeUnit() + ")" }

// span spells a number of steps, with the time that they take.
func (u units) span(steps int) string {
	if !u.timed() {
		return counted(steps, "step")
	}
	return counted(steps, "step") + " (" + u.duration(float64(steps)*u.TimeStep, 3) + ")"
}

func (u units) duration(time float64, precision int) string {
	unit := u.timeUnit()
	if time == 1 && unit != u.TimeUnit {
		unit = strings.TrimSuffix(unit, "s")
	}
	return digits(time, precision) + " " + unit
}

// times returns those of n steps from step first on.
func (u units) times(first, n int) []float64 {
	times := make([]float64, n)
	for i := range times {
		times[i] = float64(first+i) * u.TimeStep
	}
	return times
}

func (u units) state(j int) string {
	name := u.States[j]
	if j >= len(u.Units) || u.Units[j] == "" || strings.HasSuffix(name, u.Units[j]+")") || strings.HasSuffix(name, u.Units[j]+"]") {
		return name
	}
	return name + " (" + u.Units[j] + ")"
}

// field adds to a name the unit that all states share, if there is one.
func (u units) field(name string) string {
	if len(u.Units) < len(u.States) || u.Units[0] == "" {
		return name
	}
	for j := range u.States {
		if u.Units[j] != u.Units[0] {
			return name
		}
	}
	return name + " (" + u.Units[0] + ")"
}
