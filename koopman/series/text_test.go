package series_test

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/koopnode/koopnode/koopman/series"
)

type (
	opts  = series.Options
	names = []string
)

const (
	rows  = "0,1.5,-2\n0.5,1234.25,3\n1,0.125,4\n"
	clean = "t,x,y\n" + rows
)

var cleanValues = [][]float64{{1.5, -2, 1234.25, 3, 0.125, 4}}

func TestFileHabits(t *testing.T) {
	swap := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	for name, content := range map[string]string{
		"clean":                clean,
		"byte-order mark":      "\ufeff" + clean,
		"UTF-16":               must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(swap(",", "\t"))),
		"UTF-16 without mark":  must(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(clean)),
		"UTF-32":               must(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM).NewEncoder().String(clean)),
		"CRLF":                 swap("\n", "\r\n"),
		"CR":                   swap("\n", "\r"),
		"no last line end":     strings.TrimSpace(clean),
		"DOS end of file":      clean + "\x1a",
		"tabs":                 swap(",", "\t"),
		"bars":                 swap(",", " | "),
		"aligned":              " " + swap(",", "   ", "\n", " \n  "),
		"decimal commas":       swap(",", ";", ".", ","),
		"spaces and commas":    swap(",", " ", ".", ","),
		"sep line":             "sep=:\n" + swap(",", ":"),
		"quotes":               `"` + strings.TrimSuffix(swap(",", `","`, "\n", "\"\n\""), `"`),
		"quoted decimal comma": `"` + strings.TrimSuffix(swap(",", `","`, "\n", "\"\n\"", ".", ","), `"`),
		"thousands":            swap("1234.25", `"1,234.25"`),
		"thousands points":     swap(",", ";", "1234.25", "1.234,25", ".", ","),
		"typographic minus":    swap("-", "−"),
		"Fortran exponent":     swap("1.5", "0.15D+01"),
		"comments":             "# rig 2, 5 V\n% more\n" + swap("3\n", "3 # checked\n// pause\n"),
		"commented header":     "# made by a script\n# " + swap(",", " "),
		"title":                "Run 7, second try\n\n" + clean,
		"padded title":         "Run 7,,\n,,\n" + clean,
		"settings above":       "Rate,1000\nDate,2024-01-05\nGain,2,dB\n" + clean,
		"units":                "t,x,y\ns,m/s,[V]\n" + rows,
		"group names":          "Clock,Sensors,\n" + clean,
		"empty lines":          swap("\n", "\n\n  \n"),
		"bare separators":      swap("3\n", "3\n,,\n") + strings.Repeat(",,\n", 3000),
		"trailing separators":  swap("\n", ",\n"),
		"total":                clean + "Total,1235.875,5\n",
		"pandas index":         ",t,x,y\n0,0,1.5,-2\n1,0.5,1234.25,3\n2,1,0.125,4\n",
		"R row names":          "\"t\" \"x\" \"y\"\n\"1\" 0 1.5 -2\n\"2\" 0.5 1234.25 3\n\"3\" 1 0.125 4\n",
		"text column":          "t,x,site,y\n0,1.5,\"a, \"\"b\"\"\nc\",-2\n0.5,1234.25,d,3\n1,0.125,,4\n",
		"setting beside":       "t,x,y,Ts\n0,1.5,-2,4\n0.5,1234.25,3\n1,0.125,4\n",
		"gzip":                 gzipped(clean),
		"zip":                  zipped("data.csv", clean),
	} {
		t.Run(name, func(t *testing.T) {
			s, err := series.Read(opts{Stdin: iotest.OneByteReader(strings.NewReader(content))}, "-")
			if err != nil {
				t.Fatal(err)
			}
			same(t, "values", values(s), cleanValues)
			same(t, "names", s.StateNames(), names{"x", "y"})
			same(t, "step", s.TimeStep(), 0.5)
		})
	}
}

func TestTableOptions(t *testing.T) {
	const three = "a,Speed (m/s),c\n1,2,3\n4,5,6\n7,8,9\n"
	model := &series.Schema{States: names{"c", "speed"}, Inputs: names{"A"}}
	for name, c := range map[string]struct {
		opts
		content, names string
		want           [][]float64
	}{
		"step beside":        {opts{}, "x,Ts\n1,4\n2,\n3,\n", "x", [][]float64{{1, 2, 3}}},
		"no header":          {opts{}, "1,2\n3,4\n", "x1 x2", [][]float64{{1, 2, 3, 4}}},
		"title, no header":   {opts{}, "Run\n1.5 2\n3 4\n", "x1 x2", [][]float64{{1.5, 2, 3, 4}}},
		"pandas numbering":   {opts{}, ",0,1\n0,1.5,2\n1,3,4\n", "0 1", [][]float64{{1.5, 2, 3, 4}}},
		"positions as names": {opts{}, "t,0.1,0.2\n0,1,2\n1,3,4\n", "0.1 0.2", [][]float64{{1, 2, 3, 4}}},
		"repeated names":     {opts{}, "x,x\n1,2\n3,4\n", "x x_2", [][]float64{{1, 2, 3, 4}}},
		"code page":          {opts{}, "H\xf6he\n1\n2\n", "Höhe", [][]float64{{1, 2}}},
		"encoding":           {opts{Encoding: "shift_jis"}, must(japanese.ShiftJIS.NewEncoder().String("温度\n1\n")), "温度", [][]float64{{1}}},
		"skip":               {opts{Skip: 2}, "1,2,3\n\"\nx\n4\n", "x", [][]float64{{4}}},
		"date and clock":     {opts{}, "time x\n2024-01-01 10:00 1.5\n2024-01-01 10:01 2\n", "x", [][]float64{{1.5, 2}}},
		"temperature":        {opts{}, "T,p\n20,1\n19,2\n22,3\n", "T p", [][]float64{{20, 1, 19, 2, 22, 3}}},
		"capital time":       {opts{}, "T,p\n0,1\n1,2\n2,3\n", "p", [][]float64{{1, 2, 3}}},
		"time as state":      {opts{Columns: names{"t"}}, "t,p\n3,1\n1,2\n", "t", [][]float64{{3, 1}}},
		"time none":          {opts{Time: "none"}, "t,p\n3,1\n1,2\n", "p", [][]float64{{1, 2}}},
		"trajectory none":    {opts{Trajectory: "none"}, "traj,p\n3,1\n1,2\n", "p", [][]float64{{1, 2}}},
		"interleaved":        {opts{Trajectory: "id"}, "id,t,p\na,0,1\nb,0,2\nb,1,3\na,1,4\n", "p", [][]float64{{1, 4}, {2, 3}}},
		"span and name":      {opts{Columns: names{"2-3"}, Inputs: names{"A"}, Rows: series.Range{From: 2}}, three, "Speed (m/s) c a", [][]float64{{8, 9, 7}}},
		"every":              {opts{Columns: names{"SPEED"}, Every: 2}, three, "Speed (m/s)", [][]float64{{2, 8}}},
		"rows of each":       {opts{Rows: series.Range{From: 1, To: 2}}, "run,p\n1,1\n1,2\n1,bad\n2,4\n2,5\n", "p", [][]float64{{2}, {5}}},
		"match":              {opts{Match: model, Rows: series.Range{To: 1}}, three, "c speed A", [][]float64{{3, 2, 1}}},
		"match listed":       {opts{Match: model, Columns: names{"q", "p"}, Inputs: names{"r"}}, "p,q,r\n1,2,3\n", "c speed A", [][]float64{{2, 1, 3}}},
		"match same names":   {opts{Match: model, Columns: names{"speed", "c"}, Rows: series.Range{To: 1}}, three, "c speed A", [][]float64{{3, 2, 1}}},
		"match by position":  {opts{Match: model}, "1,2,3\n", "c speed A", [][]float64{{1, 2, 3}}},
		"match by rank":      {opts{Match: &series.Schema{States: names{"x2"}, Inputs: names{"u1"}}}, "1,2\n3,4\n", "x2 u1", [][]float64{{2, 1, 4, 3}}},
		"inputs only":        {opts{Match: model, InputsOnly: true}, three, "A", [][]float64{{1, 4, 7}}},
		"bare inputs":        {opts{Match: model, InputsOnly: true}, "1\n2\n", "A", [][]float64{{1, 2}}},
		"missing":            {opts{Missing: names{"na", "-99.9"}}, "x\n1\nNA\n2\n-99.90\n3\n", "x", [][]float64{{1}, {2}, {3}}},
		"all empty":          {opts{}, "x,y\n1,2\n,\n3,4\n", "x y", [][]float64{{1, 2}, {3, 4}}},
		"empty but not kept": {opts{Every: 2}, "x,y\n1,2\n0,\n3,4\n", "x y", [][]float64{{1, 2, 3, 4}}},
		"decimal comma":      {opts{Decimal: series.DecimalComma}, "x\n1,5\n2,25\n", "x", [][]float64{{1.5, 2.25}}},
		"thousands comma":    {opts{Decimal: series.DecimalPoint}, "x\ty\n1,500\t1\n", "x y", [][]float64{{1500, 1}}},
		"along columns":      {opts{TimeAlong: series.AlongColumns}, "t,0,1,2\nx,1,2,3\ny,4,5,6\n", "x y", [][]float64{{1, 4, 2, 5, 3, 6}}},
		"one long row":       {opts{}, strings.Trim(fmt.Sprint(ramp(30)), "[]"), "x1", [][]float64{ramp(30)}},
		"row by row":         {opts{RowByRow: true, Rows: series.Range{From: 1}, Every: 2}, three, "value", [][]float64{{2, 4, 6, 8}}},
	} {
		t.Run(name, func(t *testing.T) {
			s := mustRead(t, c.opts, c.content)
			same(t, "values", values(s), c.want)
			same(t, "names", strings.Join(append(s.StateNames(), s.InputNames()...), " "), c.names)
		})
	}
}

func TestUnits(t *testing.T) {
	s := mustRead(t, opts{}, "Time [ms],x (m),y\n0,1,2\n2,3,4\n")
	same(t, "in names", append(s.Units(), s.TimeUnit()), names{"m", "", "ms"})
	s = mustRead(t, opts{}, "t,x,y\nsec,(m),-\n0,1,2\n2,3,4\n")
	same(t, "in a row", append(s.Units(), s.TimeUnit()), names{"m", "", "s"})
}

func TestBadTables(t *testing.T) {
	long := table("x,y", 2000, func(k int) string { return fmt.Sprintf("%d,1.5", k) })
	model := &series.Schema{States: names{"x", "y"}, Step: 0.1}
	for name, c := range map[string]struct {
		opts
		content string
		want    names
	}{
		"empty":             {opts{}, "", names{"is empty"}},
		"header only":       {opts{}, "x,y\n", names{"no rows"}},
		"prose":             {opts{}, "Dear all,\nhere it is\n", names{"line 2", "not a number"}},
		"binary":            {opts{}, "\x89PNG\r\n\x1a\n\x00\x00\x00\x01\x02\x03", names{"not text"}},
		"short row":         {opts{}, clean + "1.5,2\n2,3,4\n", names{"line 5", "2 values", "3 columns"}},
		"short first row":   {opts{}, "x,y\n1\n2,3\n4,5\n", names{"line 2", "1 value"}},
		"short last row":    {opts{}, "x,y\n1,2\n3\n", names{"line 3", "1 value"}},
		"long row":          {opts{}, long + "1,2,3\n", names{"line 2002", "3 values"}},
		"long first row":    {opts{}, "1,2,3\n4,5\n6,7\n8,9\n", names{"line 1", "3 values"}},
		"wide header":       {opts{}, "x,y,z\n1,2\n3,4\n", names{"line 2", "3 columns"}},
		"narrow header":     {opts{}, "x,y\n1,2,3\n4,5,6\n", names{"line 2", "3 values"}},
		"text":              {opts{}, long + "1,oops\n", names{"line 2002, column y", `"oops"`, "--missing"}},
		"text in first row": {opts{}, "x,y\noops,1\n2,3\n4,5\n", names{"line 2, column x"}},
		"all text first":    {opts{}, "x,y\nabc,def\n1,2\n3,4\n", names{"line 2, column x", "--skip"}},
		"text in last row":  {opts{}, "x,y\n1,2\n3,oops\n", names{"line 3, column y"}},
		"text in one":       {opts{}, "x\n1\n2\noops\n3\n", names{"line 4, column x"}},
		"text, no header":   {opts{}, "1,oops\n2,3\n4,5\n", names{"line 1, column 2"}},
		"NaN":               {opts{}, "x,y\nNaN,nan\n1,2\n", names{"line 2, column x", `--missing "NaN"`}},
		"overflow":          {opts{}, "x\n1\n1e999\n", names{"line 3", "finite"}},
		"units in cells":    {opts{}, "x,y\n1,2 m\n3,4 m\n", names{"line 2, column y"}},
		"open quote":        {opts{}, "x,y\n1,2\n\"3,4\n5,6\n", names{"line 3", "quote"}},
		"thousands or not":  {opts{}, "x\ty\n1,234\t5\n", names{"1,234", "--decimal"}},
		"one column or two": {opts{}, "x\n1,5\n2,25\n", names{"--decimal"}},
		"mixed marks":       {opts{}, "x;y\n1,5;2,5\n3.5;4,5\n", names{"line 3", "--decimal"}},
		"either way":        {opts{}, strings.Repeat(strings.Repeat("1 ", 40)+"\n", 20), names{"--time-along"}},
		"unknown column":    {opts{Columns: names{"z"}}, clean, names{"no column z", "t, x, y"}},
		"two roles":         {opts{Columns: names{"x"}, Inputs: names{"2"}}, clean, names{"two roles"}},
		"rows past the end": {opts{Rows: series.Range{From: 9}}, clean, names{"--rows 9:", "3 rows"}},
		"unknown encoding":  {opts{Encoding: "klingon"}, clean, names{"--encoding"}},
		"model's column":    {opts{Match: model}, "x,z\n1,2\n", names{"no column y", "--columns"}},
		"model's width":     {opts{Match: model}, "1,2,3\n4,5,6\n7,8,9\n", names{"3 columns", "has 2"}},
		"model's count":     {opts{Match: model, Columns: names{"x"}}, clean, names{"1 column", "2 states"}},
		"model's step":      {opts{Match: model}, clean, names{"0.5", "0.1"}},
		"model's unit":      {opts{Match: &series.Schema{States: names{"x (m)"}}}, "x (mm)\n1\n", names{"no column x (m)"}},
		"cut gzip":          {opts{}, gzipped(long)[:len(gzipped(long))-40], names{"cut short"}},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := series.Read(c.opts, save(t, "data.csv", c.content))
			refused(t, err, append(c.want, "data.csv: ")...)
		})
	}
	_, err := series.Read(opts{}, "absent.csv")
	refused(t, err, "absent.csv: no such file")
	same(t, "is ErrNotExist", errors.Is(err, fs.ErrNotExist), true)
	_, err = series.Read(opts{}, t.TempDir())
	refused(t, err, "give a file")
}

func TestSeveralFiles(t *testing.T) {
	a, b := save(t, "a.csv", clean), save(t, "b.csv", "Y,X\n1,2\n3,4\n")
	s := must(series.Read(opts{}, a, b))
	same(t, "values", values(s), [][]float64{cleanValues[0], {2, 1, 4, 3}})
	same(t, "label and time", names{filepath.Base(s.Label(1)), s.Stamp(1, 2)}, names{"b.csv:0", "1"})
	_, err := series.Read(opts{Match: &series.Schema{States: names{"x", "y"}}}, a, save(t, "c.csv", "t,x,y\n0,1,2\n2,3,4\n"))
	refused(t, err, "c.csv: the step is 2", "a.csv has 0.5")
	_, err = series.Read(opts{}, a, save(t, "d.csv", "x\n1\n"))
	refused(t, err, "d.csv: no column y", "a.csv")
}
