package ndarray

import (
	"errors"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Why a variable that MATLAB saved holds no usable numbers.
var (
	ErrSparse = errors.New("is sparse; convert it with full")
	ErrObject = errors.New("is a table or another object; convert it with table2array or double")
)

// A Variable is a named array, or a list of arrays for a MATLAB cell array.
type Variable struct {
	Name   string
	Arrays []Array
	Err    error // why it holds no usable numbers

	Unit   string
	Axes   []string // equal for axes that variables share; nil if the file does not tell
	IsAxis bool     // whether it holds the coordinates along an axis, not data
	Gaps   bool     // whether NaN stands for an empty value
	IsTime bool     // whether its type or unit says that it holds times
}

// Load reads the numbers of arrays that have not been read yet.
func (v Variable) Load() (err error) {
	for i := range v.Arrays {
		if a := &v.Arrays[i]; a.Data == nil && a.Load != nil && err == nil {
			a.Data, err = a.Load()
		}
	}
	return err
}

// Joined collects the contents of cells, making one list of the arrays that share a name.
type Joined struct {
	Variables []Variable
	index     map[string]int
}

// Add adds the contents of one cell, with a prefix to their names.
func (j *Joined) Add(prefix string, contents []Variable) {
	if j.index == nil {
		j.index = map[string]int{}
	}
	for _, v := range contents {
		v.Name = prefix + v.Name
		i, seen := j.index[v.Name]
		if !seen {
			j.index[v.Name], j.Variables = len(j.Variables), append(j.Variables, v)
			continue
		}
		j.Variables[i].Arrays = append(j.Variables[i].Arrays, v.Arrays...)
		if v.Err != nil {
			j.Variables[i].Err = v.Err
		}
	}
}

// An Attribute is a remark on a variable or a file: text, or a few numbers.
type Attribute struct {
	Text    string
	Numbers []float64
}

// Attributes are those of one variable or file, by name.
type Attributes map[string]Attribute

// Has reports whether there is an attribute of some name.
func (as Attributes) Has(name string) bool {
	_, ok := as[name]
	return ok
}

func (as Attributes) number(name string, otherwise float64) float64 {
	if numbers := as[name].Numbers; len(numbers) == 1 {
		return numbers[0]
	}
	return otherwise
}

// These match the name of a single number that gives the time between samples, or its inverse.
var (
	StepName = regexp.MustCompile(`(?i)^(dt|(?-i:Ts)|delta[ _]?t|time[ _]?step|sampl(e|ing)[ _]?(time|interval|period))$`)
	RateName = regexp.MustCompile(`(?i)^(fs|sampl(e|ing)[ _]?(rate|freq(uency)?))$`)
)

// Steps returns as variables, with a prefix to their names, the attributes that give a step or a rate.
func (as Attributes) Steps(prefix string) (steps []Variable) {
	for _, name := range slices.Sorted(maps.Keys(as)) {
		if v := as.number(name, 0); v > 0 && (StepName.MatchString(name) || RateName.MatchString(name)) {
			steps = append(steps, Variable{Name: prefix + name, Arrays: []Array{{Type: Float64, Data: AppendFloat64(nil, v)}}})
		}
	}
	return steps
}

// netCDFFill is what NetCDF leaves in floats that were never written.
const netCDFFill = 9.9692099683868690e+36

// Follow applies to a variable of one array the attributes of the Climate and
// Forecast conventions: its unit, marks for missing values, packing, and times
// such as "hours since 2000-01-01".
func (v *Variable) Follow(as Attributes) {
	a := &v.Arrays[0]
	v.Unit = strings.TrimSpace(as["units"].Text)
	marks := slices.Concat(as["_FillValue"].Numbers, as["missing_value"].Numbers)
	if v.Axes != nil {
		marks = append(marks, netCDFFill)
	}
	scale, offset := as.number("scale_factor", 1), as.number("add_offset", 0)
	v.Gaps = len(marks) > 0
	if stored := a.Decode; a.Imag == nil && (v.Gaps || scale != 1 || offset != 0) {
		a.Decode = func(b []byte) float64 {
			x := stored(b)
			if slices.ContainsFunc(marks, func(mark float64) bool { return x == mark || x == float64(float32(mark)) }) {
				return math.NaN()
			}
			return x*scale + offset
		}
	}
	unit, since, isTime := strings.Cut(v.Unit, " since ")
	if !isTime {
		return
	}
	v.Unit, v.IsTime = unit, true
	origin, known := parseOrigin(since)
	seconds := secondsIn[strings.TrimSuffix(strings.ToLower(unit), "s")]
	realDays := slices.Contains([]string{"", "standard", "gregorian", "proleptic_gregorian"}, strings.ToLower(as["calendar"].Text))
	if decode := a.Decode; known && seconds > 0 && realDays {
		a.Date = func(b []byte) (time.Time, bool) {
			const longest = 3e11 // seconds in 10,000 years
			elapsed := decode(b) * seconds
			whole := math.Floor(elapsed)
			return time.Unix(origin.Unix()+int64(whole), int64(math.Round((elapsed-whole)*1e6))*1e3).UTC(), math.Abs(elapsed) < longest
		}
	}
}

var (
	secondsIn   = map[string]float64{"nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "second": 1, "minute": 60, "hour": 3600, "day": 86400}
	originShape = regexp.MustCompile(`^(\d{4})-(\d\d?)-(\d\d?)(?:[ T](\d\d?):(\d\d?)(?::(\d\d?))?)?`)
)

// parseOrigin reads a date of the Gregorian calendar, with or without a time of day.
func parseOrigin(text string) (time.Time, bool) {
	m := originShape.FindStringSubmatch(strings.TrimSpace(text))
	var n [7]int
	for i, digits := range m {
		n[i], _ = strconv.Atoi(digits)
	}
	return time.Date(n[1], time.Month(n[2]), n[3], n[4], n[5], n[6], 0, time.UTC), n[1] > 1582
}
