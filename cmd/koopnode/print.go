package main

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/koopnode/koopnode/koopman"
)

// number is null in JSON and a dash in a table where it is not finite.
type number float64

func (n number) finite() bool { return math.Abs(float64(n)) <= math.MaxFloat64 }

func (n number) MarshalJSON() ([]byte, error) {
	if !n.finite() {
		return []byte("null"), nil
	}
	return json.Marshal(float64(n))
}

func (n number) String() string {
	if !n.finite() {
		return "-"
	}
	return strconv.FormatFloat(float64(n), 'g', 5, 64)
}

// printJSON escapes the control characters that JSON allows to stand bare, so that names come through whole.
func printJSON[T any](w io.Writer, v T) error {
	raw, err := json.MarshalIndent(v, "", "  ")
	if err != nil {
		return err
	}
	var text strings.Builder
	for _, r := range string(raw) {
		if acts(r) {
			fmt.Fprintf(&text, `\u%04x`, r)
		} else {
			text.WriteRune(r)
		}
	}
	_, err = fmt.Fprintln(w, text.String())
	return err
}

// table is lines of aligned cells.
type table [][]string

var oneCell = strings.NewReplacer("\n", " ", "\t", " ")

func (t *table) row(cells ...any) {
	var line []string
	for _, cell := range cells {
		line = append(line, oneCell.Replace(plain(fmt.Sprint(cell))))
	}
	*t = append(*t, line)
}

func (t table) print(w io.Writer) error {
	aligned := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, line := range t {
		if _, err := fmt.Fprintln(aligned, strings.TrimRight(strings.Join(line, "\t"), "\t")); err != nil {
			return err
		}
	}
	return aligned.Flush()
}

// counted spells "1 delay" or "2 delays".
func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// shortList leaves out the middle of a long list.
func shortList(names []string) string {
	if n := len(names); n > 12 {
		return fmt.Sprintf("%s, ..., %s (%d)", strings.Join(names[:4], ", "), names[n-1], n)
	}
	return strings.Join(names, ", ")
}

// validationTable sets a model's held-out error beside its baselines'.
func validationTable(r koopman.Record) (t table) {
	v := r.Validation
	if v.Horizon == 0 {
		return nil
	}
	t.row(fmt.Sprintf("validation, %s, %s", counted(v.Horizon, "step"), v.Mode), "RMSE", "relative")
	t.row("  this model ("+r.Dictionary+")", number(v.Model.RMSE), number(v.Model.Relative))
	switch {
	case v.Agreement.Tried == 0 || v.Linear == v.Relift:
	case v.Mode == koopman.Linear:
		t.row("  its re-lifted forecast", number(v.Relift.RMSE), number(v.Relift.Relative))
	default:
		t.row("  its linear forecast", number(v.Linear.RMSE), number(v.Linear.Relative))
	}
	t.row("  linear DMD, "+counted(v.DMDDelays, "delay"), number(v.DMD.RMSE), number(v.DMD.Relative))
	t.row("  repeating the last value", number(v.Persistence.RMSE), number(v.Persistence.Relative))
	if v.Agreement.Tried > 0 && v.Linear != v.Relift {
		t.row(v.Agreement.String())
	}
	return t
}
