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
	timeName = regexp.MustCompile(`^(?:(?:elapsed|sample|sim|local|utc|unix) ?)?(?:t|times?|dates?|date ?time|time ?stamps?|zeit|datum|temps|fecha|tiempo|tempo)` +
		`(?:[ /](s|sec|secs|seconds|ms|us|μs|ns|min|minutes|h|hours|days|years|utc|local))?$`)
	periodName        = regexp.MustCompile(`^(year|yr|month|week|day|hour|minute|second|sec)s?$`)
	trajectoryName    = regexp.MustCompile(`^(traj(ectory|ectories)? ?(id|no|number|index)?|unique id)$`)
	experimentName    = regexp.MustCompile(`^((run|trial|episode|experiment) ?(id|no|number|index)?|(series|item) ?id)$`)
	rowCounterName    = regexp.MustCompile(`^(|#|index|idx|row|sample|unnamed: 0)$`)
	summaryRowName    = regexp.MustCompile(`^((grand )?totals?|sum|mean|average):?$`)
	compactDateName   = regexp.MustCompile(`date|datum|fecha|month|yyyy`)
	measuredUnitShape = regexp.MustCompile(`(?i)^([(\[].*[)\]]|.*[/°%^²³].*|-+|units?|a\.?u\.?|deg ?[cf]?|degrees?|rad|rpm|pp[mb]|psi|db|counts?|` +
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
	return ""
}

// plainTimeUnit returns the usual spelling of a unit of time.
func plainTimeUnit(unit string) string {
	switch strings.TrimSuffix(key(unit), "s") {
	case "sec", "second":
		return "s"
	case "minute":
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

// secondsIn holds the units of time that have a fixed length.
var secondsIn = map[string]float64{"ns": 1e-9, "us": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "hour": 3600, "day": 86400}
