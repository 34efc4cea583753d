package series

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/koopnode/koopnode/koopman/series/internal/delimited"
	"github.com/koopnode/koopnode/koopman/series/internal/hdf5"
	"github.com/koopnode/koopnode/koopman/series/internal/limit"
	"github.com/koopnode/koopnode/koopman/series/internal/matfile"
	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
	"github.com/koopnode/koopnode/koopman/series/internal/netcdf"
	"github.com/koopnode/koopnode/koopman/series/internal/npy"
	"github.com/koopnode/koopnode/koopman/series/internal/parquetfile"
)

const (
	isPickle = "is a Python pickle, which is never loaded; save its numbers as .npy, Parquet or CSV"
	isRData  = "is an R data file; save it with write.csv"
)

// foreign lists formats that are not read, by their first bytes, with what to do.
var foreign = [][2]string{
	{"PARE\x15", parquetfile.ErrEncrypted.Error()},
	{"ARROW1", "is an Arrow or Feather file; save it as Parquet or CSV"},
	{"FEA1", "is a Feather file; save it as Parquet or CSV"},
	{"\x0e\x03\x13\x01", "is an HDF4 file; convert it with h4toh5"},
	{"\x80\x02", isPickle}, {"\x80\x03", isPickle}, {"\x80\x04", isPickle}, {"\x80\x05", isPickle},
	{"RDX2\n", isRData}, {"RDX3\n", isRData}, {"X\n\x00\x00\x00", isRData},
	{"TDSm", "is a LabVIEW TDMS file; export it as CSV or HDF5"},
	{"SQLite format 3", "is an SQLite database; export its table as CSV"},
	{"RIFF", "is a WAV or AVI file; save its samples or frames as .npy"},
	{"\xd0\xcf\x11\xe0", "is an old or password-protected Excel workbook; save it as a plain .xlsx or as CSV"},
	{"\xfd7zXZ", "is compressed with xz; unpack it, or use gzip"},
	{"\x28\xb5\x2f\xfd", "is compressed with Zstandard; unpack it, or use gzip"},
	{"BZh91AY", "is compressed with bzip2; unpack it, or use gzip"},
	{"MATLAB 7.3", "is a damaged MAT-file; copy or save it again"},
	{"MATLAB 5.0", "is a damaged MAT-file; copy or save it again"},
	{"version https://git-lfs", "is a Git LFS pointer, not the data; fetch it with git lfs pull"},
}

var jsonStart = regexp.MustCompile(`^[\s\[]*\{\s*"`)

// readStream tells the format by content. The stream lies within some layers of compression.
func (r *request) readStream(stream io.Reader, budget *limit.Budget, layers int) (*Set, error) {
	in := bufio.NewReaderSize(stream, 64<<10)
	head, err := in.Peek(hdf5.HeadSize)
	starts := func(magic string) bool { return bytes.HasPrefix(head, []byte(magic)) }
	zipped, gzipped := starts("PK\x03\x04") || starts("PK\x05\x06"), starts("\x1f\x8b")
	var vs variables
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case len(head) == 0:
		return nil, errors.New("is empty; check that it was saved completely")
	case (zipped || gzipped) && layers == limit.Layers:
		return nil, fmt.Errorf("is compressed more than the limit of %d times over; unpack it", limit.Layers)
	case gzipped:
		z, err := gzip.NewReader(in)
		if err != nil {
			return nil, gzip.ErrHeader
		}
		return r.readStream(budget.Expanded(z), budget, layers+1)
	case zipped:
		return r.readArchive(in, budget, layers+1)
	case starts(npy.Magic):
		r.format = formatNPY
		return r.readNPY(in)
	case starts(parquetfile.Magic) && bytes.IndexByte(head, 0) >= 0: // no text that starts so
		r.format = formatParquet
		return r.readParquet(in, budget)
	case hdf5.Is(head):
		r.format = formatHDF5
		vs, err = whole(in, func(data []byte) ([]ndarray.Variable, error) { return hdf5.Read(data, budget) })
	case netcdf.Is(head):
		r.format = formatNetCDF
		vs, err = whole(in, netcdf.Read)
	case matfile.Is(head):
		r.format = formatMAT
		vs, err = matfile.Read(in, budget)
	case matfile.IsLevel4(head):
		r.format = formatMAT
		vs, err = matfile.ReadLevel4(in)
	default:
		return r.readText(in, head)
	}
	if err != nil {
		return nil, err
	}
	return r.readVariables(vs)
}

// whole reads a format that must be at hand all at once.
func whole[T any](in io.Reader, parse func([]byte) (T, error)) (nothing T, err error) {
	data, err := io.ReadAll(io.LimitReader(in, limit.ArrayBytes+1))
	if err != nil {
		return nothing, err
	}
	if int64(len(data)) > limit.ArrayBytes {
		return nothing, fmt.Errorf("is larger than the limit of %d GiB for a file in memory; split it, or save it as a plain .npy file", limit.ArrayBytes>>30)
	}
	return parse(data)
}

func (r *request) readText(in *bufio.Reader, head []byte) (*Set, error) {
	for _, format := range foreign {
		if bytes.HasPrefix(head, []byte(format[0])) {
			return nil, errors.New(format[1])
		}
	}
	if strings.HasSuffix(strings.ToLower(r.name), ".mat") && bytes.IndexByte(head, 0) >= 0 {
		return nil, errors.New("is not a MAT-file; load it in MATLAB and save it again with save('data.mat', '-v7')")
	}
	isJSON := jsonStart.Match(head) && bytes.Count(head, []byte(`":`)) >= bytes.Count(head, []byte("\n"))/2
	text, err := delimited.NewReader(in, r.Encoding, r.Skip, r.Decimal == DecimalComma)
	if err != nil {
		return nil, err
	}
	r.format = formatText
	s, err := r.newTable(text, text.Separator, "line").read()
	if err != nil && isJSON { // a table may have settings in JSON above it
		return nil, errors.New("is JSON, which is not read; save it as CSV or Parquet")
	}
	return s, err
}

func (r *request) readParquet(in io.Reader, budget *limit.Budget) (*Set, error) {
	source, err := whole(in, func(data []byte) (*parquetfile.Table, error) { return parquetfile.Open(data, budget) })
	if err != nil {
		return nil, err
	}
	t := r.newTable(source, 0, "row")
	t.given = source.Names
	if source.Lists != nil {
		t.note("left out %s of lists: %s", count(len(source.Lists), "column"), list(source.Lists))
	}
	return t.read()
}

func (r *request) readNPY(in io.Reader) (*Set, error) {
	a, err := npy.Read(in)
	if err != nil {
		return nil, err
	}
	if _, err := in.Read(make([]byte, 1)); err != nil && !errors.Is(err, io.EOF) {
		return nil, err // a checksum is tested at the end
	}
	b, notes, err := r.orientBlock(ndarray.Variable{Arrays: []ndarray.Array{a}}, block{})
	if err != nil {
		return nil, err
	}
	return r.readBlocks([]block{b}, false, false, step{}, notes)
}

// The formats, as Reading names them.
const (
	formatText     = "text"
	formatWorkbook = "Excel"
	formatParquet  = "Parquet"
	formatNPY      = ".npy"
	formatNPZ      = ".npz"
	formatMAT      = "MAT"
	formatHDF5     = "HDF5"
	formatNetCDF   = "NetCDF"
)

// noteIdle adds a note for the options that were given but do not apply to a file.
func (r *request) noteIdle(d *description, dated bool) {
	text, sheet := r.format == formatText, r.format == formatWorkbook
	var idle []string
	for _, option := range []struct {
		flag           string
		given, applies bool
	}{
		{"--variable", r.Variable != "", !text && r.format != formatParquet && r.format != formatNPY},
		{"--encoding", r.Encoding != "", text},
		{"--decimal", r.Decimal != "", text || sheet || r.format == formatParquet},
		{"--skip", r.Skip != 0, text || sheet},
		{"--date-order", r.DateOrder != "", dated},
		{"--time-along", r.TimeAlong != "", r.format != formatParquet},
	} {
		if option.given && !option.applies {
			idle = append(idle, option.flag)
		}
	}
	if idle != nil && !r.InputsOnly {
		d.notes = append(d.notes, fmt.Sprintf("%s ignored, having no use in this %s file", list(idle), r.format))
	}
}
