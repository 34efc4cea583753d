package series_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/koopnode/koopnode/koopman/series"
)

func timesOf(s *series.Set, i int) []float64 {
	times := make([]float64, s.Lengths()[i])
	check(s.ReadTimes(i, 0, times))
	return times
}

func near(t testing.TB, what string, got, want []float64) {
	t.Helper()
	if !floats.EqualApprox(got, want, 1e-9) {
		t.Errorf("%s: got %.200s, want %.200s", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

// clocked returns a table whose state is its own time, so that any row shows when it was taken.
func clocked(n int, at func(k int) float64) string {
	return table("t,x", n, func(k int) string { v := at(k); return fmt.Sprint(v, ",", v) })
}

func TestUnevenRowsKeepTheirTimes(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	sum := 0.0
	for name, at := range map[string]func(k int) float64{
		"random":        func(int) float64 { sum += 0.02 + 0.48*random.Float64(); return sum },
		"jitter":        func(k int) float64 { return 0.1*float64(k) + 0.03*math.Sin(float64(k*k)) },
		"rate halved":   func(k int) float64 { return float64(k+max(0, k-100)) / 10 },
		"slower ending": func(k int) float64 { return float64(k+max(0, k-190)) / 10 },
		"logarithmic":   func(k int) float64 { return math.Pow(1.05, float64(k)) },
		"every fifth":   func(k int) float64 { return float64(k + k/4) },
	} {
		s := mustRead(t, opts{}, clocked(200, at))
		same(t, name, fmt.Sprint(s.Uneven(), s.Lengths()), "true [200]")
		near(t, name, timesOf(s, 0), values(s)[0])
	}
}

func TestRunsAtDifferentRates(t *testing.T) {
	s := mustRead(t, opts{}, table("run,t,x", 110, func(k int) string { return fmt.Sprint(k/100, ",", float64(k%100*(10+k/100*3))/100, ",1") }))
	same(t, "one file", fmt.Sprint(s.Uneven(), s.Lengths(), s.TimeStep()), "true [100 10] 0.1")
	near(t, "second run", timesOf(s, 1)[:2], []float64{0, 0.13})

	s = must(series.Read(opts{}, save(t, "a.csv", "time (s),x\n0,1\n1,1\n"), save(t, "b.csv", "time (ms),x\n500,1\n750,1\n1000,1\n")))
	same(t, "two files", s.Uneven(), true)
	near(t, "in the first file's unit", timesOf(s, 1), []float64{0.5, 0.75, 1})
}

func TestAMissingValueCostsOnlyItself(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		period, every, timed := rapid.IntRange(3, 15).Draw(r, "period"), rapid.IntRange(1, 2).Draw(r, "every"), rapid.Bool().Draw(r, "timed")
		o := opts{Every: every, Rows: series.Range{From: 4}}
		if !timed {
			o.Time, o.Step = "none", 0.5
		}
		var want []float64
		s := mustRead(t, o, table("t,x", 200, func(k int) string {
			at := float64(k) / 2
			if k%(period*every) == 0 {
				return fmt.Sprint(at, ",")
			}
			if k >= 4 && k%every == 0 {
				want = append(want, at)
			}
			return fmt.Sprint(at, ",", at)
		}))
		same(t, "values", values(s), [][]float64{want})
		near(t, "times", timesOf(s, 0), want)
		same(t, "next", s.Stamp(0, len(want)), fmt.Sprint(want[len(want)-1]+0.5*float64(every)))
	})
}

func TestTheModelSaysIfTimesMayBeUneven(t *testing.T) {
	even, uneven := &series.Schema{States: names{"x"}, Step: 1}, &series.Schema{States: names{"x"}, Step: 0.3, Uneven: true}
	_, err := read(opts{Match: even}, timed("t", "0|0.01|0.03|0.1|0.5|1.3|2.2|4|9"))
	refused(t, err, "not evenly spaced", "--time none")
	same(t, "split", mustRead(t, opts{Match: even}, timed("t", "0|1|2|4|5")).Lengths(), []int{3, 2})
	near(t, "whole", timesOf(mustRead(t, opts{Match: uneven}, timed("t", "0|1|2|4|5")), 0), []float64{0, 1, 2, 4, 5})
}

func TestRegularCalendars(t *testing.T) {
	monday := time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC)
	days := func(day func(k int) int) func(int) string {
		return func(k int) string { return monday.AddDate(0, 0, day(k)).Format(time.DateOnly) }
	}
	local := func(start time.Time, step, change time.Duration) func(int) string {
		return func(k int) string {
			at := start.Add(time.Duration(k) * step)
			if at.Sub(start) >= 3*time.Hour {
				at = at.Add(change)
			}
			return at.Format("2006-01-02 15:04")
		}
	}
	for want, at := range map[string]func(k int) string{ // the step, and the time after 30 rows
		"1 working day 2024-02-12": days(func(k int) int { return k + k/5*2 }),
		"1 working day 2024-02-05": days(func(k int) int { return k + k/6 }),
		"1 working day 2024-02-13": days(func(k int) int { k += min(1, k/12); return k + k/5*2 }), // with a holiday
		"1 day 2024-01-31":         days(func(k int) int { return 29 - k }),
		"1 hour 2023-10-30 05:00":  local(time.Date(2023, 10, 29, 0, 0, 0, 0, time.UTC), time.Hour, -time.Hour),
		"900 s 2024-03-31 07:30":   local(time.Date(2024, 3, 30, 23, 0, 0, 0, time.UTC), 15*time.Minute, time.Hour),
		"0.2 s 2024-01-01 00:00:06": func(k int) string {
			return monday.Add(time.Duration(k+4) * 200 * time.Millisecond).Format(time.DateTime)
		},
	} {
		s := mustRead(t, opts{}, table("date,x", 30, func(k int) string { return fmt.Sprint(at(k), ",", k) }))
		same(t, want, fmt.Sprint(s.Uneven(), s.Lengths()), "false [30]")
		same(t, "step", fmt.Sprint(s.TimeStep(), " ", s.TimeUnit(), " ", s.Stamp(0, 30)), want)
	}
}

func TestWithTimes(t *testing.T) {
	s := must(series.New(1, mat.NewDense(4, 1, ramp(4))))
	timed := must(must(s.WithTimes([]float64{1, 1.5, 2, 4})).WithInputs(mat.NewDense(3, 1, nil)))
	same(t, "uneven", fmt.Sprint(timed.Uneven(), timed.TimeStep(), timesOf(timed, 0), timed.Stamp(0, 4)), "true 0.5 [1 1.5 2 4]4.5")
	same(t, "even", must(s.WithTimes([]float64{0, 0.1, 0.2, 0.3})).Uneven(), false)
	same(t, "the original", timesOf(s, 0), ramp(4))
	_, err := s.WithTimes([]float64{0, 1, 1, 2})
	refused(t, err, "row 2", "rise")
}

func TestSchedules(t *testing.T) {
	runs := mustRead(t, opts{}, "run,t,x\na,0,1\na,1,1\nb,1,1\nb,2,1\n")
	hours := mustRead(t, opts{}, timed("time", "2024-01-01 10:00|2024-01-01 11:00"))
	for _, c := range []struct {
		*series.Set
		content, want string
	}{
		{runs, "2.5\n4\n", "[{[1.5 3] [2.5 4]} {[0.5 2] [2.5 4]}]"},
		{runs, "3,4\n", "[{[2 3] [3 4]} {[1 2] [3 4]}]"},
		{runs, npy([]float64{3}, 1), "[{[2] [3]} {[1] [3]}]"},
		{runs, "x,trajectory,t\n,b,3\n,a,1.5\n", "[{[0.5] [1.5]} {[1] [3]}]"},
		{hours, "when\n2024-01-02 11:30\n", "[{[24.5] [2024-01-02 11:30]}]"},
	} {
		same(t, c.content, fmt.Sprint(must(c.ReadSchedules(t.Context(), opts{}, save(t, "at", c.content)))), c.want)
	}
	for content, want := range map[string]string{"2\n": "end of trajectory b", "4\n3\n": "sort", "2024-01-01\n": "both as dates"} {
		_, err := runs.ReadSchedules(t.Context(), opts{}, save(t, "at", content))
		refused(t, err, want)
	}
}

func TestReadingStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	r, w := io.Pipe()
	go func() {
		must(io.WriteString(w, clean))
		cancel()
	}()
	_, err := series.ReadContext(ctx, opts{Stdin: r}, "-")
	same(t, "canceled", errors.Is(err, context.Canceled), true)
	check(w.Close())
}

func TestAngles(t *testing.T) {
	content := table("heading,phase,tilt (deg),hour angle", 100, func(k int) string {
		return fmt.Sprint(k*20%360, ",", math.Remainder(float64(k)/3, 2*math.Pi), ",", k%2, ",", k%24)
	})
	mentions(t, notes(mustRead(t, opts{}, content)), "--angles heading,phase")
	s := mustRead(t, opts{Angles: names{"1-2", "tilt", "hour angle=24"}}, content)
	same(t, "periods", s.Periods(), []float64{360, 2 * math.Pi, 360, 24})
	_, err := read(opts{Angles: names{"x"}}, clean)
	refused(t, err, "--angles x=360")
}

func TestFrames(t *testing.T) {
	byColumn := []float64{0, 3, 1, 4, 2, 5, 6, 9, 7, 10, 8, 11}
	for content, o := range map[string]opts{
		npy(ramp(12), 2, 2, 3):                              {Frames: true},
		gzipped(npy(ramp(12), 2, 2, 3)):                     {Match: &series.Schema{States: names{"a", "b", "c", "d", "e", "f"}, Frame: []int{2, 3}}},
		matlab.file(matlab.doubles("v", byColumn, 2, 3, 2)): {Frames: true, TimeAlong: series.AlongColumns},
	} {
		s := mustRead(t, o, content)
		same(t, "values", values(s), [][]float64{ramp(12)})
		same(t, "shape", s.FrameShape(), []int{2, 3})
	}
	a := must(series.OpenArray(opts{Frames: true}, save(t, "v.npy", npy(ramp(24), 2, 2, 2, 3))))
	same(t, "streamed", fmt.Sprint(a.FrameShape(), values(a)), fmt.Sprint([]int{2, 2, 3}, [][]float64{ramp(24)}))
	check(a.Close())
	mentions(t, notes(mustRead(t, opts{}, npy(ramp(12), 2, 2, 3))), "--frames", "--time-along columns")
	_, err := read(opts{Frames: true}, clean)
	refused(t, err, "no frames")
}

func TestComplexValues(t *testing.T) {
	want := []float64{1, -2, 3, 0, 0, 5, -6, 0.5}
	parts := func(v ...float64) string { return matlab.element(9, matlab.pack(v)) }
	sets := []*series.Set{must(series.NewComplex(1, mat.NewCDense(2, 2, []complex128{1 - 2i, 3, 5i, -6 + 0.5i})))}
	for _, content := range []string{
		rawNPY("<c16", "False", "2, 2", want),
		matlab.file(matlab.array("z", 6|0x800, []int32{2, 2}, parts(1, 0, 3, -6), parts(-2, 5, 0, 0.5))),
		" (1.0e+00-2.0e+00j)  (3+0j)\n 5j (-6+0.5j)\n",
		"x1,x2\n1 - 2i,3\n0+5i,-6+0.5i\n",
	} {
		sets = append(sets, mustRead(t, opts{}, content))
	}
	for _, s := range sets {
		same(t, "values", values(s), [][]float64{want})
		same(t, "columns", fmt.Sprint(s.StateNames(), s.ComplexPairs()), "[x1_re x1_im x2_re x2_im] [0 2]")
	}
	same(t, "one column", values(mustRead(t, opts{Columns: names{"2"}}, rawNPY("<c16", "False", "2, 2", want))), [][]float64{slices.Concat(want[2:4], want[6:])})
}

func TestInputsMayBeARowShort(t *testing.T) {
	arrays := zipped("x.npy", npy(ramp(6), 3, 2), "u.npy", npy([]float64{7, 8}, 2))
	want := [][]float64{{0, 1, 7, 2, 3, 8, 4, 5, 8}}
	for _, o := range []opts{{}, {Variable: "x"}, {Variable: "x,u"}, {Columns: names{"x"}}} {
		o.Inputs = names{"u"}
		same(t, "arrays", values(mustRead(t, o, arrays)), want)
	}
	same(t, "table", values(mustRead(t, opts{Inputs: names{"u"}}, "a,b,u\n0,1,7\n2,3,8\n4,5,\n")), want)
	_, err := read(opts{Variable: "x,u"}, arrays)
	refused(t, err, "--inputs u")
}
