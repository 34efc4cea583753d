package series_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/koopnode/koopnode/koopman/series"
)

var fuzzOptions = []opts{
	{},
	{RowByRow: true, Every: 2},
	{TimeAlong: series.AlongColumns, Missing: names{"NaN"}},
	{Time: "1", Rows: series.Range{From: 1}, DateOrder: series.MonthFirst},
	{Trajectory: "1", Inputs: names{"2"}, Decimal: series.DecimalComma, Step: 0.5},
	{Match: &series.Schema{States: names{"x"}, Inputs: names{"y"}, Step: 1, TimeUnit: "month"}},
	{InputsOnly: true, Skip: 1, Variable: "x,y"},
}

// fuzz checks that any file gives a one-line error or a Set that keeps its promises.
func fuzz(f *testing.F, wrap func(string) string, seeds ...string) {
	for _, seed := range seeds {
		for i := range fuzzOptions {
			f.Add(seed, uint8(i))
		}
	}
	f.Fuzz(func(t *testing.T, content string, choice uint8) {
		keepsPromises(t, fuzzOptions[int(choice)%len(fuzzOptions)], wrap(content))
	})
}

func keepsPromises(t *testing.T, o opts, content string) {
	s, err := read(o, content)
	if err != nil {
		refused(t, err, "standard input: ")
		return
	}
	if step := s.TimeStep(); s.Len() == 0 || !(step > 0) || math.IsInf(step, 0) || strings.Count(s.Summary(), "\n") != 1 {
		t.Fatal(s.Summary())
	}
	isBad := func(v float64) bool { return math.IsNaN(v - v) }
	for i, x := range values(s) {
		if len(x) == 0 || s.Stamp(i, len(x)) == "" || slices.ContainsFunc(x, isBad) {
			t.Fatalf("trajectory %d is %v", i, x)
		}
		if times := timesOf(s, i); s.Uneven() && (!slices.IsSorted(times) || slices.ContainsFunc(times, isBad)) {
			t.Fatalf("trajectory %d has the times %v", i, times)
		}
	}
}

func asIs(content string) string { return content }

func FuzzText(f *testing.F) {
	fuzz(f, asIs, clean, "# N", "run,x,y\n#1,1+2j,5%\n#1,(3-1j),NA\nrun,x,y\nMean,1", "# dt = 2 ms\n@ s0 legend \"x\"\n0 (1 2)\n1 (3", "Title\n\nx;y\nm;s\n1,5;\"2\"\n;\n3;4\nTotal;1\n", "# x y\n1 2\n3 NaN\n", ",0,1\n0,1.5,2\n1,3,4\n", "run,T,x\na,0,1\nb,0,2\na,1,3\n", "\xff\xfe1\x00\n\x002\x00")
}

func FuzzTimes(f *testing.F) {
	fuzz(f, func(times string) string { return timed("date", times) },
		"0|0.1|0.3", "0|0.1|0.17|0.4|0.41", "1950Q1|1950Q2", "0 days 00:00:01|25:00:00", "59:59.9|00:00.0", "2023-10-29 01:00 CEST|2023-10-29 02:00 CEST|2023-10-29 02:00 CET|2023-10-29 24:00 CET", "20240101|20240108", "1/12/24 1:00 PM|1/13/24 1:00 PM", "Jan 2024|Feb 2024", "23:59:59.5|00:00:00", "2024-01-31T00:00:00+01:00|2024-02-29T00:00:00+01:00")
}

func FuzzNPY(f *testing.F) {
	fuzz(f, asIs, npy(ramp(4), 2, 2), rawNPY(">i2", "True", "2, 2, 2", make([]int16, 8)), rawNPY("<f16", "False", "2,", ramp(4)))
}

func FuzzNPZ(f *testing.F) {
	fuzz(f, asIs, zipped("x.npy", npy(ramp(2), 2), "y.npy", npy(ramp(2), 1, 2), "t.npy", npy(ramp(2), 2)), gzipped(zipped("a.csv", clean)))
}

func FuzzMAT(f *testing.F) {
	x := matlab.doubles("x", ramp(4), 2, 2)
	fuzz(f, func(elements string) string { return matlab.file(elements) },
		x+matlab.doubles("t", ramp(2), 1, 2)+matlab.doubles("dt", ramp(1), 1, 1), matlab.compressed(x), matlab.cells("y", x, x), matlab.record("s", "x", x))
}

func FuzzWorksheet(f *testing.F) {
	const office = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
	link := func(kind, target string) string {
		return `<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships"><Relationship Id="r1" Type="` + office + "/" + kind + `" Target="` + target + `"/></Relationships>`
	}
	wrap := func(rows string) string {
		return zipped("_rels/.rels", link("officeDocument", "xl/workbook.xml"), "xl/_rels/workbook.xml.rels", link("worksheet", "worksheets/sheet1.xml"),
			"xl/workbook.xml", `<workbook xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main" xmlns:r="`+office+`"><sheets><sheet name="S" sheetId="1" r:id="r1"/></sheets></workbook>`,
			"xl/worksheets/sheet1.xml", "<worksheet><sheetData>"+rows+"</sheetData></worksheet>")
	}
	const seed = `<row r="1"><c r="A1" t="inlineStr"><is><t>x</t></is></c></row><row r="2"><c r="A2"><v>1</v></c></row><row r="4"><c><v>2</v></c></row>`
	same(f, "seed", values(mustRead(f, opts{}, wrap(seed))), [][]float64{{1, 2}})
	fuzz(f, wrap, seed)
}

func FuzzParseRange(f *testing.F) {
	f.Add("10:20")
	f.Fuzz(func(t *testing.T, text string) {
		if r, err := series.ParseRange(text); err == nil {
			same(t, text, must(series.ParseRange(r.String())), r)
		}
	})
}
