package main

import (
	"bytes"
	"image/png"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/koopnode/koopnode/koopman"
)

func TestDemoCommand(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "demo")
	printed := runForPage(t, 0, "demo", "--out", dir, "--iterations", "60")
	median := func(method string) float64 {
		found := regexp.MustCompile(`(?m)^  ` + method + ` +(\S+)`).FindStringSubmatch(printed)
		if found == nil {
			t.Fatalf("no error of %s in:\n%s", method, printed)
		}
		v, err := strconv.ParseFloat(found[1], 64)
		if err != nil {
			t.Fatal(err)
		}
		return v
	}
	if own, dmd := median("neural ODE, relift"), median("DMD"); !(own < dmd/2) {
		t.Errorf("the model's error is %g, and DMD's %g", own, dmd)
	}
	if m, err := koopman.Load(filepath.Join(dir, demoModelFile)); err != nil || m.Record().Dictionary != "node" {
		t.Errorf("the model is not a saved NODE (error %v)", err)
	}
	read := func(name string) []byte {
		raw, err := os.ReadFile(filepath.Join(dir, name))
		if err != nil {
			t.Fatal(err)
		}
		return raw
	}
	for _, name := range []string{"forecasts.png", "basins.png", "eigenvalues.png", "overview.png"} {
		if _, err := png.Decode(bytes.NewReader(read(name))); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	if !bytes.Contains(read(demoPage), []byte("does not look like the training data")) {
		t.Error("the report is not of new data")
	}

	if got := runForPage(t, 1, "demo", "--out", filepath.Join(dir, demoPage)); !strings.Contains(got, "cannot write") {
		t.Errorf("a file as the folder gave %q", got)
	}
	runForPage(t, 2, "demo", "--out", dir, "--iterations", "0")
}
