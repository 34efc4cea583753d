package main

import (
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// No flag is ignored in silence. One that applies only in some cases names what
// it depends on in a tag, such as needs:"network" or needs:"node,adaptive", and
// its command calls console.require for each need once it knows the case.

// needsOf returns what a flag depends on. All data flags need "files".
func needsOf(flag *kong.Flag) []string {
	needs := strings.FieldsFunc(flag.Tag.Get("needs"), func(r rune) bool { return r == ',' })
	if flag.Group != nil && flag.Group.Key == "Data" {
		needs = append(needs, "files")
	}
	return needs
}

// givenFlags returns the flags on the command line, each once.
func givenFlags(parsed *kong.Context) (flags []*kong.Flag) {
	for _, step := range parsed.Path {
		if step.Flag != nil && !slices.Contains(flags, step.Flag) {
			flags = append(flags, step.Flag)
		}
	}
	return flags
}

// require prints a note, unless the need is met, on the given flags that have
// it. The reason follows "since". No flag gets a second note.
func (c *console) require(need string, met bool, reason string) {
	if met {
		return
	}
	var idle []string
	var rest []*kong.Flag
	for _, flag := range c.given {
		if slices.Contains(needsOf(flag), need) {
			idle = append(idle, "--"+flag.Name)
		} else {
			rest = append(rest, flag)
		}
	}
	c.given = rest
	switch last := len(idle) - 1; {
	case last == 0:
		c.notef("note: %s does not apply and is ignored, since %s", idle[0], reason)
	case last > 0:
		c.notef("note: %s and %s do not apply and are ignored, since %s", strings.Join(idle[:last], ", "), idle[last], reason)
	}
}
