package series_test

import (
	"encoding/binary"
	"errors"
	"math"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/koopnode/koopnode/koopman/series"
)

func TestBinaryFormats(t *testing.T) {
	byColumn, big := []float64{0, 2, 4, 1, 3, 5}, matWriter{binary.BigEndian}
	x := matlab.doubles("x", byColumn, 3, 2)
	cells := [][]any{{"Run 7"}, {}, {"a", "b"}, {0, 1}, {2, 3}, {}, {4, 5}}
	for name, c := range map[string]struct {
		opts
		content string
	}{
		"float64":              {opts{}, npy(ramp(6), 3, 2)},
		"Fortran order":        {opts{}, rawNPY("<f8", "True", "3, 2", byColumn)},
		"big float32":          {opts{}, rawNPY(">f4", "False", "3, 2", []float32{0, 1, 2, 3, 4, 5})},
		"float16":              {opts{}, rawNPY("<f2", "False", "3, 2", []uint16{0, 0x3c00, 0x4000, 0x4200, 0x4400, 0x4500})},
		"big int16":            {opts{}, rawNPY(">i2", "False", "3, 2", []int16{0, 1, 2, 3, 4, 5})},
		"uint8":                {opts{}, rawNPY("|u1", "False", "1, 3, 2", []uint8{0, 1, 2, 3, 4, 5})},
		"along columns":        {opts{TimeAlong: series.AlongColumns}, npy(byColumn, 2, 3)},
		"turned for model":     {opts{Match: &series.Schema{States: names{"a", "b"}}}, npy(byColumn, 2, 3)},
		"time column":          {opts{Time: "1"}, npy([]float64{7, 0, 1, 8, 2, 3, 9, 4, 5}, 3, 3)},
		"gzipped npy":          {opts{}, gzipped(npy(ramp(6), 3, 2))},
		"npz":                  {opts{}, zipped("x.npy", npy(ramp(6), 3, 2), "note.npy", rawNPY("|O", "False", "1,", []byte{}))},
		"npz joined":           {opts{Variable: "a,b"}, zipped("b.npy", npy(byColumn[3:], 1, 3), "a.npy", npy(byColumn[:3], 3))},
		"npz as columns":       {opts{Columns: names{"a"}, Inputs: names{"b"}}, zipped("b.npy", npy(byColumn[3:], 3), "a.npy", npy(byColumn[:3], 3))},
		"npz turned by t":      {opts{}, zipped("t.npy", npy(ramp(3), 3), "y.npy", npy(byColumn, 2, 3))},
		"mat":                  {opts{}, matlab.file(x)},
		"big-endian mat":       {opts{}, big.file(big.compressed(big.doubles("x", byColumn, 3, 2)))},
		"mat stored small":     {opts{}, matlab.file(matlab.array("x", 6, []int32{3, 2}, matlab.element(2, "\x00\x02\x04\x01\x03\x05")))},
		"mat variable":         {opts{Variable: "X"}, matlab.file(matlab.doubles("other", ramp(4), 4, 1), matlab.compressed(x))},
		"mat struct":           {opts{Variable: "s.y"}, matlab.file(matlab.record("s", "y", matlab.doubles("", byColumn, 3, 2)))},
		"xlsx":                 {opts{}, workbook([][]any{{"Read me"}}, cells)},
		"xlsx numbers as text": {opts{Decimal: series.DecimalComma}, workbook([][]any{{0, "1,0"}, {"2,0", 3}, {4, 5}})},
		"xlsx chosen sheet":    {opts{Variable: "sheet2", Skip: 2}, workbook(cells[3:], cells)},
	} {
		t.Run(name, func(t *testing.T) { same(t, "values", values(mustRead(t, c.opts, c.content)), [][]float64{ramp(6)}) })
	}
}

func TestCellsAreTrajectories(t *testing.T) {
	s := mustRead(t, opts{}, matlab.file(
		matlab.cells("Y", matlab.doubles("", ramp(6), 2, 3), matlab.doubles("", nil, 0, 0), matlab.doubles("", ramp(4), 2, 2)),
		matlab.doubles("dt", []float64{0.01}, 1, 1)))
	same(t, "values", values(s), [][]float64{ramp(6), ramp(4)})
	same(t, "step", s.TimeStep(), 0.01)
}

func TestArrayLabelsAndMissingValues(t *testing.T) {
	s := mustRead(t, opts{Trajectory: "1", Missing: names{"nan"}}, npy([]float64{7, 1, 7, math.NaN(), 7, 2, 9, 3}, 4, 2))
	same(t, "values", values(s), [][]float64{{1}, {2}, {3}})
	same(t, "labels", names{s.Label(0), s.Label(1), s.Label(2)}, names{"7", "7", "9"})
}

func TestWorkbookDatesAndDigits(t *testing.T) {
	at := func(hour int) time.Time { return time.Date(2024, 1, 2, hour, 0, 0, 0, time.UTC) }
	s := mustRead(t, opts{}, workbook([][]any{{"when", "x", "y"}, {at(23), 3.14159265358979, 1}, {at(24), 1.234, 2}, {at(25), 3}, {at(26), 4, 5}}))
	same(t, "values", values(s), [][]float64{{3.14159265358979, 1, 1.234, 2}, {4, 5}})
	same(t, "stamp", s.Stamp(1, 1), "2024-01-03 03:00:00")
}

func TestBadBinaryFiles(t *testing.T) {
	x, numbers := matlab.doubles("x", ramp(6), 3, 2), [][]any{{1}, {2}, {3}}
	for content, want := range map[string]names{
		npy(ramp(6), 3, 2)[:140]:                                   {"cut short"},
		npy([]float64{1, 2, 3, math.Inf(1)}, 2, 2, 1):              {"trajectory 1, row 1, column 1", "+Inf"},
		npy(nil, 0, 2):                                             {"empty"},
		npy(ramp(1)):                                               {"single number"},
		npy(ramp(16), 2, 2, 2, 2):                                  {"reshape"},
		npy(ramp(600), 20, 30):                                     {"--time-along"},
		rawNPY("<U1", "False", "1,", ramp(2)):                      {"type U1"},
		zipped("a.npy", npy(ramp(2), 2), "b.npy", npy(ramp(2), 2)): {"a, b", "--variable"},
		zipped("a.npy", npy(ramp(2), 2))[:60]:                      {"damaged"},
		matlab.file(x[:len(x)-8]):                                  {"cut short"},
		matlab.file(matlab.array("x", 5, []int32{2, 2})):           {"variable x is sparse"},
		workbook(numbers, numbers):                                 {"Sheet1, Sheet2", "--variable"},
		workbook([][]any{{"x"}, {1}, {2}, {"oops"}}):               {"row 4, column x"},
		"\xd0\xcf\x11\xe0":                                         {".xlsx"},
	} {
		_, err := read(opts{}, content)
		refused(t, err, want...)
	}
}

func TestArrayLargerThanItsWindow(t *testing.T) {
	for _, c := range []struct {
		opts
		content string
	}{
		{opts{Every: 3, Inputs: names{"1"}}, npy(ramp(120_000), 40_000, 3)},
		{opts{}, rawNPY("<f8", "True", "60000, 2", ramp(120_000))},
		{opts{TimeAlong: series.AlongRows}, npy(ramp(120_000), 3, 40_000)},
	} {
		path := save(t, "x.npy", c.content)
		a, want := must(series.OpenArray(c.opts, path)), values(must(series.Read(c.opts, path)))
		var group sync.WaitGroup
		for range 4 {
			group.Go(func() { same(t, "values", values(a), want) })
		}
		group.Wait()
		check(a.Close())
	}
}

func TestArrayErrors(t *testing.T) {
	content := npy([]float64{1, 2, math.NaN(), 4}, 4)
	good := save(t, "x.npy", content)
	for path, o := range map[string]opts{save(t, "x.csv", clean): {}, save(t, "x.gz", gzipped(content)): {}, "-": {}, good: {Time: "1"}} {
		_, err := series.OpenArray(o, path)
		same(t, path, errors.Is(err, series.ErrNotStreamable), true)
	}
	_, err := series.OpenArray(opts{}, good, save(t, "cut.npy", content[:len(content)-1]))
	refused(t, err, "cut.npy: is cut short")
	same(t, "damage is not ErrNotStreamable", errors.Is(err, series.ErrNotStreamable), false)

	a := must(series.OpenArray(opts{}, good))
	refused(t, a.ReadRows(0, 1, make([]float64, 2)), "x.npy: row 2, column 1: NaN")
	refused(t, a.ReadRows(0, 3, make([]float64, 2)), "outside")
	refused(t, a.ReadRows(1, 0, nil), "no trajectory 1")
	check(os.Truncate(good, 100))
	refused(t, a.ReadRows(0, 3, make([]float64, 1)), "shorter")
	check(a.Close())
}
