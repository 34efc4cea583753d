package main

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// outcome is what a command left behind.
type outcome struct {
	status   int
	out, log string
}

// call runs a command line, split at its spaces, in this process.
func call(t testing.TB, line string) outcome {
	var out, log strings.Builder
	status := run(&console{ctx: t.Context(), in: strings.NewReader(""), out: &out, log: &log}, strings.Fields(line))
	return outcome{status, out.String(), log.String()}
}

func succeed(t testing.TB, line string) outcome {
	t.Helper()
	o := call(t, line)
	if o.status != 0 {
		t.Fatalf("%s: status %d\n%s", line, o.status, o.log)
	}
	return o
}

// refuse requires that status, no results, and one line that holds all the words.
func refuse(t testing.TB, status int, line string, words ...string) {
	t.Helper()
	o := call(t, line)
	if o.status != status || o.out != "" || strings.Count(o.log, "\n") != 1 || !strings.HasPrefix(o.log, "koopnode: ") {
		t.Errorf("%s: want status %d and one line, got %+v", line, status, o)
	}
	mentions(t, o.log, words...)
}

func mentions(t testing.TB, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("no %q in:\n%s", word, text)
		}
	}
}

func near(t testing.TB, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %g, want %g within %g", what, got, want, tolerance)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t testing.TB, path, text string) {
	t.Helper()
	check(t, os.WriteFile(path, []byte(text), 0o600))
}

func content(t testing.TB, path string) string {
	t.Helper()
	raw, err := os.ReadFile(path)
	check(t, err)
	return string(raw)
}

func matching(pattern string) []string { return must(filepath.Glob(pattern)) }

// lines is a header and n formatted rows.
func lines(header string, n int, row func(k int) string) string {
	all := []string{header}
	for k := range n {
		all = append(all, row(k))
	}
	return strings.Join(all, "\n") + "\n"
}

// textColumn returns the cells of printed CSV under a name.
func textColumn(t testing.TB, text, name string) (cells []string) {
	t.Helper()
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if err != nil || len(rows) < 2 || !slices.Contains(rows[0], name) {
		t.Fatalf("no column %s (%v) in:\n%.500s", name, err, text)
	}
	for _, row := range rows[1:] {
		cells = append(cells, row[slices.Index(rows[0], name)])
	}
	return cells
}

func column(t testing.TB, text, name string) (values []float64) {
	t.Helper()
	for _, cell := range textColumn(t, text, name) {
		v, err := strconv.ParseFloat(cell, 64)
		if err != nil || !number(v).finite() {
			t.Fatalf("column %s holds %q", name, cell)
		}
		values = append(values, v)
	}
	return values
}

// follows requires a column of n values that are want(0), want(1) and so on.
func follows(t testing.TB, text, name string, n int, want func(k int) float64) {
	t.Helper()
	values := column(t, text, name)
	if len(values) != n {
		t.Fatalf("%s has %d rows, want %d", name, len(values), n)
	}
	for k, v := range values {
		near(t, fmt.Sprintf("row %d of %s", k, name), v, want(k), 1e-6)
	}
}

func decode[T any](t testing.TB, text string) (value T) {
	t.Helper()
	check(t, json.Unmarshal([]byte(text), &value))
	return value
}

// The spiral is a linear system, sampled every 0.5: each step shrinks it by decay and turns it by turn.
const (
	decay, turn = 0.98, 0.3
	spiralRows  = 60
	exactDMD    = " --dictionary dmd --delays 0 --ridge 0"
)

func spiralX(step float64) float64 { return math.Pow(decay, step) * math.Cos(turn*step) }
func spiralY(step float64) float64 { return math.Pow(decay, step) * math.Sin(turn*step) }

// withSpiral moves to an empty folder, and puts spiral.csv there with its exact model m.
func withSpiral(t testing.TB) {
	t.Helper()
	t.Chdir(t.TempDir())
	write(t, "spiral.csv", lines("t,x,y", spiralRows, func(k int) string {
		return fmt.Sprint(float64(k)/2, ",", spiralX(float64(k)), ",", spiralY(float64(k)))
	}))
	succeed(t, "fit spiral.csv --out m"+exactDMD)
}

// withDuffing moves to an empty folder, and puts duffing.csv there.
func withDuffing(t testing.TB, trajectories, steps int) {
	t.Helper()
	t.Chdir(t.TempDir())
	write(t, "duffing.csv", succeed(t, fmt.Sprintf("simulate duffing --trajectories %d --steps %d --seed 1", trajectories, steps)).out)
}

// tinyNetwork trains in about a millisecond an iteration.
const tinyNetwork = " --dictionary node --width 8 --field-width 8 --features 4 --rate 0.003 --horizon 3"
