package main

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestIdleFlagsGetOneNote(t *testing.T) {
	withSpiral(t)
	const fit = "fit spiral.csv --out new --delays 0 --ridge 1e-6 --dictionary "
	const brief = " --iterations 1 --width 4 --features 2"
	note := regexp.MustCompile(`(?m)^note: (.*) do(?:es)? not apply`)
	for line, want := range map[string]string{
		fit + "dmd --horizon 3 --stable":                                "",
		fit + "dmd --width 8 --rtol 1e-3 --degree 2 --seed 1 --width 9": "--degree --rtol --seed --width",
		fit + "dmd --validation 0 --horizon 3 --loss linear":            "--horizon --loss",
		fit + "poly --degree 2 --features 5 --iterations 9":             "--features --iterations",
		fit + "rbf --features 5 --seed 1 --no-saturation":               "--no-saturation",
		fit + "mlp --solver rk4 --field-width 4" + brief:                "--field-width --solver",
		fit + "node --solver rk4 --atol 1e-3" + brief:                   "--atol",
		fit + "node --atol 1e-3 --no-saturation" + brief:                "",
		fit + "node --loss linear --no-saturation" + brief:              "--no-saturation",
		"predict m spiral.csv --steps 1 --modes 1 --future spiral.csv":  "--future",
		"spectrum m --seed 1 --rows 5:":                                 "--rows --seed",
		"spectrum m spiral.csv --seed 1 --bags 2 --rows 5:":             "",
		"export m --modes modes.csv --grid 5 --every 2":                 "--every --grid",
		"export m --pseudospectrum grid.csv --grid 5":                   "",
	} {
		var got []string
		for _, found := range note.FindAllStringSubmatch(succeed(t, line).log, -1) {
			got = append(got, regexp.MustCompile(`--[a-z-]+`).FindAllString(found[1], -1)...)
		}
		slices.Sort(got)
		if strings.Join(got, " ") != want {
			t.Errorf("%s: there are notes on %v, want %q", line, got, want)
		}
	}
	mentions(t, succeed(t, "export m spiral.csv --modes modes.csv").log, "spiral.csv is ignored")
}

// A need that no command requires would let its flags be ignored in silence again.
func TestEveryNeedIsRequired(t *testing.T) {
	var source string
	for _, name := range matching("*.go") {
		source += content(t, name)
	}
	for _, command := range commandTree() {
		for _, flag := range command.Flags {
			for _, need := range needsOf(flag) {
				if !strings.Contains(source, `c.require("`+need+`"`) {
					t.Errorf("%s --%s needs %q, which nothing requires", command.Name, flag.Name, need)
				}
			}
		}
	}
}
