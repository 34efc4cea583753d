// Package npy reads and writes NumPy's .npy format, versions 1 to 3. It checks
// every size that a header declares before it allocates.
package npy

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
)

// Magic starts every .npy file.
const Magic = "\x93NUMPY"

var (
	descrEntry = regexp.MustCompile(`['"]descr['"]\s*:\s*(?:\[|['"]([<>|=]?)([a-zA-Z])(\d*)(?:\[(\w+)\])?[^'"]*['"])`)
	orderEntry = regexp.MustCompile(`['"]fortran_order['"]\s*:\s*(True|False)`)
	shapeEntry = regexp.MustCompile(`['"]shape['"]\s*:\s*\(([\d\s,L]*)\)`)

	errHeader = errors.New("has a damaged .npy header; save it again with numpy.save")
)

// ReadHeader returns the array without its data, and the offset of the data.
func ReadHeader(r io.Reader) (a ndarray.Array, offset int64, err error) {
	var start [12]byte
	if _, err := io.ReadFull(r, start[:10]); err != nil || string(start[:6]) != Magic {
		return a, 0, errHeader
	}
	switch offset = 10; start[6] {
	case 1:
	case 2, 3:
		if _, err := io.ReadFull(r, start[10:]); err != nil {
			return a, 0, errHeader
		}
		offset = 12
	default:
		return a, 0, fmt.Errorf("is .npy version %d, but only 1 to 3 are known; save it again with numpy.save", start[6])
	}
	size := int64(binary.LittleEndian.Uint32(start[8:]))
	if size > limit.Header {
		return a, 0, fmt.Errorf("declares a header of %d bytes, more than the limit of %d; the file is damaged", size, limit.Header)
	}
	text, err := limit.ReadDeclared(r, size)
	if err == nil {
		a, err = parse(string(text))
	}
	return a, offset + size, err
}

func parse(header string) (a ndarray.Array, err error) {
	descr, order, shape := descrEntry.FindStringSubmatch(header), orderEntry.FindStringSubmatch(header), shapeEntry.FindStringSubmatch(header)
	if descr == nil || order == nil || shape == nil {
		return a, errHeader
	}
	switch descr[2] {
	case "":
		return a, errors.New("holds records, not plain numbers; convert it with numpy.lib.recfunctions.structured_to_unstructured")
	case "O":
		return a, errors.New("holds pickled Python objects, which are never loaded; save each trajectory as a file of numbers")
	}
	var byteOrder binary.ByteOrder = binary.LittleEndian
	if descr[1] == ">" {
		byteOrder = binary.BigEndian
	}
	size, err := strconv.Atoi(descr[3])
	var known bool
	switch descr[2] {
	case "c":
		a.Type, known = ndarray.NewType('f', size/2, byteOrder)
		a.Type = a.Complex()
	case "M", "m":
		a.Type, known = timeType(descr[4], descr[2] == "M", byteOrder)
	default:
		a.Type, known = ndarray.NewType(descr[2][0], size, byteOrder)
	}
	if err != nil || !known {
		return a, fmt.Errorf("holds the type %.20s, not numbers; convert it with astype(float)", descr[2]+descr[3])
	}
	a.ColumnMajor = order[1] == "True"
	for _, field := range strings.Fields(strings.NewReplacer(",", " ", "L", " ").Replace(shape[1])) {
		n, err := strconv.Atoi(field)
		if err != nil || len(a.Shape) == 64 {
			return a, errHeader
		}
		a.Shape = append(a.Shape, n)
	}
	_, err = a.Bytes()
	return a, err
}

// ticks holds the fixed units of datetime64 and timedelta64.
var ticks = map[string]time.Duration{
	"W": 7 * 24 * time.Hour, "D": 24 * time.Hour, "h": time.Hour, "m": time.Minute,
	"s": time.Second, "ms": time.Millisecond, "us": time.Microsecond, "ns": time.Nanosecond,
}

// timeType returns the type of datetime64, or of timedelta64, which is read in seconds.
func timeType(unit string, dated bool, order binary.ByteOrder) (ndarray.Type, bool) {
	const notATime, farthest = math.MinInt64, 3e11 // seconds in 10,000 years
	tick, months := ticks[unit], map[string]int64{"M": 1, "Y": 12}[unit]
	t := ndarray.Type{Size: 8, Unit: "s", Decode: func(b []byte) float64 {
		n := int64(order.Uint64(b))
		if n == notATime {
			return math.NaN()
		}
		return float64(n) * float64(tick) / 1e9
	}}
	if !dated {
		return t, tick > 0
	}
	t.Date = func(b []byte) (time.Time, bool) {
		switch n := int64(order.Uint64(b)); {
		case months > 0:
			return time.Date(1970, time.Month(1+n*months), 1, 0, 0, 0, 0, time.UTC), max(n, -n) < 1e6 && n != notATime
		case tick < time.Second:
			perSecond := int64(time.Second / tick)
			return time.Unix(n/perSecond, n%perSecond*int64(tick)), n != notATime
		default:
			return time.Unix(n*int64(tick/time.Second), 0), math.Abs(t.Decode(b)) < farthest
		}
	}
	return t, tick > 0 || months > 0
}

// Read returns a whole array.
func Read(r io.Reader) (ndarray.Array, error) {
	a, _, err := ReadHeader(r)
	if err != nil {
		return a, err
	}
	size, err := a.Bytes()
	if err == nil {
		a.Data, err = limit.ReadDeclared(r, size)
	}
	return a, err
}

// Write writes row-major data as little-endian float64.
func Write(w io.Writer, shape []int, data []float64) error { return write(w, "<f8", 1, shape, data) }

// WriteComplex is Write for complex128.
func WriteComplex(w io.Writer, shape []int, data []complex128) error {
	parts := make([]float64, 0, 2*len(data))
	for _, v := range data {
		parts = append(parts, real(v), imag(v))
	}
	return write(w, "<c16", 2, shape, parts)
}

// write takes values of so many parts each.
func write(w io.Writer, descr string, parts int, shape []int, data []float64) error {
	a := ndarray.Array{Type: ndarray.Type{Size: 1}, Shape: shape}
	if n, err := a.Bytes(); err != nil || n != int64(len(data)/parts) || len(shape) > 32 {
		return fmt.Errorf("npy: %d values do not make an array of shape %v", len(data)/parts, shape)
	}
	header := "{'descr': '" + descr + "', 'fortran_order': False, 'shape': ("
	for _, n := range shape {
		header += strconv.Itoa(n) + ", "
	}
	header += "), }"
	header += strings.Repeat(" ", 63-(10+len(header))%64) + "\n"
	out := bufio.NewWriter(w)
	start := binary.LittleEndian.AppendUint16([]byte(Magic+"\x01\x00"), uint16(len(header)))
	if _, err := out.Write(append(start, header...)); err != nil {
		return err
	}
	for _, v := range data {
		if _, err := out.Write(binary.LittleEndian.AppendUint64(out.AvailableBuffer(), math.Float64bits(v))); err != nil {
			return err
		}
	}
	return out.Flush()
}
