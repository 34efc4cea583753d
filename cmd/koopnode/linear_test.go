package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
)

// matrixIn reads a CSV file of numbers, and returns its header too.
func matrixIn(t *testing.T, path string) (*mat.Dense, []string) {
	t.Helper()
	text := content(t, path)
	names := strings.Split(strings.SplitN(text, "\n", 2)[0], ",")
	m := mat.NewDense(strings.Count(text, "\n")-1, len(names), nil)
	for j, name := range names {
		m.SetCol(j, column(t, text, name))
	}
	return m, names
}

// The lifted state is built here from the exported files alone, as docs/command-line.md says.
func TestExportedMatricesGiveTheLinearForecast(t *testing.T) {
	withDriven(t)
	data, future := content(t, "driven.csv"), []float64{1, 7, -2, 4}
	write(t, "future.csv", lines("u", len(future), func(k int) string { return fmt.Sprint(future[k]) }))
	for _, flags := range []string{"dmd", "poly --degree 2", "dmd --feedthrough", "dmd --rank 1"} {
		succeed(t, "fit driven.csv --inputs u --out m --delays 1 --ridge 1e-3 --dictionary "+flags)
		succeed(t, "export m --matrices abc")
		a, names := matrixIn(t, "abc/A.csv")
		b, _ := matrixIn(t, "abc/B.csv")
		c, _ := matrixIn(t, "abc/C.csv")
		scaling := content(t, "abc/scaling.csv")
		entry := func(factor string) float64 {
			name, lag, _ := strings.Cut(strings.TrimSuffix(factor, "]"), "[")
			back, _ := strconv.Atoi(lag) // none is zero
			axis := 1.0
			if name == "pc1" {
				name, axis = "x", column(t, content(t, "abc/axes.csv"), "pc1")[0]
			}
			values, j := column(t, data, name), slices.Index(textColumn(t, scaling, "column"), name)
			return axis * (values[len(values)-1+back] - column(t, scaling, "offset")[j]) / column(t, scaling, "scale")[j]
		}
		psi := mat.NewVecDense(len(names), slices.Repeat([]float64{1}, len(names)))
		for i := 1; i < len(names); i++ {
			for factor := range strings.SplitSeq(names[i], "*") {
				psi.SetVec(i, psi.AtVec(i)*entry(factor))
			}
		}
		drives := future
		if !strings.Contains(flags, "feedthrough") {
			drives = append(column(t, data, "u")[79:], future...)
		}
		follows(t, succeed(t, "predict m driven.csv --future future.csv --steps 4 --mode linear").out, "x", 4, func(k int) float64 {
			psi.MulVec(a, mat.VecDenseCopyOf(psi))
			psi.AddScaledVec(psi, drives[k], b.ColView(0))
			return mat.Dot(c.RowView(0), psi)
		})
	}
}

func TestAFarWorseLinearForecastIsCalledOut(t *testing.T) {
	const warning = "do not rely on the linear forecast"
	withSpiral(t)
	// A quadratic dictionary has the logistic map exactly, and no small linear model follows it.
	x := 0.3
	write(t, "chaos.csv", lines("x", 400, func(int) string {
		x = 3.9 * x * (1 - x)
		return fmt.Sprint(math.Round(x*1e9) / 1e9)
	}))
	const fit = "fit chaos.csv --dictionary poly --degree 2 --delays 0 --ridge 0 --out "
	succeed(t, fit+"chaos")
	succeed(t, fit+"unvalidated --validation 0")
	succeed(t, "report chaos chaos.csv --horizon 5 --out page.html")
	mentions(t, strings.ToLower(content(t, "page.html")), warning)
	for line, want := range map[string]bool{
		"predict chaos chaos.csv --steps 5 --mode linear":       true,
		"predict chaos chaos.csv --steps 5 --substeps 2":        true,
		"predict unvalidated chaos.csv --steps 5 --mode linear": true,
		"eval chaos chaos.csv --horizon 5 --mode linear":        true,
		"export chaos --matrices abc":                           true,
		"predict chaos chaos.csv --steps 5":                     false,
		"predict m spiral.csv --steps 5 --mode linear":          false,
		"eval m spiral.csv --mode linear":                       false,
	} {
		if log := succeed(t, line).log; strings.Contains(log, warning) != want {
			t.Errorf("%s: whether it warns is not %t:\n%s", line, want, log)
		}
	}
}
