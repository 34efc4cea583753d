package series

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/koopnode/koopnode/koopman/series/internal/cell"
	"github.com/koopnode/koopnode/koopman/series/internal/delimited"
)

// This file reads what stands above a table: settings, and names in comments.

var (
	// setting matches a step or a rate: its name, a unit in brackets, its value, what
	// would make that a date or a time of day, and a unit.
	setting = regexp.MustCompile(`(?i)(?:^|[^a-z])(?:(dt|delta[ _]?[tx]|[tx]inc|x?[ _]?increment|^interval|time[ _]?(?:step|increment|interval)|(?:sampl(?:e|ing)|scan|log(?:ging)?)[ _]?(?:interval|period|time))|` +
		`(fs|(?:sampl(?:e|ing)|scan|data|frame)[ _]?(?:rate|freq(?:uency)?)))` +
		`\s*(?:[(\[]([^)\]]*)[)\]])?[\s:=,;]*(?:[a-z]+\d:)?(\d*[.,]?\d+(?:e[-+]?\d+)?)([-:/.]\d)?\s*([a-zμµ/]*)`)
	thousandsOrDecimals = regexp.MustCompile(`^[1-9]\d{0,2},\d{3}$`)
	hertz               = regexp.MustCompile(`^([kKMG]?)(?i:hz|sa?/s|sps|fps|samples/s)$`)

	// Grace, which GROMACS writes for, names the first column and then each of the others.
	graceName = regexp.MustCompile(`^\s*(?:xaxis\s+label|s\d+\s+legend)\s+"(.*)"`)

	wideGap   = regexp.MustCompile(`\s{2,}|\t`)
	listMark  = regexp.MustCompile(`\s*[,;|]\s*`)
	listTitle = regexp.MustCompile(`(?i)^\s*((columns?|fields|variables)\s*[:=]|!\s*fields\s)`)
)

// findSetting takes the step from a line above the table, unless an earlier line gave it.
func (t *table) findSetting(text string, line int) {
	const longest = 1000
	m := setting.FindStringSubmatch(text[:min(len(text), longest)])
	if m == nil || t.declared.size > 0 || m[5] != "" || thousandsOrDecimals.MatchString(m[4]) {
		return
	}
	size, _ := strconv.ParseFloat(strings.Replace(m[4], ",", ".", 1), 64)
	s, unit := step{size: size, source: "from " + t.place(line)}, cmp.Or(m[3], m[6])
	if prefix := hertz.FindStringSubmatch(unit); m[2] != "" && prefix != nil {
		s.size, s.unit = 1/(size*map[string]float64{"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}[prefix[1]]), "s"
	} else if m[2] != "" && !isTimeUnit(unit) {
		s.size = 1 / size
	} else if isTimeUnit(unit) {
		s.unit = plainTimeUnit(key(unit))
	}
	if s.size > 0 && finite(s.size) {
		t.declared = s
	}
}

// findSettings looks for the step in comments, in the rows above the data, and
// beside the table, where it may stand under or next to its name.
func (t *table) findSettings(above []line, header, units *cell.Row) {
	const besideRows = 20
	for _, row := range t.comments {
		t.findSetting(strings.Join(texts(row), " "), row.Line)
	}
	for _, l := range slices.Concat(above, t.sample[:min(len(t.sample), besideRows)]) {
		if (l.Row != header || slices.Contains(l.Raw, '=')) && l.Len() < 1000 {
			t.findSetting(strings.Join(texts(l.Row), " "), l.Line)
		}
	}
	for i := 0; header != nil && units != nil && i < header.Len(); i++ {
		if cell.KindOf(units.At(i)) == cell.Number && string(units.At(i)) != "1" {
			t.findSetting(cell.Text(header.At(i))+" "+cell.Text(units.At(i)), units.Line)
		}
	}
}

func texts(row *cell.Row) []string {
	all := make([]string, row.Filled())
	for i := range all {
		all[i] = cell.Text(row.At(i))
	}
	return all
}

func rowOf(names []string) *cell.Row {
	row := &cell.Row{}
	for _, name := range names {
		row.Append([]byte(name))
	}
	return row
}

// resplit parts a line of names into as many as the table has columns, where its
// own separator does not: at commas, at wide gaps, or at spaces that no unit follows.
// It returns nil if none of these fits.
func resplit(row *cell.Row, columns int) *cell.Row {
	text := strings.TrimSpace(strings.ReplaceAll(listTitle.ReplaceAllString(cell.Text(row.Raw), ""), `"`, ""))
	var glued []string
	for word := range strings.FieldsSeq(text) {
		if len(glued) > 0 && (word[0] == '(' || word[0] == '[') {
			glued[len(glued)-1] += " " + word
		} else {
			glued = append(glued, word)
		}
	}
	for _, names := range [][]string{listMark.Split(text, -1), wideGap.Split(text, -1), glued} {
		if len(names) == columns && columns > 1 {
			return rowOf(names)
		}
	}
	return nil
}

// listedNames returns the names that a line such as "Variables = t, x" lists, or nil.
func (b body) listedNames(above []line) *cell.Row {
	rows := slices.Clone(b.comments)
	for _, l := range above {
		rows = append(rows, l.Row)
	}
	for _, row := range rows {
		if listTitle.Match(row.Raw) {
			return resplit(row, b.cells)
		}
	}
	return nil
}

// commentedNames finds a header in the last comments, where numpy.savetxt puts it.
func (b body) commentedNames() (header, units *cell.Row) {
	width := b.sample[0].Filled()
	fits := func(row *cell.Row) bool {
		return row != nil && !b.hasValue(row) && row.Filled() == width && (b.cells > 1 || !strings.Contains(string(row.At(0)), " "))
	}
	var legends []string
	var last []*cell.Row // the last two that are no mere rule
	for _, row := range b.comments {
		if m := graceName.FindSubmatch(row.Raw); m != nil {
			legends = append(legends, string(m[1]))
		}
		if strings.Trim(string(row.Raw), " \t-=#*,;") == "" {
			continue
		}
		if !fits(row) || b.separator == delimited.Spaces && listMark.Match(row.Raw) {
			row = cmp.Or(resplit(row, width), row)
		}
		last = append(last[max(0, len(last)-1):], row)
	}
	switch n := len(last); {
	case len(legends) == width:
		return rowOf(legends), nil
	case n == 2 && fits(last[0]) && fits(last[1]) && b.isUnits(last[1]):
		return last[0], last[1]
	case n > 0 && fits(last[n-1]):
		return last[n-1], nil
	}
	return nil, nil
}

// findNamesAboveData finds the header from below, for a preamble whose settings
// look like a header and rows. It returns a nil header if there is none.
func (b body) findNamesAboveData() (header, units *cell.Row, start int) {
	const surelyData = 3 // rows in a row
	for run := 0; run < surelyData; start++ {
		if start == len(b.sample) {
			return nil, nil, 0
		}
		run++
		if !b.isPlainData(b.sample[start].Row) {
			run = 0
		}
	}
	start -= surelyData
	top := start
	for ; top > 0; top-- {
		if values, words, _ := b.tally(b.sample[top-1].Row); values > 0 || words == 0 {
			break
		}
	}
	block := b.sample[top:start]
	isTimed := func(l line) bool { return b.isNames(l.Row) && timeName.MatchString(stemKey(cell.Text(l.At(0)))) }
	switch n, at := len(block), slices.IndexFunc(block, isTimed); {
	case at >= 0 && at < n-2 && b.isUnits(block[at+1].Row): // with further rows on each column
		return block[at].Row, block[at+1].Row, start
	case n == 0:
		return nil, nil, 0
	case n > 1 && b.isUnits(block[n-1].Row) && b.isNames(block[n-2].Row):
		return block[n-2].Row, block[n-1].Row, start
	case n > 2 && block[n-1].Filled() == 1 && b.cells > 1 && block[n-1].Len() >= b.cells-1 && b.isNames(block[n-2].Row):
		return joinLevels(block), nil, start
	case b.isNames(block[n-1].Row) && (n == 1 || !isSpoiltData(block[n-2].Row, block[n-1].Row)):
		return block[n-1].Row, nil, start
	}
	return nil, nil, 0
}

// joinLevels makes one header of those that pandas writes for columns with several
// levels of names, with the name of the index in a last row of its own. Levels
// that are the same for all columns are left out.
func joinLevels(block []line) *cell.Row {
	last := len(block) - 1
	names := make([]string, block[last-1].Len())
	for k, l := range block[:last] {
		level := texts(l.Row)
		varies := len(level) == len(names) && len(slices.Compact(slices.Clone(level[1:]))) > 1
		for i := 1; i < len(level) && (varies || k == 0 && len(names) == 2 && len(level) == 2); i++ {
			names[i] = strings.TrimSpace(names[i] + " " + level[i])
		}
	}
	names[0] = cell.Text(block[last].At(0))
	return rowOf(names)
}

func (t *table) note(format string, args ...any) {
	t.notes = append(t.notes, fmt.Sprintf(format, args...))
}
