// Package ndarray describes arrays of numbers as binary files store them.
package ndarray

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"
)

// A Type is the way one number is stored.
type Type struct {
	Size   int // in bytes
	Decode func([]byte) float64
	Imag   func([]byte) float64 // the imaginary part; nil for real numbers

	// Date, for a type of dates, returns one and whether it is there. Unit is that of a duration.
	Date func([]byte) (time.Time, bool)
	Unit string
}

// Complex returns the type of a real part of type t and then an imaginary one.
func (t Type) Complex() Type {
	return Type{Size: 2 * t.Size, Decode: t.Decode, Imag: func(b []byte) float64 { return t.Decode(b[t.Size:]) }}
}

// Within returns the type of a field of type t that lies at an offset in records of some size.
func (t Type) Within(offset, size int) Type {
	field := Type{Size: size, Decode: func(b []byte) float64 { return t.Decode(b[offset:]) }}
	if t.Imag != nil {
		field.Imag = func(b []byte) float64 { return t.Imag(b[offset:]) }
	}
	return field
}

// Float16 is the little-endian IEEE 754 binary16.
var Float16, _ = NewType('f', 2, binary.LittleEndian)

// Float64 is the type of arrays that were converted in memory.
var Float64, _ = NewType('f', 8, binary.LittleEndian)

// Join returns the complex array with the real parts of re and the imaginary parts
// of im, which must hold equally many numbers.
func Join(re, im Array) Array {
	z := Array{Type: Float64.Complex(), Shape: re.Shape, ColumnMajor: re.ColumnMajor}
	z.Data = make([]byte, 0, re.Len()*z.Size)
	for i := range re.Len() {
		z.Data = AppendFloat64(AppendFloat64(z.Data, re.At(i)), im.At(i))
	}
	return z
}

// AppendFloat64 appends a number to data of the type Float64.
func AppendFloat64(data []byte, v float64) []byte {
	return binary.LittleEndian.AppendUint64(data, math.Float64bits(v))
}

// NewType returns the type of a NumPy kind (b, i, u or f) and size, and whether
// there is one.
func NewType(kind byte, size int, order binary.ByteOrder) (Type, bool) {
	var bits func([]byte) uint64
	switch size {
	case 1:
		bits = func(b []byte) uint64 { return uint64(b[0]) }
	case 2:
		bits = func(b []byte) uint64 { return uint64(order.Uint16(b)) }
	case 4:
		bits = func(b []byte) uint64 { return uint64(order.Uint32(b)) }
	case 8:
		bits = order.Uint64
	case 12, 16:
		return Type{Size: size, Decode: extended}, kind == 'f' && order == binary.ByteOrder(binary.LittleEndian)
	default:
		return Type{}, false
	}
	t := Type{Size: size}
	switch unused := 64 - 8*size; {
	case kind == 'u' || kind == 'b':
		t.Decode = func(b []byte) float64 { return float64(bits(b)) }
	case kind == 'i':
		t.Decode = func(b []byte) float64 { return float64(int64(bits(b)<<unused) >> unused) }
	case kind == 'f' && size == 2:
		t.Decode = func(b []byte) float64 { return half(bits(b)) }
	case kind == 'f' && size == 4:
		t.Decode = func(b []byte) float64 { return float64(math.Float32frombits(order.Uint32(b))) }
	case kind == 'f' && size == 8:
		t.Decode = func(b []byte) float64 { return math.Float64frombits(order.Uint64(b)) }
	}
	return t, t.Decode != nil
}

// half decodes an IEEE 754 binary16.
func half(bits uint64) float64 {
	sign, exponent, fraction := 1-2*float64(bits>>15), int(bits>>10&31), float64(bits&1023)
	switch {
	case exponent == 0:
		return sign * math.Ldexp(fraction, -24)
	case exponent < 31:
		return sign * math.Ldexp(1024+fraction, exponent-25)
	case fraction == 0:
		return math.Inf(int(sign))
	}
	return math.NaN()
}

// extended decodes the 80-bit long double of x86. Other long doubles have the
// same name in a file but lack the explicit leading bit, and give NaN.
func extended(b []byte) float64 {
	mantissa, top := binary.LittleEndian.Uint64(b), binary.LittleEndian.Uint16(b[8:])
	exponent := int(top & 0x7fff)
	if exponent == 0x7fff || mantissa>>63 == 0 && (exponent != 0 || mantissa != 0) {
		return math.NaN()
	}
	return (1 - 2*float64(top>>15)) * math.Ldexp(float64(mantissa), exponent-16383-63)
}

// An Array is a block of numbers. Data is nil when they stay on disk.
type Array struct {
	Type
	Shape       []int
	ColumnMajor bool
	Data        []byte
	Load        func() ([]byte, error) // unless nil, returns Data, which is read on demand
}

// Bytes returns the size of the data that the shape calls for.
func (a *Array) Bytes() (int64, error) {
	n := int64(a.Size)
	for _, d := range a.Shape {
		if d < 0 || d > 0 && n > (1<<56)/int64(d) {
			return 0, fmt.Errorf("declares the impossible shape %v; the file is damaged", a.Shape)
		}
		n *= int64(max(d, 1))
	}
	if slices.Contains(a.Shape, 0) {
		return 0, nil
	}
	return n, nil
}

// Strides returns the distance in numbers between neighbours along each axis.
func (a *Array) Strides() []int {
	strides, n := make([]int, len(a.Shape)), 1
	for i := range strides {
		if !a.ColumnMajor {
			i = len(strides) - 1 - i
		}
		strides[i], n = n, n*a.Shape[i]
	}
	return strides
}

// Len returns the number of values that the shape calls for, or 0 if that is impossible.
func (a *Array) Len() int {
	size, _ := a.Bytes()
	return int(size) / a.Size
}

// At returns the i-th number in the order of storage.
func (a *Array) At(i int) float64 { return a.Decode(a.Data[i*a.Size:]) }
