package main

import (
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
)

// withDriven moves to an empty folder, and puts driven.csv there: xₖ₊₁ = 20 + 0.8·xₖ + 0.5·uₖ.
func withDriven(t testing.TB) {
	t.Helper()
	t.Chdir(t.TempDir())
	x := 90.0
	write(t, "driven.csv", lines("x,u", 80, func(k int) string {
		u := 3 + 4*math.Sin(float64(k*k))
		row := fmt.Sprint(x, ",", u)
		x = 20 + 0.8*x + 0.5*u
		return row
	}))
}

func TestEveryOutputFlagIsGuarded(t *testing.T) {
	kinds := []fileKind{modelFile, pageFile, pictureFile, onnxFile, tableFile, folder}
	for _, command := range commandTree() {
		for _, flag := range command.Flags {
			writes := flag.Name == "out" || flag.PlaceHolder == "OUT" || strings.HasPrefix(flag.Help, "Write")
			if writes && !slices.Contains(kinds, fileKind(flag.Tag.Get("writes"))) {
				t.Errorf("%s --%s names an output, but has no tag writes with one of %v", command.Name, flag.Name, kinds)
			}
		}
	}
}

func TestNoOutputLosesAFile(t *testing.T) {
	withSpiral(t)
	check(t, os.Mkdir("sweep", 0o700))
	data, model := content(t, "spiral.csv"), content(t, "m")
	copies := []string{"run1.csv", "A.csv", "new.checkpoint", "sweep/sweep.csv"}
	for _, name := range copies {
		write(t, name, data)
	}
	write(t, "other", model)
	check(t, os.Link("spiral.csv", "alias.csv"))
	for line, cause := range map[string]string{
		"fit --out run1.csv spiral.csv":                       "no model file",
		"update m spiral.csv --out run1.csv":                  "no model file",
		"report m --out run1.csv spiral.csv":                  "no page file",
		"report m spiral.csv --out other":                     "(model)",
		"export m --modes other":                              "(model)",
		"export m --lifted run1.csv spiral.csv":               "begins like an input",
		"export m spiral.csv --lifted alias.csv":              "also an input",
		"export m A.csv --matrices . --lifted z.csv":          "also an input",
		"export m --modes z.csv --pseudospectrum ./z.csv":     "two outputs",
		"fit new.checkpoint --out new":                        "also an input",
		"sweep spiral.csv --test sweep/sweep.csv --out sweep": "also an input",
	} {
		refuse(t, 1, line, cause)
	}
	if o := call(t, "export m A.csv --matrices ."); o.status != 1 {
		t.Errorf("an input that is not read was not guarded: %+v", o)
	}
	stdin := must(os.Open("run1.csv"))
	defer closeInput(stdin)
	if run(&console{ctx: t.Context(), in: stdin, out: io.Discard, log: io.Discard}, strings.Fields("export m - --lifted run1.csv")) != 1 {
		t.Error("standard input was not guarded")
	}
	for _, name := range append(copies, "spiral.csv") {
		if content(t, name) != data {
			t.Errorf("%s was changed", name)
		}
	}
	if content(t, "other") != model || matching("[Cz].*") != nil {
		t.Errorf("the other model was changed, or a refusal left %v", matching("[Cz].*"))
	}
}

func TestOutputsReplaceTheirOwnKind(t *testing.T) {
	withSpiral(t)
	whole := content(t, "m")
	for name, text := range map[string]string{"empty": "", "cut": whole[:len(whole)-8], "older": whole, "junk.safetensors": "junk"} {
		write(t, name, text)
		succeed(t, "fit spiral.csv --dictionary dmd --delays 1 --out "+name)
		near(t, "the delays of "+name, float64(decode[modelInfo](t, succeed(t, "info --json "+name).out).Delays), 1, 0)
	}
	for range 2 {
		succeed(t, "update m spiral.csv --out m")
		succeed(t, "report m spiral.csv --out page --horizon 5")
		succeed(t, "export m spiral.csv --lifted z.csv --eigenfunctions phi.npy --matrices abc --onnx step")
	}
}

func TestExportLeavesNoStaleMatrix(t *testing.T) {
	withDriven(t)
	succeed(t, "fit driven.csv --inputs u --out driven"+exactDMD)
	succeed(t, "fit driven.csv --columns x --out free"+exactDMD)
	succeed(t, "export driven --matrices abc")
	mentions(t, succeed(t, "export free --matrices abc").log, "removed abc/B.csv")
	if left := matching("abc/B.*"); left != nil {
		t.Errorf("%v are left", left)
	}
	write(t, "abc/B.csv", "u\n1\n2\n")
	mentions(t, succeed(t, "export free --matrices abc").log, "abc/B.csv is not part of this model")
	if content(t, "abc/B.csv") != "u\n1\n2\n" {
		t.Error("the user's own B.csv was changed")
	}
}

func TestExportSparesDataThatItDoesNotRead(t *testing.T) {
	withSpiral(t)
	succeed(t, "export m spiral.csv --lifted array.npy")
	own := map[string]string{"A.csv": content(t, "spiral.csv"), "C.npy": content(t, "array.npy"), "scaling.csv": "gain\n2\n"}
	for name, text := range own {
		write(t, name, text)
		refuse(t, 1, "export m --matrices .", name, "not from an export")
		if content(t, name) != text || len(matching("[ACs]*.npy"))+len(matching("[AC].csv"))+len(matching("scaling.csv")) != 1 {
			t.Errorf("%s was changed, or a part of the export was written", name)
		}
		check(t, os.Remove(name))
	}
	write(t, "runs.npz", "PK\x03\x04\x14\x00\x00\x00")
	refuse(t, 1, "export m --modes runs.npz", "neither CSV nor .npy")

	// An export replaces that of another model, and its own where only one format was kept.
	succeed(t, "fit spiral.csv --columns x --dictionary dmd --delays 3 --out other")
	succeed(t, "export other --matrices abc")
	for _, format := range matrixFormats {
		succeed(t, "export m --matrices abc")
		for _, path := range matching("abc/*" + format) {
			check(t, os.Remove(path))
		}
	}
	succeed(t, "export m --matrices abc")
}
