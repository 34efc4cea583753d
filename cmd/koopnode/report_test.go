package main

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// runForPage runs a command that must end with the given status, and returns all that it printed.
func runForPage(t *testing.T, status int, args ...string) string {
	t.Helper()
	var printed strings.Builder
	if got := run(&console{ctx: t.Context(), in: strings.NewReader(""), out: &printed, log: &printed}, args); got != status {
		t.Fatalf("%v ended with status %d, want %d:\n%s", args, got, status, &printed)
	}
	return printed.String()
}

func TestReportCommand(t *testing.T) {
	dir := t.TempDir()
	data, model, page := filepath.Join(dir, "wave.csv"), filepath.Join(dir, "wave.model"), filepath.Join(dir, "wave.html")
	csv := "time (s),<script> (V)\n"
	for n := range 200 {
		csv += fmt.Sprintf("%g,%g\n", float64(n)/4, math.Sin(float64(n)/3))
	}
	if err := os.WriteFile(data, []byte(csv), 0o600); err != nil {
		t.Fatal(err)
	}
	runForPage(t, 0, "fit", data, "--out", model, "--dictionary", "dmd", "--delays", "1")
	if got := runForPage(t, 0, "report", model, data, "--out", page, "--horizon", "20", "--rows", "100:"); !strings.Contains(got, "at least 20 steps (5 s)") {
		t.Errorf("the verdict is %q", got)
	}
	raw, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]bool{"wave.csv, rows 100:": true, "&lt;script&gt; (V)": true, "time ahead (s)": true, "<script": false, dir: false} {
		if strings.Contains(string(raw), text) != want {
			t.Errorf("whether the page has %q is not %t", text, want)
		}
	}

	for want, got := range map[string]string{
		"--horizon is 0": runForPage(t, 2, "report", model, data, "--out", page, "--horizon", "0"),
		"also an input":  runForPage(t, 1, "report", model, data, "--out", model),
		"too few rows":   runForPage(t, 1, "report", model, data, "--out", page, "--rows", "0:2"),
	} {
		if !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
