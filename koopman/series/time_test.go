package series_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/koopnode/koopnode/koopman/series"
)

// timed returns a table with times parted by "|".
func timed(header, times string) string {
	return header + ",x\n" + strings.ReplaceAll(times, "|", ",1\n") + ",1\n"
}

func TestStepsAndStamps(t *testing.T) {
	for _, c := range []struct {
		opts
		header, times, want string // want has the step, the lengths and the next time
	}{
		{opts{}, "t", "0.1|0.2|0.3", "0.1  [3] 0.4"},
		{opts{}, "t", "0|1|2|4|5|9", "1  [3 2 1] 10"},
		{opts{}, "t", "0|1||3|4", "1  [2 2] 5"},
		{opts{Every: 3}, "t", "0|0.1|0.2|0.3|0.4", "0.3  [2] 0.6"},
		{opts{Step: 0.25}, "t", "0|1|2|4", "0.25  [3 1] 5"},
		{opts{}, "time_s", "1700000000.1|1700000000.2|1700000000.3", "0.1 s [3] 1700000000.4"},
		{opts{}, "Year", "1999|2000", "1 year [2] 2001"},
		{opts{}, "date", "2024-02-27|2024-02-28", "1 day [2] 2024-02-29"},
		{opts{}, "date", "20231218|20231225", "7 day [2] 20240101"},
		{opts{}, "date", "20231218.0|20231225.0", "7 day [2] 20240101"},
		{opts{}, "when", "2024-01-31T22:00:00Z|2024-01-31T23:00:00Z", "1 hour [2] 2024-02-01T00:00:00Z"},
		{opts{}, "time", "2024-03-31T01:00:00+01:00|2024-03-31T03:00:00+02:00", "1 hour [2] 2024-03-31T04:00:00+02:00"},
		{opts{}, "time", "23:59:59.5|00:00:00.0|00:00:00.5", "0.5 s [3] 00:00:01.0"},
		{opts{}, "Date,Time", "31.12.2023,23:30|31.12.2023,23:45", "900 s [2] 01.01.2024 00:00"},
		{opts{}, "date", "11/01/2024|12/01/2024|13/01/2024", "1 day [3] 14/01/2024"},
		{opts{}, "date", "01/11/2024|01/12/2024|01/13/2024", "1 day [3] 01/14/2024"},
		{opts{DateOrder: series.DayFirst}, "date", "01/02/2024|01/03/2024", "1 month [2] 01/04/2024"},
		{opts{DateOrder: series.MonthFirst}, "date", "01/02/2024|01/03/2024", "1 day [2] 01/04/2024"},
		{opts{}, "date", "2023-11-30|2023-12-31|2024-01-31", "1 month [3] 2024-02-29"},
		{opts{}, "month", "Oct 2023|Nov 2023|Jan 2024", "1 month [2 1] Feb 2024"},
		{opts{}, "date", "2023-01-01|2023-04-01|2023-07-01", "3 month [3] 2023-10-01"},
		{opts{}, "date", "2023-03-01|2023-03-31|2023-04-30", "30 day [3] 2023-05-30"},
		{opts{}, "year,month", "2023,11|2023,12", "1 month [2] 2024-01"},
		{opts{Match: &series.Schema{States: names{"x"}, Step: 6, TimeUnit: "hour"}}, "date", "2024-01-01", "6 hour [1] 2024-01-01 06:00:00"},
		{opts{Match: &series.Schema{States: names{"x"}, Step: 1, TimeUnit: "month"}}, "date", "2024-01-15", "1 month [1] 2024-02-15"},
	} {
		s, err := read(c.opts, timed(c.header, c.times))
		if err != nil {
			t.Errorf("%s: %v", c.times, err)
			continue
		}
		last := s.Len() - 1
		same(t, c.times, fmt.Sprintf("%v %s %v %s", s.TimeStep(), s.TimeUnit(), s.Lengths(), s.Stamp(last, s.Lengths()[last])), c.want)
	}
}

func TestImperfectStamps(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	noon := time.Date(2024, 1, 1, 12, 0, 0, 0, time.UTC)
	for name, c := range map[string]struct {
		step  float64
		spell func(t float64) string
	}{
		"jitter":           {0.1, func(t float64) string { return fmt.Sprint(t + 0.004*random.Float64()) }},
		"single precision": {0.001, func(t float64) string { return fmt.Sprint(float64(float32(t))) }},
		"rounded finely":   {1.0 / 30, func(t float64) string { return fmt.Sprintf("%.2f", t) }},
		"rounded to 1, 2":  {0.0016384, func(t float64) string { return fmt.Sprintf("%.3f", t) }},
		"rounded mostly 1": {0.00113, func(t float64) string { return fmt.Sprintf("%.3f", t) }},
		"rounded to 0, 1":  {0.0016384, func(t float64) string { return fmt.Sprintf("%.2f", t) }},
		"late logger": {600, func(t float64) string {
			return noon.Add(time.Duration(t+float64(random.IntN(4))) * time.Second).Format(time.DateTime)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			s := mustRead(t, opts{}, table("t,x", 3000, func(k int) string { return c.spell(float64(k+k/2000*50)*c.step) + ",1" }))
			same(t, "lengths", s.Lengths(), []int{2000, 1000})
			mentions(t, notes(s), "1 gap", "line 2002")
			if math.Abs(s.TimeStep()/c.step-1) > 2e-3 {
				t.Errorf("step %v, want %v", s.TimeStep(), c.step)
			}
		})
	}
}

func TestRegularDropsAreGaps(t *testing.T) {
	s := mustRead(t, opts{}, table("t,x", 200, func(k int) string { return fmt.Sprint(k+k/20, ",1") }))
	same(t, "trajectories", s.Len(), 10)
}

func TestBadTimes(t *testing.T) {
	for times, want := range map[string]names{
		"0|1|2|1.5|3":                      {"line 5, column t", "backwards, from 2 to 1.5"},
		"2024-01-01|2024-01-03|2024-01-02": {"line 4", "from 2024-01-03 to 2024-01-02"},
		"0|1|1|2":                          {"line 4", "repeats"},
		"0|0|1|1|2|2|3|3|4|4|5|5|6|6":      {"repeats", "--trajectory"},
		"01/02/2024|01/03/2024":            {"01/02/2024", "--date-order"},
		"2024-02-28|2024-02-29|2024-02-30": {"line 4", "not a time"},
		"13/01/2024|14/01/2024|01/15/2024": {"line 4", "--date-order"},
		"-1.7e308|1.7e308":                 {"too large"},
	} {
		_, err := read(opts{}, timed("t", times))
		refused(t, err, want...)
	}
}

func TestRowByRowTimes(t *testing.T) {
	s := mustRead(t, opts{RowByRow: true}, "date,am,pm\n2024-01-01,1,2\n2024-01-02,3,4\n2024-01-04,5,6\n")
	same(t, "values", values(s), [][]float64{{1, 2, 3, 4}, {5, 6}})
	same(t, "stamp", s.Stamp(1, 1), "2024-01-04 12:00:00")
	s = mustRead(t, opts{RowByRow: true}, "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Annual\n2020,0,1,2,3,4,5,6,7,8,9,10,11,5.5\n")
	same(t, "months", values(s), [][]float64{ramp(12)})
	same(t, "next month", s.Stamp(0, 12), "2021-01")
}
