package main

import (
	"fmt"
	"math"
	"strings"
	"testing"
)

func TestPlanMatchesTheClosedForm(t *testing.T) {
	withDriven(t)
	succeed(t, "fit driven.csv --inputs u --out m"+exactDMD)
	// From x = 100 the next state is 100 + u/2, and x rests at 100 + 2.5u.
	for name, text := range map[string]string{"states.csv": "t,x\n7,100\n", "blank.csv": "t,x,u\n6,3,1\n7,100,\n", "whole.csv": "t,u,x\n7,9,100\n"} {
		write(t, name, text)
		o := succeed(t, "plan m "+name+" --steps 3 --target x=102")
		if !strings.HasPrefix(o.out, "trajectory,t,u,x\n") || strings.Contains(o.log, "warning") {
			t.Errorf("%s gave %+v", name, o)
		}
		follows(t, o.out, "t", 3, func(k int) float64 { return float64(7 + k) })
		follows(t, o.out, "u", 3, func(k int) float64 { return []float64{4, 0.8, 0.8}[k] })
		follows(t, o.out, "x", 3, func(int) float64 { return 102 })
	}
	for flags, want := range map[string]float64{
		"--weights x=4,u=1":               2, // the least 4·(u/2 − 2)² + u²
		"--weights x=4,u=1 --mode linear": 2,
		"--change-weights u=0.25":         6.5, // from u = 9
		"--limits u=-1:1.5":               1.5,
		"--limits U=5:":                   5,
	} {
		follows(t, succeed(t, "plan m whole.csv --steps 1 --target x=102 "+flags).out, "u", 1, func(int) float64 { return want })
	}
	near(t, "the limited state", column(t, succeed(t, "plan m states.csv --steps 1 --target x=102 --limits x=:101").out, "x")[0], 101, 1e-3)
	mentions(t, succeed(t, "plan m states.csv --steps 3 --target x=200").log, "range of the training data at step 1, where u is 200", "where x is 200")
	mentions(t, succeed(t, "plan m states.csv --steps 9 --target x=103 --limits u=0:2 --iterations 1").log, "did not converge")
	listed := decode[planListing](t, succeed(t, "plan m states.csv --steps 1 --target x=102 --weights x=4,u=1 --json").out).Plans[0]
	near(t, "the cost", float64(listed.Cost), 8, 1e-6)
	near(t, "the listed state", listed.States["x"][0], 101, 1e-6)
}

func TestPlanFollowsEachTrajectorysReference(t *testing.T) {
	withDriven(t)
	succeed(t, "fit driven.csv --inputs u --out m"+exactDMD)
	write(t, "starts.csv", "trajectory,x\na,100\nb,105\n")
	write(t, "wanted.csv", "trajectory,x\nb,104\nb,106\na,101\na,102\n")
	o := succeed(t, "plan m starts.csv --steps 3 --reference wanted.csv")
	follows(t, o.out, "x", 6, func(k int) float64 { return []float64{101, 102, 102, 104, 106, 106}[k] })
	mentions(t, o.log, "last row holds")
}

func TestPredictGivesThePlansStates(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "runs.csv", succeed(t, "simulate forced-duffing --trajectories 30 --steps 20").out)
	write(t, "start.csv", succeed(t, "simulate forced-duffing --steps 3 --seed 2").out)
	succeed(t, "fit runs.csv --inputs u --out m --dictionary poly --bilinear --delays 1 --ridge 1e-6 --feedthrough")
	o := succeed(t, "plan m start.csv --steps 10 --target x1=0 --weights u=0.01,x2=1 --limits u=-1:1")
	mentions(t, o.log, "the weight of x2 does not apply")
	write(t, "plan.csv", o.out)
	forecast := succeed(t, "predict m start.csv --steps 10 --future plan.csv").out
	for _, name := range []string{"t", "x1", "x2"} {
		follows(t, forecast, name, 10, func(k int) float64 { return column(t, o.out, name)[k] })
	}
}

func TestPlanRefusals(t *testing.T) {
	withDriven(t)
	succeed(t, "fit driven.csv --inputs u --out m"+exactDMD)
	succeed(t, "fit driven.csv --out free"+exactDMD)
	write(t, "other.csv", lines("y", 3, func(k int) string { return fmt.Sprint(math.Sqrt(float64(k))) }))
	const plan = "plan m driven.csv --steps 3 "
	refuse(t, 1, "plan free driven.csv --steps 3 --target x=1", "free has no inputs", "--inputs")
	refuse(t, 1, plan+"--reference other.csv", "other.csv", "no state called y")
	write(t, "gap.csv", "t,x\n0,NaN\n")
	refuse(t, 1, "plan m gap.csv --steps 3 --target x=1", "not a finite number")
	write(t, "states.csv", "t,x\n0,100\n")
	refuse(t, 1, "plan m states.csv --steps 3 --target x=1 --change-weights u=1", "no column u", "--change-weights needs")
	for flags, cause := range map[string]string{
		"":                                    "say where to steer",
		"--target y=1":                        `called "y"; give one of x, u`,
		"--target x":                          "no name",
		"--target x=high":                     "not a number",
		"--target x=1 --limits u=2:1":         "contradict",
		"--target x=1 --limits u=0:1,u=2:3":   "named twice",
		"--target x=1 --limits u=2":           "LO:HI",
		"--target x=1 --weights v=1":          `called "v"`,
		"--target x=1 --reference driven.csv": "in both",
	} {
		refuse(t, 2, plan+flags, cause)
	}
}

func TestARampIsAReferenceAndNotTheTime(t *testing.T) {
	withDriven(t)
	write(t, "named.csv", strings.Replace(content(t, "driven.csv"), "x,", "level,", 1))
	succeed(t, "fit named.csv --inputs u --dt 0.5 --out m"+exactDMD)
	ramp := func(k int) float64 { return 105 + float64(k)/8 }
	for header, row := range map[string]func(k int) string{
		"level,u": func(k int) string { return fmt.Sprint(ramp(k), ",0") },
		"t,level": func(k int) string { return fmt.Sprint(2*k, ",", ramp(k)) },
	} {
		write(t, "ramp.csv", lines(header, 30, row))
		o := succeed(t, "plan m named.csv --steps 30 --reference ramp.csv")
		follows(t, o.out, "level", 30, ramp)
		if warned := strings.Contains(o.log, "apart"); warned != (header == "t,level") {
			t.Errorf("%s gave the log %q", header, o.log)
		}
	}
}

// The plant is dx/dt = u − x, so the input u takes 0 to u·(1 − exp(−dt)).
func TestPlanTakesTheModelsStepsOnUnevenData(t *testing.T) {
	t.Chdir(t.TempDir())
	now, x := 0.0, 0.0
	write(t, "uneven.csv", lines("t,x,u", 200, func(k int) string {
		u, interval := math.Sin(float64(k*k)), 0.2+0.1*math.Cos(float64(k*k*k))
		row := fmt.Sprint(now, ",", x, ",", u)
		now, x = now+interval, u+(x-u)*math.Exp(-interval)
		return row
	}))
	write(t, "start.csv", "t,x\n0,0\n5,0\n")
	succeed(t, "fit uneven.csv --inputs u --out m --dictionary dmd --delays 0")
	step := decode[modelInfo](t, succeed(t, "info m --json").out).TimeStep
	out := succeed(t, "plan m start.csv --steps 2 --target x=0.1").out
	follows(t, out, "t", 2, func(k int) float64 { return 5 + float64(k)*step })
	follows(t, out, "u", 2, func(k int) float64 { return []float64{0.1 / (1 - math.Exp(-step)), 0.1}[k] })
}
