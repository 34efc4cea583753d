package series_test

import (
	"flag"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/koopnode/koopnode/koopman/series"
)

func TestMain(m *testing.M) {
	check(flag.Set("rapid.seed", "1")) // the command line, parsed later, may give another
	check(flag.Set("rapid.nofailfile", "true"))
	os.Exit(m.Run())
}

func csvOf(s *series.Set) string {
	var text strings.Builder
	check(s.WriteCSV(&text))
	return text.String()
}

func TestCSVRoundTrip(t *testing.T) {
	awkward := names{"=1+1", "<script>", "'=x", "-y", "@z", "#n", "a,b", `say "x"`, "Höhe (m)", "x;y", "two\nlines", "%RH", "a|b"}
	rapid.Check(t, func(r *rapid.T) {
		width := rapid.IntRange(1, 4).Draw(r, "width")
		var trajectories []mat.Matrix
		for _, n := range rapid.SliceOfN(rapid.IntRange(2, 9), 1, 4).Draw(r, "lengths") {
			trajectories = append(trajectories, mat.NewDense(n, width, rapid.SliceOfN(rapid.Float64(), n*width, n*width).Draw(r, "values")))
		}
		step := rapid.SampledFrom([]float64{1, 0.1, 0.005, 0.0016384, 1e-9, 86400}).Draw(r, "step")
		want := must(must(series.New(step, trajectories...)).WithNames(rapid.Permutation(awkward).Draw(r, "names")[:width]...))
		got, err := read(opts{}, csvOf(want))
		if err != nil || csvOf(got) != csvOf(want) || got.TimeStep() != step || !slices.Equal(got.StateNames(), want.StateNames()) {
			r.Fatalf("%v: this did not read back:\n%s", err, csvOf(want))
		}
	})
}

func TestFormulaNameIsInertAndStillMatches(t *testing.T) {
	text := csvOf(must(must(series.New(1, mat.NewDense(2, 2, ramp(4)))).WithNames("=1+1", "y")))
	mentions(t, text, ",'=1+1,")
	same(t, "values", values(mustRead(t, opts{Match: &series.Schema{States: names{"y", "=1+1"}}}, text)), [][]float64{{1, 0, 3, 2}})
}

func TestArrayAgreesWithRead(t *testing.T) {
	path := save(t, "x.npy", "")
	rapid.Check(t, func(r *rapid.T) {
		shape := rapid.SliceOfN(rapid.IntRange(2, 7), 3, 3).Draw(r, "shape")
		fortran := rapid.SampledFrom(names{"True", "False"}).Draw(r, "fortran")
		check(os.WriteFile(path, []byte(rawNPY(">f8", fortran, fmt.Sprintf("%d, %d, %d", shape[0], shape[1], shape[2]), ramp(shape[0]*shape[1]*shape[2]))), 0o600))
		o := opts{
			Inputs:    names{"1"}[:rapid.IntRange(0, 1).Draw(r, "inputs")],
			Rows:      series.Range{From: rapid.IntRange(0, 1).Draw(r, "from"), To: rapid.IntRange(2, 9).Draw(r, "to")},
			Every:     rapid.IntRange(0, 3).Draw(r, "every"),
			Step:      rapid.SampledFrom([]float64{0, 0.1}).Draw(r, "step"),
			TimeAlong: rapid.SampledFrom([]series.Axis{"", series.AlongColumns}).Draw(r, "along"),
		}
		paths := names{path, path}[:rapid.IntRange(1, 2).Draw(r, "files")]
		a, s := must(series.OpenArray(o, paths...)), must(series.Read(o, paths...))
		last := s.Len() - 1
		got, want := fmt.Sprint(values(a), a.Summary(), a.Label(last), a.Stamp(last, 9)), fmt.Sprint(values(s), s.Summary(), s.Label(last), s.Stamp(last, 9))
		if check(a.Close()); got != want {
			r.Fatalf("streamed %s\nloaded %s", got, want)
		}
	})
}

func TestNoPairSpansAGapAndNoRowIsLost(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		faults := rapid.MapOfN(rapid.IntRange(0, 99), rapid.Bool(), 0, 4).Draw(r, "faults")
		s := must(read(opts{}, table("t,x", 100, func(k int) string {
			if absent, faulty := faults[k]; absent {
				return ""
			} else if faulty {
				return fmt.Sprintf("%v,", float64(k)/4)
			}
			return fmt.Sprintf("%v,%d", float64(k)/4, k)
		})))
		total := 0
		for _, x := range values(s) {
			if total += len(x); x[len(x)-1]-x[0] != float64(len(x)-1) {
				r.Fatalf("%v spans a gap", x)
			}
		}
		if total != 100-len(faults) || s.TimeStep() != 0.25 {
			r.Fatalf("%d rows with step %v", total, s.TimeStep())
		}
	})
}

func TestInputsOfEitherLength(t *testing.T) {
	s := must(series.New(1, mat.NewDense(3, 1, ramp(3))))
	same(t, "n", values(must(s.WithInputs(mat.NewDense(3, 1, []float64{7, 8, 9})))), [][]float64{{0, 7, 1, 8, 2, 9}})
	same(t, "n-1", values(must(s.WithInputs(mat.NewDense(2, 1, []float64{7, 8})))), [][]float64{{0, 7, 1, 8, 2, 8}})
	_, err := s.WithInputs(mat.NewDense(1, 1, nil))
	refused(t, err, "3 or 2 rows")
	column := func(v ...float64) mat.Matrix { return mat.NewDense(len(v), 1, v) }
	same(t, "triples", values(must(series.Triples(1, column(1, 2), column(3, 4), column(5, 6)))), [][]float64{{1, 3, 5, 3}, {2, 4, 6, 4}})
	_, err = series.New(1, column(1, math.NaN()))
	refused(t, err, "NaN in row 1")
}

func TestParseRange(t *testing.T) {
	for text, want := range map[string]series.Range{"0:8000": {To: 8000}, "8000:": {From: 8000}, ":5": {To: 5}} {
		same(t, text, must(series.ParseRange(text)), want)
	}
	for _, text := range (names{"5", "5:5", "-1:", "a:b", ":0"}) {
		_, err := series.ParseRange(text)
		refused(t, err, "A:B")
	}
}
