package series_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/koopnode/koopnode/koopman/series"
)

func TestAModelWithoutTimesKeepsItsStep(t *testing.T) {
	every20 := func(k int) string { return fmt.Sprint(20*k, ",") }
	millis, _ := logged("millis,x1,x2", ",", every20)
	leading, _ := logged("Var1,x1,x2", ",", every20)
	setting, _ := logged("# dt = 20\nx1,x2", ",", func(int) string { return "" })
	x := npy(ramp(80), 40, 2)
	for name, content := range map[string]string{
		"millis": millis, "leading column": leading, "setting": setting,
		"variable dt": zipped("dt.npy", npy([]float64{20}), "Y.npy", x),
		"tspan":       zipped("tspan.npy", npy(ramp(40), 40), "Y.npy", x),
	} {
		model := series.Schema{States: names{"x1", "x2"}, Step: 0.5}
		s := mustRead(t, opts{Match: &model}, content)
		same(t, name, s.Stamp(0, 40), "20")
		mentions(t, notes(s), "not used")

		model.Timed = true
		_, err := read(opts{Match: &model}, content)
		mentions(t, fmt.Sprint(err), "but the model has 0.5")
	}
}

func TestAModelFindsItsColumnsAgain(t *testing.T) {
	for header, states := range map[string]names{
		"t,Pump #1,Pump #2":      {"Pump #1", "Pump"},
		"# n, x, y":              {"x,", "y"},
		"t,x,":                   {"x", "x2"},
		"% time,heat (K),flow":   {"x2", "x3"},
		"Variables = t, one, ii": {"x2", "x3"},
	} {
		content, want := logged(header, ",", func(k int) string { return fmt.Sprint(k, ",") })
		same(t, header, values(mustRead(t, opts{Match: &series.Schema{States: states, Step: 1}}, content)), [][]float64{want})
	}
}

func TestAllReadingsChooseOneOfTwoClocks(t *testing.T) {
	content, _ := logged("time,seconds_elapsed,x,y", ",", func(k int) string { return fmt.Sprint(1e12+500*k, ",", float64(k)/2, ",") })
	for _, model := range []series.Schema{{Step: 0.5, TimeUnit: "s"}, {Step: 500}} {
		model.States = names{"x", "y"}
		same(t, "step", mustRead(t, opts{Match: &model}, content).TimeStep(), model.Step)
	}
}

func TestMonthsOfOtherKinds(t *testing.T) {
	lastWorkingDays, _ := logged("date,x,y", ",", func(k int) string {
		day := time.Date(1993, time.Month(k+2), 0, 0, 0, 0, 0, time.UTC)
		for day.Weekday() == time.Saturday || day.Weekday() == time.Sunday {
			day = day.AddDate(0, 0, -1)
		}
		return day.Format("2006-01-02,")
	})
	quarters, _ := logged("Year,Quarter,x,y", ",", func(k int) string { return fmt.Sprintf("%d,Q%d,", 1990+k/4, k%4+1) })
	for want, content := range map[string]string{"1 month [40]": lastWorkingDays, "3 month [40]": quarters} {
		s := mustRead(t, opts{}, content)
		same(t, "step and rows", fmt.Sprint(s.TimeStep(), " ", s.TimeUnit(), " ", s.Lengths()), want)
	}
	inDays := &series.Schema{States: names{"x", "y"}, Step: 30.44, TimeUnit: "day"}
	same(t, "a model of the mean month", mustRead(t, opts{Match: inDays}, lastWorkingDays).Lengths(), []int{40})
}

func TestTwoUnnamedLevelsOfAnIndex(t *testing.T) {
	for lead, step := range map[string]float64{"r%d,%g,": 0.25, "%d,%g,": 0.25, "%d,%.0f,": 1} {
		content, _ := logged(",,x,y", ",", func(k int) string { return fmt.Sprintf(lead, k/20, float64(k%20)*step) })
		for _, o := range []opts{{}, {Match: &series.Schema{States: names{"x", "y"}, Timed: true}}} {
			s := mustRead(t, o, content)
			same(t, lead, fmt.Sprint(s.StateNames(), s.Lengths(), s.TimeStep()), fmt.Sprint("[x y] [20 20] ", step))
		}
	}
}

func TestAFirstRowOfZeroAndOne(t *testing.T) {
	for offset, rows := range map[float64]int{0: 41, 5: 40} {
		content := table("0,1", 40, func(k int) string {
			return fmt.Sprintf("%.3f,%.3f", offset+math.Sin(float64(k+1)/4), math.Cos(float64(k+1)/4))
		})
		same(t, fmt.Sprint("offset ", offset), mustRead(t, opts{}, content).Lengths(), []int{rows})
	}
}

func TestAFooterWithBareNumbers(t *testing.T) {
	content, want := logged("t,x,y", ",", func(k int) string { return fmt.Sprint(k, ",") })
	same(t, "values", values(mustRead(t, opts{}, content+"\nMittelwert,9,9\n,,77\n")), [][]float64{want})
}

func TestAFewScatteredTimesAreUneven(t *testing.T) {
	s := mustRead(t, opts{}, "t,x\n0,1\n0.1,2\n0.5,3\n0.7,4\n1.6,5\n")
	same(t, "uneven and whole", fmt.Sprint(s.Uneven(), s.Lengths()), "true [5]")
}

func TestATimeThatAModelHasAsAStateStaysOne(t *testing.T) {
	content, _ := logged("% Time (s)   heat (K)   flow", " ", func(k int) string { return fmt.Sprint(float64(k)/2, " ") })
	s := mustRead(t, opts{Match: &series.Schema{States: names{"x1", "x2", "x3"}, Step: 1}}, content)
	same(t, "the first state of the second row", values(s)[0][3], 0.5)
}

func TestAFallingFirstStateIsNoted(t *testing.T) {
	content, _ := logged("millis,x,y", ",", func(k int) string { return fmt.Sprint(900-20*k, ",") })
	mentions(t, notes(mustRead(t, opts{}, content)), "millis falls in every row", "--time")
}
