package series_test

import (
	"encoding/csv"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/koopnode/koopnode/koopman/series"
)

// written returns a file that testdata/formats/write.py wrote.
func written(name string) string {
	return string(must(os.ReadFile(filepath.Join("testdata", "formats", name))))
}

func TestHDF5Storage(t *testing.T) {
	for _, file := range (names{"earliest.h5", "latest.h5"}) {
		for variable := range strings.FieldsSeq("typef8 typef4 typef2 typei2 typeu1 named_type complex chunked single gzip lzf growing widening unbounded filled compact early") {
			t.Run(file+"/"+variable, func(t *testing.T) {
				same(t, "values", values(mustRead(t, opts{Variable: "/ok/" + variable}, written(file))), [][]float64{ramp(60)})
			})
		}
		for variable, want := range map[string]string{"": "several arrays", "scaled": "scale-offset", "text": "text", "elsewhere": "another file", "huge": "8 GiB", "zeros": "expands"} {
			_, err := read(opts{Variable: variable}, written(file))
			refused(t, err, want)
		}
	}
	for _, variable := range (names{"fixed", "growing", "unbounded"}) {
		same(t, variable, values(mustRead(t, opts{Variable: variable}, written("many-chunks.h5"))), [][]float64{ramp(1200)})
	}
}

func TestFilesThatLibrariesWrote(t *testing.T) {
	cases := map[string]string{ // a file and any variable: the states, the step and the next time
		"groups.h5 fast/x": "[x1 x2] 0.5 15", "groups.h5 fast": "[x1 x2] 0.5 15", "groups.h5 bare.x": "[x1 x2] 0.5 15", "table.h5": "[a b] 0.5 15",
		"v4.mat": "[x1 x2] 0.5 15", "v4-kinds.mat small": "[x1 x2] 1 30", "v4-kinds.mat z": "[x1_re x1_im] 1 30",
		"v73.mat s.x": "[x1 x2] 0.5 15", "v73.mat z": "[x1_re x1_im] 1 30",
		"pandas.parquet": "[0 1] 1 2024-01-02 06:00:00Z", "int96.parquet": "[a b] 1 2024-01-02 06:00:00",
	}
	for codec := range strings.FieldsSeq("none snappy gzip zstd brotli lz4 pages-v2") {
		cases[codec+".parquet"] = "[a b] 0.5 15"
	}
	for _, kind := range (names{"netcdf4", "cdf1", "cdf2", "cdf5"}) {
		cases[kind+".nc"] = "[a b] 1 2024-01-02 06:00:00"
		s := mustRead(t, opts{}, written(kind+"-field.nc"))
		same(t, kind, fmt.Sprint(s.FrameShape(), s.Lengths(), values(s)[0][:12], s.Units()[0], s.TimeUnit()), "[2 3] [30] [0 1 2 3 4 0 6 7 8 9 10 0]hour")
	}
	for name, want := range cases {
		t.Run(name, func(t *testing.T) {
			file, variable, _ := strings.Cut(name, " ")
			s := mustRead(t, opts{Variable: variable}, written(file))
			same(t, "values", values(s), [][]float64{ramp(60)})
			same(t, "reading", fmt.Sprintf("%v %v %s", s.StateNames(), s.TimeStep(), s.Stamp(0, 30)), want)
		})
	}
	same(t, "cells", values(mustRead(t, opts{Variable: "runs"}, written("v73.mat"))), [][]float64{ramp(60), ramp(40)})
	same(t, "units", mustRead(t, opts{}, gzipped(written("netcdf4.nc"))).Units(), names{"K", "K"})
}

func TestParquetTypes(t *testing.T) {
	s := mustRead(t, opts{Inputs: names{"valve"}}, written("kinds.parquet"))
	same(t, "names", s.StateNames(), names{"price", "pose.x", "large", "half"})
	same(t, "values", values(s), [][]float64{{-1.25, 1, 4e9, 0.5, 1, 2.5, 2, 4e9, 0.5, 0}, {4, 4, 4e9, 0.5, 0, 5, 5, 4e9, 0.5, 1}})
	same(t, "label and time", names{s.Label(1), s.Stamp(1, 2)}, names{"q", "2024-01-03"})
	mentions(t, notes(s), "lists: trace", "1 row with an empty value")
}

func TestRefusalsByName(t *testing.T) {
	for name, want := range map[string]string{
		"deep.h5": "limit of 16", "deep.parquet": "limit of 16", "zeros.parquet": "expands",
		"v73.mat table": "table2array", "v73.mat note": "text", "v4-kinds.mat sparse": "sparse",
	} {
		file, variable, _ := strings.Cut(name, " ")
		_, err := read(opts{Variable: variable}, written(file))
		refused(t, err, want)
	}
	for file, want := range map[string]string{"table.h5": "cut short", "cdf1.nc": "cut short", "v4.mat": "cut short", "snappy.parquet": "cut Parquet"} {
		_, err := read(opts{}, written(file)[:len(written(file))-3])
		refused(t, err, want)
	}
	deepFooter := strings.Repeat("\x1c", 1<<20) // a structure in a structure in a structure ...
	for content, want := range map[string]string{
		"ARROW1\x00\x00": "Feather", "\x80\x04\x95": "pickle", zipped("content.xml", "", "mimetype", ""): "OpenDocument",
		"PAR1\x00" + deepFooter + "\x00\x00\x10\x00PAR1":                      "limit of 16",
		matlab.pack([]int32{0, 1 << 30, 1 << 10, 0, 2}) + "x\x00":             "8 GiB",
		strings.Replace(written("v73.mat"), "\x89HDF", "\x00\x00\x00\x00", 1): "damaged MAT-file",
	} {
		_, err := read(opts{}, content)
		refused(t, err, want)
	}
}

// binarySeeds name a file of each parser, and a variable in it.
var binarySeeds = [][2]string{
	{"earliest.h5", "gzip"}, {"earliest.h5", "lzf"}, {"latest.h5", "growing"}, {"latest.h5", "unbounded"}, {"latest.h5", "chunked"}, {"table.h5", ""},
	{"v73.mat", "runs"}, {"netcdf4.nc", ""}, {"cdf1-field.nc", ""}, {"cdf5.nc", ""}, {"v4.mat", ""}, {"kinds.parquet", ""}, {"none.parquet", ""},
}

func FuzzContainers(f *testing.F) {
	for _, seed := range binarySeeds {
		f.Add(written(seed[0]), seed[1])
	}
	f.Fuzz(func(t *testing.T, content, variable string) { keepsPromises(t, opts{Variable: variable}, content) })
}

func TestDamagedFilesGiveErrorsNotPanics(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	for _, seed := range binarySeeds {
		whole := written(seed[0])
		for range 60 {
			content := []byte(whole)
			for range 1 + random.IntN(1+len(content)/1000) {
				content[random.IntN(len(content))] = []byte{0, 1, 0x7f, 0xff, byte(random.Uint32())}[random.IntN(5)]
			}
			keepsPromises(t, opts{Variable: seed[1]}, string(content))
		}
	}
}

// TestInstrumentFiles reads files as instruments and programs write them.
func TestInstrumentFiles(t *testing.T) {
	folder := filepath.Join("testdata", "instruments")
	expected := must(csv.NewReader(strings.NewReader(string(must(os.ReadFile(filepath.Join(folder, "expected.csv")))))).ReadAll())
	for _, row := range expected[1:] {
		t.Run(row[0], func(t *testing.T) {
			var o opts
			if flag, value, _ := strings.Cut(row[1], " "); flag == "--inputs" {
				o.Inputs = names{value}
			} else {
				o.Variable = value
			}
			s, err := series.Read(o, filepath.Join(folder, row[0]))
			if err != nil {
				t.Fatal(err)
			}
			if strings.Contains(notes(s), "--time-along columns") {
				s = must(series.Read(opts{TimeAlong: series.AlongColumns}, filepath.Join(folder, row[0])))
			}
			for k, got := range (names{fmt.Sprint(len(s.StateNames())), fmt.Sprint(s.TimeStep()), fmt.Sprint(s.Len())}) {
				if want := row[2+k]; want != "" && got != want {
					t.Errorf("%s: got %s, want %s\n%s", expected[0][2+k], got, want, s.Summary())
				}
			}
			same(t, "uneven", s.Uneven(), false)
		})
	}
}
