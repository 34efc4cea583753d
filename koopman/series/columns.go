package series

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A column is what a file tells of one of its columns before its rows are read.
type column struct {
	name, unit string
	unfit      string // why it is no state unless asked for; empty if it is one
	suffixed   bool   // whether the unit follows each number, as in 12%
	part       string // realPart or imaginaryPart, for one of the two columns of a complex value
	whole      string // the name of that value
	group      string // the array that it is a column of
}

// columns are those of one file.
type columns struct {
	all   []column
	named bool // whether the names are the file's own

	index [3]map[string][]int // by each of the spellings, made on demand
}

// spellings are the ways in which a name may match, the strictest first.
var spellings = [3]func(string) string{func(name string) string { return name }, key, stemKey}

// withName returns the columns that best match a name.
func (c *columns) withName(name string) []int {
	for level, spell := range spellings {
		if c.index[level] == nil {
			c.index[level] = map[string][]int{}
			for i, col := range c.all {
				if col.name != "" {
					k := spell(col.name)
					c.index[level][k] = append(c.index[level][k], i)
				}
			}
		}
		found := c.index[level][spell(name)]
		if _, unit := splitUnit(name); level == 2 && unit != "" {
			// A length in m is not one in mm.
			found = slices.DeleteFunc(slices.Clone(found), func(i int) bool {
				return c.all[i].unit != "" && key(c.all[i].unit) != key(unit)
			})
		}
		if len(found) > 0 {
			return found
		}
	}
	return nil
}

// find resolves the names, numbers and spans that a flag gives.
func (c *columns) find(flag string, specs ...string) ([]int, error) {
	var indices []int
	for _, spec := range specs {
		found := c.withName(spec)
		if len(found) > 1 {
			return nil, fmt.Errorf("%s %s fits columns %d and %d; give the number of one", flag, show(spec), found[0]+1, found[1]+1)
		}
		if len(found) == 0 {
			found = c.inGroup(spec)
		}
		if len(found) == 0 {
			found = c.inSpan(spec)
		}
		if len(found) == 0 {
			return nil, fmt.Errorf("no column %s for %s; %s", show(spec), flag, c.offer())
		}
		if indices = append(indices, found...); len(indices) > len(c.all) {
			return nil, fmt.Errorf("%s lists a column twice; give each once", flag)
		}
	}
	return indices, nil
}

// inGroup returns the columns of the array or the complex value that has a name.
func (c *columns) inGroup(name string) (found []int) {
	for i, col := range c.all {
		if name != "" && (strings.EqualFold(col.group, name) || strings.EqualFold(col.whole, name)) {
			found = append(found, i)
		}
	}
	return found
}

// inSpan returns the columns with a number or a span of them. The two parts of a
// complex value share a number, as they share a column of the file.
func (c *columns) inSpan(spec string) (found []int) {
	from, to, ok := parseSpan(spec)
	if !ok || from < 1 {
		return nil
	}
	number := 0
	for i, col := range c.all {
		if col.part != imaginaryPart {
			number++
		}
		if number > to {
			break
		}
		if number >= from {
			found = append(found, i)
		}
	}
	if number < to {
		return nil
	}
	return found
}

// findOne resolves --time or --trajectory. It returns -1 if they name no column.
func (c *columns) findOne(flag, spec string) (int, error) {
	if spec == "" || spec == none {
		return -1, nil
	}
	found, err := c.find(flag, spec)
	if err != nil {
		return -1, err
	}
	if len(found) > 1 {
		return -1, fmt.Errorf("%s %s is %d columns; give one", flag, show(spec), len(found))
	}
	return found[0], nil
}

func parseSpan(spec string) (from, to int, ok bool) {
	first, last, isSpan := strings.Cut(strings.TrimSpace(spec), "-")
	if !isSpan {
		last = first
	}
	from, errFrom := strconv.Atoi(first)
	to, errTo := strconv.Atoi(last)
	return from, to, errFrom == nil && errTo == nil
}

// offer says what a flag could have given.
func (c *columns) offer() string {
	if !c.named {
		return fmt.Sprintf("the columns have no names, so give numbers from 1 to %d", len(c.all))
	}
	titles := make([]string, len(c.all))
	for i := range titles {
		titles[i] = c.title(i)
	}
	return "give one of " + list(titles)
}

// title returns a column's name, or else its number.
func (c *columns) title(i int) string {
	if c.all[i].name == "" {
		return strconv.Itoa(i + 1)
	}
	return c.all[i].name
}

// describe names columns so that no other word need say that they are columns.
func (c *columns) describe(indices ...int) string {
	names := make([]string, len(indices))
	for k, i := range indices {
		names[k] = cmp.Or(c.all[i].name, "column "+c.title(i))
	}
	return strings.Join(names, ", ")
}
