package cell

import (
	"bytes"
	"regexp"
)

const unsigned = `(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?`

var complexShape = regexp.MustCompile(`^\(?(?:([-+]?` + unsigned + `) ?(?:\+?(-)|\+) ?|(-)|\+)?(` + unsigned + `)(?:[ij]|im)\)?$`)

// Complex returns the two parts of a number as NumPy, MATLAB, R and Julia write
// it, such as (1+2j) or 1 - 2i, and whether the cell holds one.
func Complex(cell []byte) (re, im []byte, ok bool) {
	if len(cell) < 2 || len(cell) > longestNumber || bytes.IndexByte([]byte("ijm)"), cell[len(cell)-1]) < 0 {
		return nil, nil, false
	}
	m := complexShape.FindSubmatch(cell)
	if m == nil {
		return nil, nil, false
	}
	re = m[1]
	if len(re) == 0 {
		re = []byte("0")
	}
	return re, bytes.Join(m[2:], nil), true
}
