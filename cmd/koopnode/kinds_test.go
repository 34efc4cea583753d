package main

import (
	"bytes"
	"fmt"
	"math"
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
