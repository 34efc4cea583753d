package main

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/koopnode/koopnode/koopman/series"
)

// unevenTime is that of row k, with intervals from 0.2 to 1.8.
func unevenTime(k int) float64 { return float64(k) + 0.4*math.Sin(float64(k*k)) }

func TestPredictAtListedTimes(t *testing.T) {
	withSpiral(t)
	times := []float64{29.6, 30, 41.25}
	write(t, "times.csv", lines("t", len(times), func(k int) string { return fmt.Sprint(times[k]) }))
	write(t, "uneven.csv", lines("t,x,y", 30, func(k int) string {
		return fmt.Sprint(unevenTime(k), ",", spiralX(2*unevenTime(k)), ",", spiralY(2*unevenTime(k)))
	}))
	mentions(t, succeed(t, "fit uneven.csv --out continuous").log, "continuous time")
	for _, files := range []string{"m spiral.csv", "continuous spiral.csv", "continuous uneven.csv", "continuous uneven.csv --modes 1,2"} {
		out := succeed(t, "predict "+files+" --at times.csv").out
		for k, x := range column(t, out, "x") {
			near(t, files+": t", column(t, out, "t")[k], times[k], 0)
			near(t, files+": x", x, spiralX(2*times[k]), 1e-5)
		}
	}
	// Steps are those of the file, whatever the model's typical one.
	near(t, "x", column(t, succeed(t, "predict continuous spiral.csv --steps 1").out, "x")[0], spiralX(spiralRows), 1e-5)
	near(t, "the error", float64(decode[struct{ RMSE float64 }](t, succeed(t, "eval continuous uneven.csv --json").out).RMSE), 0, 1e-5)
	succeed(t, "export continuous --matrices matrices")
	near(t, "the rate", column(t, content(t, "matrices/Ac.csv"), "x")[1], 2*math.Log(decay), 1e-5)
	succeed(t, "report continuous uneven.csv --out page.html")
	mentions(t, content(t, "page.html"), "its own time")

	refuse(t, 2, "predict m spiral.csv --at times.csv --steps 3", "leave out --steps")
	refuse(t, 2, "predict m spiral.csv", "--steps", "--at")
	refuse(t, 1, "predict m spiral.csv --at spiral.csv", "not after the end")
}

func TestFutureInputsAreHeldFromTheirOwnTimes(t *testing.T) {
	t.Chdir(t.TempDir())
	const known, all = 40, 46
	input, states := func(k int) float64 { return math.Cos(float64(k * k * k)) }, []float64{0}
	for k := range all { // dx/dt = u − x
		states = append(states, input(k)+(states[k]-input(k))*math.Exp(unevenTime(k)-unevenTime(k+1)))
	}
	write(t, "plant.csv", lines("t,x,u", known, func(k int) string { return fmt.Sprint(unevenTime(k), ",", states[k], ",", input(k)) }))
	write(t, "inputs.csv", lines("t,u", all-known, func(k int) string { return fmt.Sprint(unevenTime(known+k), ",", input(known+k)) }))
	write(t, "bare.csv", lines("u", all-known, func(k int) string { return fmt.Sprint(input(known + k)) }))
	write(t, "last.csv", fmt.Sprintln("t\n", unevenTime(all-1)))
	succeed(t, "fit plant.csv --inputs u --out m")
	for _, flags := range []string{"--at last.csv --future inputs.csv", "--at inputs.csv", "--at inputs.csv --future bare.csv"} {
		x := column(t, succeed(t, "predict m plant.csv "+flags).out, "x")
		near(t, flags, x[len(x)-1], states[all-1], 1e-5)
	}
	refuse(t, 1, "predict m plant.csv --steps 3 --future plant.csv", "times of their own")
}

func TestModesOfFramesKeepTheirShape(t *testing.T) {
	t.Chdir(t.TempDir())
	const frames, height, width = 30, 3, 5
	var values []float64
	for k := range frames * height * width {
		values = append(values, math.Cos(0.3*float64(k/(height*width))-float64(k%(height*width))))
	}
	var file bytes.Buffer
	check(t, series.WriteNPY(&file, []int{frames, height, width}, values))
	write(t, "frames.npy", file.String())
	succeed(t, "fit frames.npy --frames --out m")
	succeed(t, "export m --modes modes.npy")
	mentions(t, content(t, "modes.npy"), "'<c16'", "(3, 3, 5, )")
	succeed(t, "report m frames.npy --out page.html")
	mentions(t, content(t, "page.html"), "Mode of μ = 0.9553", "imaginary part")
}

func TestAFewUnevenRowsAreNotGaps(t *testing.T) {
	t.Chdir(t.TempDir())
	times := []float64{0, 0.1, 0.5, 0.7, 1.6}
	write(t, "few.csv", lines("t,x", len(times), func(k int) string { return fmt.Sprint(times[k], ",", math.Exp(-times[k])) }))
	succeed(t, "fit few.csv --out m")
	write(t, "times.csv", "t\n3\n")
	near(t, "x", column(t, succeed(t, "predict m few.csv --at times.csv").out, "x")[0], math.Exp(-3), 1e-5)
}

func TestAGapNearTheEndDoesNotStopAForecast(t *testing.T) {
	t.Chdir(t.TempDir())
	const rows, hole = 80, 76
	x := func(k int) string { return fmt.Sprint(spiralX(float64(k))) }
	month := func(k int) string { return fmt.Sprintf("%d-%02d", 2000+k/12, 1+k%12) }
	for name, file := range map[string]struct {
		header, atHole, flags, next string
		row                         func(k int) string
	}{
		"an empty value":   {"t,x", "76,", "", "80", func(k int) string { return fmt.Sprint(k, ",", x(k)) }},
		"a missing row":    {"t,x", "", "", "40", func(k int) string { return fmt.Sprint(float64(k)/2, ",", x(k)) }},
		"no times":         {"x", "NA", "", "80", x},
		"a missing month":  {"date,x", "", "", month(rows), func(k int) string { return month(k) + "," + x(k) }},
		"a sum over modes": {"x", "NA", " --modes 1,2,3,4,5,6,7", "80", x},
		"at a time":        {"t,x", "", " --at times.csv", "80", func(k int) string { return fmt.Sprint(k, ",", x(k)) }},
	} {
		write(t, "whole.csv", lines(file.header, rows, file.row))
		write(t, "holed.csv", strings.Replace(content(t, "whole.csv"), "\n"+file.row(hole)+"\n", "\n"+file.atHole+"\n", 1))
		write(t, "times.csv", "t\n80\n")
		succeed(t, "fit whole.csv --dictionary dmd --delays 5 --out m")
		if !strings.Contains(file.flags, "--at") {
			file.flags += " --steps 1"
		}
		o := succeed(t, "predict m holed.csv"+file.flags)
		mentions(t, o.log, "interpolated")
		near(t, name, column(t, o.out, "x")[0], spiralX(rows), 1e-4)
		if got := textColumn(t, o.out, "t")[0]; got != file.next {
			t.Errorf("%s: the forecast is for %s, want %s", name, got, file.next)
		}
	}
	write(t, "paused.csv", lines("t,x", rows, func(k int) string { return fmt.Sprint(k+k/hole*50, ",", x(k)) }))
	succeed(t, "fit paused.csv --dictionary dmd --delays 5 --out m")
	o := call(t, "predict m paused.csv --steps 1")
	if mentions(t, o.log, "too few rows", "long gap"); o.status != 1 {
		t.Errorf("a long gap was crossed: %+v", o)
	}
}

func TestUnevenTimesAreNotPassedOverInSilence(t *testing.T) {
	t.Chdir(t.TempDir())
	x := func(k int) string { return fmt.Sprint(math.Exp(-unevenTime(k) / 10)) }
	write(t, "uneven.csv", lines("t,x", 30, func(k int) string { return fmt.Sprint(unevenTime(k), ",", x(k)) }))
	write(t, "untimed.csv", lines("x", 30, x))
	mentions(t, succeed(t, "fit uneven.csv --resume --out m").log, "no effect: resuming")
	mentions(t, succeed(t, "eval m untimed.csv").log, "there are no times", "--dt")
	if log := succeed(t, "eval m untimed.csv --dt 1").log; strings.Contains(log, "no times") {
		t.Errorf("a note in spite of --dt: %s", log)
	}
	mentions(t, call(t, "sweep uneven.csv").log, "a sweep compares networks on even samples")
	mentions(t, stopped(context.Canceled, "m.checkpoint").Error(), "no checkpoint")
}

func TestAnglesAndFramesThatAModelLacksGetANote(t *testing.T) {
	withSpiral(t)
	mentions(t, succeed(t, "eval m spiral.csv --angles x --frames").log, "--angles does not apply", "--frames does not apply")
	succeed(t, "fit spiral.csv --angles x=7 --out turning"+exactDMD)
	mentions(t, succeed(t, "eval turning spiral.csv --angles x=8").log, "--angles does not apply")
	if log := succeed(t, "eval turning spiral.csv --angles x=7").log; strings.Contains(log, "--angles") {
		t.Errorf("a note on the model's own angle: %s", log)
	}
}
