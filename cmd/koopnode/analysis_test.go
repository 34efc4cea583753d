package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
)

func TestEvalMatchesTheClosedForm(t *testing.T) {
	withSpiral(t)
	// From (1, 0) the model forecasts the spiral, so against zeros its error is the spiral's radius.
	write(t, "other.csv", "t,x,y\n0,1,0\n0.5,0,0\n1,0,0\n")
	meanSquare := decay * decay * (1 + decay*decay) / 2
	got := decode[map[string]any](t, succeed(t, "eval m other.csv --json").out)
	near(t, "e_recon", got["e_recon"].(float64), math.Sqrt(meanSquare), 1e-8)
	near(t, "rmse", got["rmse"].(float64), math.Sqrt(meanSquare/2), 1e-8)
	near(t, "persistence_rmse", got["persistence_rmse"].(float64), math.Sqrt(0.5), 1e-8)

	got = decode[map[string]any](t, succeed(t, "eval m spiral.csv --json --mode linear --horizon 10 --warmup 20").out)
	near(t, "e_eigen", got["e_eigen"].(float64), 0, 1e-6)
	near(t, "forecasts", got["forecasts"].(float64), 4, 0)
	mentions(t, succeed(t, "eval m spiral.csv").out, "RMSE", "E_recon", "E_eigen")
	refuse(t, 1, "eval m spiral.csv --warmup 60", "spiral.csv", "too few rows")
}

func TestSpectrumMatchesTheClosedForm(t *testing.T) {
	withSpiral(t)
	type listing struct {
		Eigenvalues []struct {
			Re, Im, Rate, Frequency, Residual float64
			Spread                            *float64
		}
	}
	for _, rest := range []string{"", "spiral.csv", "spiral.csv --bags 5", "--max-residual 1e-4"} {
		values := decode[listing](t, succeed(t, "spectrum m --json "+rest).out).Eigenvalues
		if len(values) != 3 || (values[1].Spread != nil) != strings.Contains(rest, "bags") {
			t.Fatalf("%s: %+v", rest, values)
		}
		near(t, "re", values[1].Re, spiralX(1), 1e-8)
		near(t, "im", values[1].Im, spiralY(1), 1e-8)
		near(t, "the rate", values[1].Rate, 2*math.Log(decay), 1e-8)
		near(t, "the frequency", values[1].Frequency, turn/math.Pi, 1e-8)
		near(t, "the residual", values[1].Residual, 0, 1e-5)
	}
	mentions(t, succeed(t, "spectrum m").out, "0.936230+0.289610i", "held-out pairs")

	write(t, "faster.csv", lines("x,y", 40, func(k int) string { return fmt.Sprint(math.Cos(float64(k)), ",", math.Sin(float64(k))) }))
	mentions(t, succeed(t, "spectrum m faster.csv").out, "i  ", "  doubtful\n")
	if kept := decode[listing](t, succeed(t, "spectrum m faster.csv --json --max-residual 0.01").out).Eigenvalues; len(kept) != 1 {
		t.Errorf("on another system more than the constant is verified: %+v", kept)
	}
}

func TestExportsAgreeWithEachOther(t *testing.T) {
	withSpiral(t)
	succeed(t, "export m spiral.csv --matrices abc --modes modes.csv --eigenfunctions phi.csv --lifted z.csv --pseudospectrum grid.csv --grid 13")
	names := strings.Split(strings.SplitN(content(t, "abc/A.csv"), "\n", 2)[0], ",")
	product := func(matrix string, row, sample int) (sum float64) {
		for _, name := range names {
			sum += column(t, content(t, matrix), name)[row] * column(t, content(t, "z.csv"), name)[sample]
		}
		return sum
	}
	for i, name := range names {
		near(t, "A·z", product("abc/A.csv", i, 7), column(t, content(t, "z.csv"), name)[8], 1e-8)
	}
	near(t, "C·z", product("abc/C.csv", 1, 7), spiralY(7), 1e-8)

	at := func(path, name string, row int) complex128 {
		return complex(column(t, content(t, path), name+"_re")[row], column(t, content(t, path), name+"_im")[row])
	}
	var x complex128
	for i := range names {
		x += at("modes.csv", "x", i) * at("modes.csv", "eigenvalue", i) * at("phi.csv", fmt.Sprint("phi", i+1), 7)
	}
	near(t, "the sum over modes", real(x), spiralX(8), 1e-8)

	residuals := column(t, content(t, "grid.csv"), "residual")
	near(t, "the place of the least residual", column(t, content(t, "grid.csv"), "re")[slices.Index(residuals, slices.Min(residuals))], 1, 1e-9)

	succeed(t, "export m spiral.csv --lifted z.npy")
	mentions(t, content(t, "z.npy"), "NUMPY", "(60, 3")
	refuse(t, 1, "export m --modes m", "also an input")
}

func TestBasinsOfABistableMap(t *testing.T) {
	t.Chdir(t.TempDir())
	x := 0.0
	write(t, "wells.csv", lines("trajectory,x", 400, func(k int) string {
		if x += 0.3 * (x - x*x*x); k%10 == 0 {
			x = (0.5 + float64(k)/400) * float64(1-k/10%2*2)
		}
		return fmt.Sprint(k/10, ",", x)
	}))
	succeed(t, "fit wells.csv --out m --dictionary poly --degree 7 --delays 0 --ridge 1e-9")
	o := succeed(t, "basins m wells.csv --count 2")
	mentions(t, o.log, "basin 2 settles near x ")
	first := column(t, o.out, "basin")[0]
	follows(t, o.out, "basin", 400, func(k int) float64 { return []float64{first, 3 - first}[k/10%2] })
}
