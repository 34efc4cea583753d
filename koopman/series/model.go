package series

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// This file keeps a file readable for a model that was fitted on less than the
// file tells: without its times, or with its columns under other names.

// rankName matches the name that a column without one gets.
var rankName = regexp.MustCompile(`^[xu][1-9]\d*$`)

// keepsModelStep reports whether the model's step holds against times or a step
// that the file only suggests. Such a model had its step from --dt, or had none.
func (r *request) keepsModelStep() bool {
	m := r.model
	return m != nil && m.Step > 0 && !m.Timed && !m.Uneven && m.TimeUnit == ""
}

// unusedTimes words the note on times that keepsModelStep passes over.
func unusedTimes(name string) string {
	return "the model was fitted without times, so those in " + show(name) + " are not used; to use them, name them with --time"
}

// answerToModel makes a table's columns answer to the names of Match.
func (t *table) answerToModel() {
	if t.Match == nil || !t.named {
		return
	}
	wanted := slices.Concat(t.Match.States, t.Match.Inputs)
	isKnown := func(name string) bool { return len(t.withName(name)) > 0 }
	isOwn := func(name string) bool { return !rankName.MatchString(name) }
	asked := slices.Concat(wanted, t.Columns, t.Inputs, t.Angles, []string{t.Time, t.Trajectory})
	if t.commented && t.model != nil && !slices.ContainsFunc(wanted, isOwn) && !slices.ContainsFunc(asked, isKnown) {
		t.note("the model's columns have no names of their own, so they are taken by position")
		for i := range t.all {
			t.all[i].name = ""
			if !t.all[i].suffixed {
				t.all[i].unit = ""
			}
		}
		t.columns = columns{all: t.all}
		return
	}
	for _, name := range wanted {
		if isKnown(name) {
			continue
		}
		// The model's name may end before a #, or with the separator that followed it.
		isMeant := func(c column) bool {
			beforeHash, _, _ := strings.Cut(c.name, " #")
			return c.name != "" && !slices.Contains(wanted, c.name) && (beforeHash == name || c.name == strings.TrimRight(name, ",;"))
		}
		if countFunc(t.all, isMeant) == 1 {
			t.all[slices.IndexFunc(t.all, isMeant)].name = name
			clear(t.index[:])
		}
	}
}

// unnamedByRank returns the column that plan.name calls so in a table that names
// the others, given the columns of data.
func (c *columns) unnamedByRank(name string, data []int) []int {
	if !rankName.MatchString(name) {
		return nil
	}
	rank, err := strconv.Atoi(name[1:])
	if err != nil || rank > len(data) || c.all[data[rank-1]].name != "" {
		return nil
	}
	return data[rank-1 : rank]
}
