package series_test

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/xuri/excelize/v2"

	"github.com/koopnode/koopnode/koopman/series"
)

// logged returns 40 rows of two waves, each row behind what a function gives it.
func logged(header, separator string, lead func(k int) string) (content string, want []float64) {
	content = table(header, 40, func(k int) string {
		x, y := math.Round(900*math.Sin(float64(k)/4))/1e3, math.Round(900*math.Cos(float64(k)/4))/1e3
		want = append(want, x, y)
		return fmt.Sprint(lead(k), x, separator, y)
	})
	return content, want
}

func TestWhatIsNoState(t *testing.T) {
	number := func(format string, step float64) func(int) string {
		return func(k int) string { return fmt.Sprintf(format, float64(k)*step) }
	}
	date := func(layout string, step time.Duration) func(int) string {
		return func(k int) string {
			return time.Date(2024, 3, 14, 9, 0, 0, 0, time.UTC).Add(time.Duration(k) * step).Format(layout)
		}
	}
	nothing := func(int) string { return "" }
	for name, c := range map[string]struct {
		header, separator string
		lead              func(int) string
		footer, step      string
	}{
		"other comments":       {"! made by a model\n! t x y", " ", number("%g ", 2), "", "2 "},
		"frame numbers":        {"frame,x,y", ",", number("%.0f,", 1), "", "1 "},
		"unnamed index":        {",x,y", ",", number("%.2f,", 0.25), "", "0.25 "},
		"index without a name": {"x y", " ", number("%.0f ", 1), "", "1 "},
		"unknown name":         {"Laufzahl,x,y", ",", number("%.0f,", 20), "", "20 "},
		"two clocks":           {"stamp,elapsed (s),x,y", ",", number("1%03.0[1]f,%[1]g,", 2), "", "2 s"},
		"rate above":           {"Sample rate: 0.25 kHz\nx,y", ",", nothing, "", "0.004 s"},
		"step in a comment":    {"# dt = 2 ms\n# x y", " ", nothing, "", "2 ms"},
		"step of each channel": {"Samples\t40\t40\nDelta_X\t0.5\t0.5\nX_Value\tx\ty\tComment", "\t", func(int) string { return "\t" }, "", "0.5 "},
		"listed names":         {"VARIABLES = \"t\", \"x\", \"y\"\nZONE T=a, I=40, F=POINT", " ", number("%g ", 2), "", "2 "},
		"rows of remarks":      {"TIMESTAMP,RECORD,x,y\nTS,RN,V,V\n,,Smp,Avg", ",", func(k int) string { return date("2006-01-02 15:04,", time.Hour)(k) + fmt.Sprint(k, ",") }, "", "1 hour"},
		"log with an ending":   {"Step x y", " ", number("%.0f ", 100), "Loop time of 1.2 on 4 procs\n\n99% use\n", "100 "},
		"statistics":           {"t,x,y", ",", number("%g,", 1), ",,\nMean,1,2\nStd Dev,1,2\nN,40,40\n", "1 "},
		"serial monitor":       {"time,x,y", ",", date("15:04:05.000 -> ", 100*time.Millisecond), "", "0.1 s"},
		"date and hour":        {"date,hour,x,y", ",", date("2006-01-02,15,", time.Hour), "", "1 hour"},
		"all parts":            {"#YY MM DD hh mm x y", " ", date("2006 01 02 15 04 ", time.Minute), "", "60 s"},
		"day of the year":      {"year,doy,x,y", ",", date("2006,002,", 24*time.Hour), "", "1 day"},
		"parts of a clock":     {"hour,minute,second,x,y", ",", date("15,4,5,", time.Second), "", "1 s"},
		"ctime":                {"when,x,y", ",", date(time.ANSIC+",", time.Hour), "", "1 hour"},
		"weeks":                {"week,x,y", ",", func(k int) string { return fmt.Sprintf("2024-W%02d,", k+1) }, "", "7 day"},
		"year and quarter":     {"year,quarter,x,y", ",", func(k int) string { return fmt.Sprintf("%d.0,%d.0,", 1959+k/4, k%4+1) }, "", "3 month"},
		"steps of a solver":    {"Step Nr.,time,x,y", ",", func(k int) string { return fmt.Sprint(25*k, ",", 2*k, ",") }, "", "2 "},
		"day of the week":      {"date,weekday,x,y", ",", func(k int) string { return date("2006-01-02,", 24*time.Hour)(k) + fmt.Sprint(k%7, ",") }, "", "1 day"},
		"decimal date":         {"year,month,decimal date,x,y", ",", func(k int) string { return fmt.Sprintf("%d,%d,%.4f,", 1990+k/12, k%12+1, 1990+float64(k)/12) }, "", "1 month"},
		"half of the day":      {"Date,Time,AM/PM,x,y", ",", date("01/02/2006,03:04:05,PM,", time.Hour), "", "1 hour"},
		"total to the right":   {"x,y", ",", nothing, "55,77,Total\n", "1 "},
		"numbered footnote":    {"t,x,y", ",", number("%g,", 1), "1) provisional\n", "1 "},
		"labels with a hash":   {"tag,x,y", ",", func(k int) string { return []string{"red,", "#ff0000,"}[k%2] }, "#red,1,2\n", "1 "},
	} {
		t.Run(name, func(t *testing.T) {
			content, want := logged(c.header, c.separator, c.lead)
			s := mustRead(t, opts{}, content+c.footer)
			same(t, "values", values(s), [][]float64{want})
			same(t, "names and step", fmt.Sprintf("%v %v %s", s.StateNames(), s.TimeStep(), s.TimeUnit()), "[x y] "+c.step)
		})
	}
}

func TestStatesThatRiseStayStates(t *testing.T) {
	for header, at := range map[string]func(k float64) float64{
		"x,a,b":          func(k float64) float64 { return k / 2 },
		"population,a,b": func(k float64) float64 { return math.Pow(1.001, k) },
	} {
		content, _ := logged(header, ",", func(k int) string { return fmt.Sprint(at(float64(k)), ",") })
		s := mustRead(t, opts{}, content)
		same(t, header, strings.Join(s.StateNames(), ","), header)
		mentions(t, notes(s), "rises in every row", "--time")
	}
}

func TestAnUnnamedTimeAndItsModel(t *testing.T) {
	content, want := logged("", " ", func(k int) string { return fmt.Sprint(float64(k)/2, " ") })
	same(t, "--time none", len(mustRead(t, opts{Time: "none"}, content).StateNames()), 3)
	for _, states := range []names{{"x1", "x2"}, {"x2", "x3"}} {
		same(t, fmt.Sprint(states), values(mustRead(t, opts{Match: &series.Schema{States: states, Step: 0.5}}, content)), [][]float64{want})
	}
	same(t, "a model that has it as a state", mustRead(t, opts{Match: &series.Schema{States: names{"x1", "x2", "x3"}}}, content).TimeStep(), 1)
}

func TestTimesInColumnsWithoutNames(t *testing.T) {
	for want, lead := range map[string]func(int) string{
		"0.5 20":       func(k int) string { return fmt.Sprint(k, " ", float64(k)/2, " ") },
		"1 1993-05":    func(k int) string { return fmt.Sprint(1990+k/12, k%12+1, " ") },
		"1 1990-02-10": func(k int) string { return fmt.Sprint(1990, 1+k/31, k%31+1, " ") },
	} {
		content, rows := logged("", " ", lead)
		for _, o := range []opts{{}, {Match: &series.Schema{States: names{"x1", "x2"}}}} {
			s := mustRead(t, o, content)
			same(t, "values", values(s), [][]float64{rows})
			same(t, "step and next time", fmt.Sprint(s.TimeStep(), " ", s.Stamp(0, 40)), want)
		}
	}
}

func TestJoinedRuns(t *testing.T) {
	for content, want := range map[string][]int{
		"t,x\n0,1\n1,2\nt,x\n0,3\n1,4\n2,5\n":                                     {2, 3},
		"# t x\n0 1\n1 2\n\n\n0 3\n1 4\n":                                         {2, 2},
		"t,x\n0,1\n1,2\nt,x\n2,3\n":                                               {3},
		"run,t,x\na,0,1\n,1,2\nb,0,3\n,1,4\n":                                     {2, 2},
		table(",x", 20, func(k int) string { return fmt.Sprint(k%10, ",1.5") }):   {10, 10},
		table(",x", 15, func(k int) string { return fmt.Sprint(k+k/10, ",1.5") }): {10, 5},
	} {
		same(t, content, mustRead(t, opts{}, content).Lengths(), want)
	}
}

func TestThousands(t *testing.T) {
	for content, want := range map[string][]float64{
		"a;b\n905;1.503\n1.072;1.490\n":    {905, 1503, 1072, 1490},
		"a\tb\n905\t1,503\n1,072\t1,490\n": {905, 1503, 1072, 1490},
		"a;b\n905;1.5\n1.072;1.490\n":      {905, 1.5, 1.072, 1.49},
		"a;b\n1.905;1.503\n1.072;1.490\n":  {1.905, 1.503, 1.072, 1.49},
	} {
		same(t, content, values(mustRead(t, opts{}, content)), [][]float64{want})
	}
}

func TestWorkbookFormatsAndMerges(t *testing.T) {
	for format, want := range map[string]string{`yyyy"年"m"月"d"日"`: "2023-03-18", "mmm": "2023-03-18", `0 "days"`: "45003", "[Red]0.0": "45003"} {
		book := excelize.NewFile()
		check(book.SetColStyle("Sheet1", "A", must(book.NewStyle(&excelize.Style{CustomNumFmt: &format}))))
		for k, row := range [][]any{{"time", "x", "setting"}, {45000, 1, 7}, {45001, 2}, {45002, 3, 8}} {
			check(book.SetSheetRow("Sheet1", fmt.Sprint("A", k+1), &row))
		}
		check(book.MergeCell("Sheet1", "C2", "C3"))
		s := mustRead(t, opts{}, must(book.WriteToBuffer()).String())
		same(t, "values", values(s), [][]float64{{1, 7, 2, 7, 3, 8}})
		same(t, format, s.Stamp(0, 3), want)
	}
}

func TestTimesAndStepsAmongVariables(t *testing.T) {
	x, times := npy(ramp(6), 3, 2), npy([]float64{0, 2, 4}, 3)
	for name, c := range map[string]struct {
		variable, content, want string
	}{
		"vectors":           {"", zipped("t.npy", times, "a.npy", npy(ramp(3), 3), "b.npy", npy(ramp(3), 3)), "[3] 2"},
		"capital T":         {"", zipped("T.npy", times, "Y.npy", x), "[3] 2"},
		"rate":              {"", zipped("Fs.npy", npy([]float64{4}), "Y.npy", x), "[3] 0.25"},
		"durations":         {"", zipped("since.npy", rawNPY("<m8[ms]", "False", "3,", []int64{0, 500, 1000}), "Y.npy", x), "[3] 0.5"},
		"another's time":    {"b.x", zipped("a.t.npy", times, "a.x.npy", x, "b.x.npy", x), "[3] 1"},
		"one in each group": {"*/x", zipped("a/t.npy", times, "a/x.npy", x, "b/t.npy", times, "b/x.npy", x), "[3 3] 2"},
	} {
		s := mustRead(t, opts{Variable: c.variable}, c.content)
		same(t, name, fmt.Sprint(s.Lengths(), s.TimeStep()), c.want)
	}
}

func TestIdleOptionsAreNoted(t *testing.T) {
	mentions(t, notes(mustRead(t, opts{Variable: "x", DateOrder: series.DayFirst}, clean)), "--variable, --date-order ignored")
	mentions(t, notes(mustRead(t, opts{Skip: 1}, npy(ramp(2), 2))), "--skip ignored")
	same(t, "one that applies", notes(mustRead(t, opts{Skip: 1}, "title\n"+clean)), "")
}
