package series_test

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"

	"github.com/koopnode/koopnode/koopman/series"
)

// This file makes the files that the tests read, and checks what comes of them.

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(err error) { must(0, err) }

func read(opts series.Options, content string) (*series.Set, error) {
	opts.Stdin = strings.NewReader(content)
	return series.Read(opts, "-")
}

func mustRead(t testing.TB, opts series.Options, content string) *series.Set {
	t.Helper()
	s, err := read(opts, content)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func save(t testing.TB, name, content string) string {
	path := filepath.Join(t.TempDir(), name)
	check(os.WriteFile(path, []byte(content), 0o600))
	return path
}

type source interface {
	Lengths() []int
	StateNames() []string
	InputNames() []string
	ReadRows(trajectory, first int, dst []float64) error
}

// values returns each trajectory's rows, one after another.
func values(s source) [][]float64 {
	var all [][]float64
	for i, n := range s.Lengths() {
		all = append(all, make([]float64, n*(len(s.StateNames())+len(s.InputNames()))))
		check(s.ReadRows(i, 0, all[i]))
	}
	return all
}

func same[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %.300s, want %.300s", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func mentions(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q lacks %q", text, part)
		}
	}
}

func refused(t testing.TB, err error, parts ...string) {
	t.Helper()
	if err == nil {
		t.Errorf("no error, want one with %q", parts)
		return
	}
	if mentions(t, err.Error(), parts...); strings.ContainsAny(err.Error(), "\r\n") {
		t.Errorf("%q is not one line", err)
	}
}

func notes(s *series.Set) string { return strings.Join(s.Notes(), "\n") }

// table returns a header and n rows.
func table(header string, n int, row func(k int) string) string {
	var text strings.Builder
	text.WriteString(header + "\n")
	for k := range n {
		text.WriteString(row(k) + "\n")
	}
	return text.String()
}

func gzipped(content string) string {
	var out bytes.Buffer
	z := must(gzip.NewWriterLevel(&out, gzip.BestSpeed))
	must(z.Write([]byte(content)))
	check(z.Close())
	return out.String()
}

// zipped takes names and contents in turn.
func zipped(files ...string) string {
	var out bytes.Buffer
	z := zip.NewWriter(&out)
	for file := range slices.Chunk(files, 2) {
		must(must(z.Create(file[0])).Write([]byte(file[1])))
	}
	check(z.Close())
	return out.String()
}

func rawNPY(descr, fortran, shape string, data any) string {
	header := fmt.Sprintf("{'descr': '%s', 'fortran_order': %s, 'shape': (%s), }\n", descr, fortran, shape)
	var order binary.ByteOrder = binary.LittleEndian
	if descr[0] == '>' {
		order = binary.BigEndian
	}
	out := binary.LittleEndian.AppendUint16([]byte("\x93NUMPY\x01\x00"), uint16(len(header)))
	return string(must(binary.Append(append(out, header...), order, data)))
}

func npy(data []float64, shape ...int) string {
	var out bytes.Buffer
	check(series.WriteNPY(&out, shape, data))
	return out.String()
}

func ramp(n int) []float64 {
	data := make([]float64, n)
	for i := range data {
		data[i] = float64(i)
	}
	return data
}

// A matWriter writes the parts of a MAT-file in one byte order.
type matWriter struct{ order binary.ByteOrder }

var matlab = matWriter{binary.LittleEndian}

func (w matWriter) pack(data any) string { return string(must(binary.Append(nil, w.order, data))) }

func (w matWriter) file(elements ...string) string {
	return fmt.Sprintf("%-124s", "MATLAB 5.0 MAT-file") + w.pack([]uint16{0x100, 'M'<<8 | 'I'}) + strings.Join(elements, "")
}

func (w matWriter) element(kind uint32, body string) string {
	if n := len(body); n > 0 && n <= 4 {
		return w.pack(uint32(n)<<16|kind) + body + strings.Repeat("\x00", 4-n)
	}
	return w.pack([]uint32{kind, uint32(len(body))}) + body + strings.Repeat("\x00", -len(body)&7)
}

func (w matWriter) array(name string, flags uint32, dims []int32, contents ...string) string {
	return w.element(14, w.element(6, w.pack([]uint32{flags, 0}))+w.element(5, w.pack(dims))+w.element(1, name)+strings.Join(contents, ""))
}

func (w matWriter) doubles(name string, columnMajor []float64, dims ...int32) string {
	return w.array(name, 6, dims, w.element(9, w.pack(columnMajor)))
}

func (w matWriter) cells(name string, cells ...string) string {
	return w.array(name, 1, []int32{1, int32(len(cells))}, cells...)
}

func (w matWriter) record(name, field, value string) string {
	return w.array(name, 2, []int32{1, 1}, w.element(5, w.pack(int32(8))), w.element(1, (field + "\x00\x00\x00\x00\x00\x00\x00")[:8]), value)
}

func (w matWriter) compressed(element string) string {
	var out bytes.Buffer
	z := zlib.NewWriter(&out)
	must(z.Write([]byte(element)))
	check(z.Close())
	return w.pack([]uint32{15, uint32(out.Len())}) + out.String()
}

// workbook returns a file with the sheets Sheet1, Sheet2 and so on, whose second
// columns show no decimals.
func workbook(sheets ...[][]any) string {
	book := excelize.NewFile()
	whole := must(book.NewStyle(&excelize.Style{NumFmt: 1}))
	for i, rows := range sheets {
		name := fmt.Sprint("Sheet", i+1)
		must(book.NewSheet(name))
		check(book.SetColStyle(name, "B", whole))
		for k := range rows {
			check(book.SetSheetRow(name, fmt.Sprint("A", k+1), &rows[k]))
		}
	}
	return must(book.WriteToBuffer()).String()
}
