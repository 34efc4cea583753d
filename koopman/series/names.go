package series

import (
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

var (
	bracketed = regexp.MustCompile(`^(.*?\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])$`)

	// These match a name's key.
	timeName = regexp.MustCompile(`^(?:(?:elapsed|sample|sim|local|utc|unix) ?)?(?:t|times?|dates?|date ?time|time ?stamps?|zeit|datum|temps|fecha|tiempo|tempo|x value)` +
		`(?:[ /.]+(s|sec|secs|seconds|ms|us|μs|ns|ps|min|minutes|h|hours|days|years|utc|local)\.?)?$`)
	timeWord       = regexp.MustCompile(`(^|[^a-z])(zeit|elapsed|millis|micros|(milli|micro|nano)?seconds|[mun]?secs|([mun]|nano)sec|stamp|epoch|unix|ticks?|m?jd)([^a-z]|$)|time|^(ms|us|ts|index level \d+)$`)
	periodName     = regexp.MustCompile(`^(year|yr|month|week|day|hour|minute|second|sec)s?$`)
	weekdayName    = regexp.MustCompile(`^(week ?day|day ?of ?(the )?week|dow)$`)
	trajectoryName = regexp.MustCompile(`^(traj(ectory|ectories)? ?(id|no|number|index)?|unique id)$`)
	experimentName = regexp.MustCompile(`^((run|trial|episode|experiment) ?(id|no|number|index)?|(series|item) ?id)$`)
	indexName      = regexp.MustCompile(`^(unnamed: \d+(\.\d+)?( level \d+)?|(index )?level \d+|\.\.\.1|row ?names)$`)
	rowCounterName = regexp.MustCompile(`^(#|index|idx|row|sample)$`)
	counterName    = regexp.MustCompile(`^(#|[nki]|no\.?|nr\.?|id|obs|.* (id|no\.?|nr\.?|index|number|counter)|index|idx|(.*\.)?seq(uence)?|count(er)?|(time ?)?steps?|iter(ations?)?|n?cycle|(row|sample|scan|record|point|frame|line)s? ?(#|no\.?|nr\.?|number|index|id)?)$`)
	counterUnit    = regexp.MustCompile(`^(sequence|rn)$`)
	// stateName matches what is a state even if it rises as evenly as time.
	stateName         = regexp.MustCompile(`^[a-z]\d*$|angle|theta|phi|phase|pos|dist|ramp`)
	summaryRowName    = regexp.MustCompile(`^((grand )?totals?|sum|summe|mean|average|avg|median|min(imum)?|max(imum)?|st\.? ?d(ev)?\.?|sd|count|gesamt|mittelwert|durchschnitt|totale|moyenne|promedio):?$`)
	compactDateName   = regexp.MustCompile(`date|datum|fecha|month|yyyy`)
	measuredUnitShape = regexp.MustCompile(`(?i)^([(\[].*[)\]]|.*[/°%^²³].*|-+|units?|values?|sequence|ts|rn|a\.?u\.?|deg ?[cf]?|degrees?|rad|rpm|pp[mb]|psi|db|counts?|` +
		`(sec|second|min|minute|hr|hour|day|year|volt|amp|metre|meter)s?|celsius|kelvin|utc|yyyy.*|hh:mm.*|[kmcµμun]?(m|g|s|a|v|w|wh|n|nm|j|hz|pa|bar|l|mol|ohm|ω)|hpa|[hkcf])$`)
)

// key returns the form in which names are compared: without letter case, and
// with spaces for underscores.
func key(name string) string {
	return strings.Join(strings.FieldsFunc(strings.ToLower(norm.NFKC.String(name)), func(r rune) bool {
		return r == '_' || unicode.IsSpace(r)
	}), " ")
}

// splitUnit parts "speed (m/s)" into "speed" and "m/s". An index, as in x(1), is no unit.
func splitUnit(name string) (stem, unit string) {
	if m := bracketed.FindStringSubmatch(norm.NFKC.String(name)); m != nil && strings.Trim(m[2]+m[3], "0123456789, ") != "" {
		return m[1], strings.TrimSpace(m[2] + m[3])
	}
	return name, ""
}

// stemKey returns the key of a name without its unit.
func stemKey(name string) string {
	stem, _ := splitUnit(name)
	return key(stem)
}

// timeUnitOf returns the unit that a time column's name implies, or "".
func timeUnitOf(name string) string {
	if m := timeName.FindStringSubmatch(stemKey(name)); m != nil && m[1] != "utc" && m[1] != "local" {
		return m[1]
	}
	if periodName.MatchString(stemKey(name)) {
		return stemKey(name)
	}
	for word := range strings.FieldsSeq(stemKey(name)) {
		if isTimeUnit(word) && len(word) > 1 {
			return word
		}
	}
	return ""
}

// plainTimeUnit returns the usual spelling of a unit of time.
func plainTimeUnit(unit string) string {
	switch strings.TrimSuffix(key(unit), "s") {
	case "sec", "second":
		return "s"
	case "milli", "millisecond", "msec":
		return "ms"
	case "micro", "microsecond":
		return "us"
	case "nanosecond":
		return "ns"
	case "minute", "min":
		return "min"
	case "h", "hr", "hour":
		return "hour"
	case "d", "day":
		return "day"
	case "month":
		return "month"
	case "yr", "year":
		return "year"
	}
	return unit
}

func isTimeUnit(unit string) bool {
	unit = plainTimeUnit(unit)
	return secondsIn[key(unit)] > 0 && unit != "S" || unit == "year" || unit == "month"
}

// secondsIn holds the units of time that have a fixed length.
var secondsIn = map[string]float64{"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "hour": 3600, "day": 86400}
