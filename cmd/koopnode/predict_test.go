package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestPredictContinuesALinearSystem(t *testing.T) {
	withSpiral(t)
	for flags, parts := range map[string]int{"": 1, "--mode linear": 1, "--modes 1,2,3": 1, "--substeps 4": 4} {
		out := succeed(t, "predict m spiral.csv --steps 5 "+flags).out
		step := func(k int) float64 { return spiralRows - 1 + float64(k+1)/float64(parts) }
		follows(t, out, "t", 5*parts, func(k int) float64 { return step(k) / 2 })
		follows(t, out, "x", 5*parts, func(k int) float64 { return spiralX(step(k)) })
		follows(t, out, "y", 5*parts, func(k int) float64 { return spiralY(step(k)) })
	}
	// The first mode is the constant one, which holds the spiral's centre.
	follows(t, succeed(t, "predict m spiral.csv --steps 2 --modes 1").out, "x", 2, func(int) float64 { return 0 })
	refuse(t, 1, "predict m spiral.csv --steps 2 --modes 4", "mode")
}

func TestColumnsAreMatchedByName(t *testing.T) {
	withSpiral(t)
	write(t, "turned.csv", lines("Y,extra,t,X", spiralRows, func(k int) string {
		return fmt.Sprint(spiralY(float64(k)), ",", k*k, ",", float64(k)/2, ",", spiralX(float64(k)))
	}))
	if got, want := succeed(t, "predict m turned.csv --steps 3").out, succeed(t, "predict m spiral.csv --steps 3").out; !strings.EqualFold(got, want) {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestInputsMatchTheClosedForm(t *testing.T) {
	for flag, direct := range map[string]float64{"": 0, " --feedthrough": 0.7} {
		t.Chdir(t.TempDir())
		const known, ahead = 80, 6
		random, x, u := rand.New(rand.NewPCG(1, 2)), make([]float64, known+ahead), make([]float64, known+ahead)
		for k := 1; k < len(x); k++ {
			u[k] = random.NormFloat64()
			x[k] = 0.8*x[k-1] + 0.5*u[k-1] + direct*u[k]
		}
		write(t, "past.csv", lines("u,x", known, func(k int) string { return fmt.Sprint(u[k], ",", x[k]) }))
		write(t, "future.csv", lines("u", ahead, func(k int) string { return fmt.Sprint(u[known+k]) }))
		succeed(t, "fit past.csv --out m --inputs u"+exactDMD+flag)
		for _, mode := range []string{"relift", "linear"} {
			out := succeed(t, "predict m past.csv --future future.csv --steps 6 --mode "+mode).out
			follows(t, out, "x", ahead, func(k int) float64 { return x[known+k] })
			if !strings.HasPrefix(out, "trajectory,t,x\n") {
				t.Errorf("the columns are not those of the states:\n%s", out)
			}
		}
		near(t, "the free run's error", decode[struct{ RMSE float64 }](t, succeed(t, "eval m past.csv --json").out).RMSE, 0, 1e-8)
		refuse(t, 1, "predict m past.csv --steps 3", "future values of u", "--future")
		refuse(t, 1, "predict m past.csv --steps 30 --future future.csv", "future.csv", "6 rows")
	}
}

func TestFutureInputsFollowTheirTrajectories(t *testing.T) {
	t.Chdir(t.TempDir())
	x := 0.0
	write(t, "past.csv", lines("trajectory,u,x", 40, func(k int) string {
		x = math.Sin(float64(k * k))
		return fmt.Sprint("ab"[k/20:][:1], ",", x, ",", 2*x)
	}))
	write(t, "future.csv", "trajectory,u\nb,0.3\nb,0.4\na,0.1\na,0.2\n")
	succeed(t, "fit past.csv --out m --inputs u --feedthrough"+exactDMD)
	follows(t, succeed(t, "predict m past.csv --future future.csv --steps 2").out, "x", 4, func(k int) float64 { return 0.2 * float64(k+1) })

	for rows, want := range map[string]string{
		"b,0.3\na,0.1\n":        "",
		"c,0.5\nb,0.3\na,0.1\n": "",
		"1,0.1\n2,0.3\n":        "paired in order, such as 1 with a",
		"b,0.1\nc,0.3\n":        "no trajectory is labelled a",
		"b,0.1\n":               "the only one, b, is used",
	} {
		write(t, "future.csv", "trajectory,u\n"+rows)
		o := succeed(t, "predict m past.csv --future future.csv --steps 1")
		mentions(t, o.log, want)
		if warned := strings.Contains(o.log, "labelled"); warned != (want != "") {
			t.Errorf("%q gave the log %q", rows, o.log)
		}
		near(t, "the forecast of a", column(t, o.out, "x")[0], 0.2, 1e-6)
	}
	write(t, "future.csv", "u\n0.1\n")
	if log := succeed(t, "predict m past.csv --future future.csv --steps 1").log; strings.Contains(log, "labelled") {
		t.Errorf("a series without a label gave %q", log)
	}
	write(t, "future.csv", "trajectory,u\nb,0.1\nc,0.1\nd,0.1\n")
	refuse(t, 1, "predict m past.csv --future future.csv --steps 1", "future.csv", "labelled a")
}

func TestDatesAreContinued(t *testing.T) {
	t.Chdir(t.TempDir())
	start := time.Date(2021, 1, 1, 0, 0, 0, 0, time.UTC)
	for _, stamp := range []func(k int) string{
		func(k int) string { return start.AddDate(0, 0, 7*k).Format(time.DateOnly) },
		func(k int) string { return start.AddDate(0, k, 0).Format(time.DateOnly) },
		func(k int) string { return start.AddDate(0, 0, k).Format("02.01.2006") },
		func(k int) string { return start.Add(time.Duration(k) * 90 * time.Minute).Format(time.DateTime) },
	} {
		write(t, "dated.csv", lines("date,level", 58, func(k int) string { return fmt.Sprint(stamp(k), ",", math.Sin(float64(k))) }))
		succeed(t, "fit dated.csv --out m --dictionary dmd --delays 1")
		if got, want := textColumn(t, succeed(t, "predict m dated.csv --steps 3").out, "t"), []string{stamp(58), stamp(59), stamp(60)}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestOnlyTheEndOfAGappedSeriesIsContinued(t *testing.T) {
	withSpiral(t)
	write(t, "gapped.csv", strings.Join(slices.Delete(strings.Split(content(t, "spiral.csv"), "\n"), 20, 25), "\n"))
	follows(t, succeed(t, "predict m gapped.csv --steps 2").out, "x", 2, func(k int) float64 { return spiralX(float64(spiralRows + k)) })
}

func TestFormulaNameMakesTheRoundTrip(t *testing.T) {
	withSpiral(t)
	write(t, "formula.csv", strings.Replace(content(t, "spiral.csv"), "x", "=1+1", 1))
	succeed(t, "fit formula.csv --out m"+exactDMD)
	write(t, "forecast.csv", succeed(t, "predict m formula.csv --steps 3").out)
	follows(t, succeed(t, "predict m forecast.csv --steps 1").out, "'=1+1", 1, func(int) float64 { return spiralX(spiralRows + 3) })
}

func TestDivergenceIsReported(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "growth.csv", lines("x", 20, func(k int) string { return fmt.Sprint(math.Pow(1.5, float64(k))) }))
	succeed(t, "fit growth.csv --out m"+exactDMD)
	mentions(t, succeed(t, "predict m growth.csv --steps 3").log, "left the range", "step 1")
	o := call(t, "predict m growth.csv --steps 5000")
	if rows := len(column(t, o.out, "x")); o.status != 1 || rows == 5000 {
		t.Errorf("status %d with %d rows", o.status, rows)
	}
	mentions(t, o.log, "diverged")
	if o := call(t, "predict m growth.csv --steps 5000 --substeps 2"); o.status != 1 || strings.Contains(o.out, "Inf") || strings.Contains(o.out, "NaN") {
		t.Errorf("between samples: status %d, %s", o.status, o.log)
	}

	write(t, "calm.csv", lines("x", 3000, func(k int) string { return fmt.Sprint(2 + math.Sin(float64(k))) }))
	o = succeed(t, "eval m calm.csv --json")
	if got := decode[map[string]any](t, o.out); got["rmse"] != nil || got["diverged"] != 1.0 {
		t.Errorf("a diverged run is scored as %v", got)
	}
	mentions(t, o.log, "1 of 1 forecast diverged")
}

func TestIntervalsHaveTheWidthOfTheNoise(t *testing.T) {
	t.Chdir(t.TempDir())
	random, x := rand.New(rand.NewPCG(3, 4)), 0.0
	write(t, "noisy.csv", lines("x", 8000, func(int) string {
		x = 0.8*x + random.NormFloat64()
		return fmt.Sprint(x)
	}))
	succeed(t, "fit noisy.csv --out m"+exactDMD)
	out := succeed(t, "predict m noisy.csv --steps 2 --interval 0.9").out
	for k, deviation := range []float64{1, math.Hypot(1, 0.8)} {
		near(t, "the band's upper half", column(t, out, "x_upper")[k]-column(t, out, "x")[k], 1.645*deviation, 0.3)
		near(t, "the band's lower half", column(t, out, "x")[k]-column(t, out, "x_lower")[k], 1.645*deviation, 0.3)
	}
	mentions(t, succeed(t, "predict m noisy.csv --steps 500 --interval 0.9").log, "too narrow")
	succeed(t, "fit noisy.csv --out m --validation 0"+exactDMD)
	refuse(t, 1, "predict m noisy.csv --steps 2 --interval 0.9", "bands")
}
