package train

import (
	"fmt"
	"strings"

	"github.com/koopnode/koopnode/koopman"
)

// A Precision is the arithmetic of the network during training. The zero value is Float64.
type Precision string

// The precisions.
const (
	Float64 Precision = "float64"
	// Float32 runs the network and its gradient in float32, under SOAP or Adam.
	// The weights, the sums, the K-step, validation and the model stay float64.
	Float32 Precision = "float32"
)

func (p Precision) check() error {
	if p != "" && p != Float64 && p != Float32 {
		return fmt.Errorf("%q is not a precision; use float64 or float32", p)
	}
	return nil
}

// unlessDefault is empty for Float64, which is the same setting as none.
func (p Precision) unlessDefault() Precision {
	if p == Float64 {
		return ""
	}
	return p
}

// notePrecision says where float32 was asked for and could not be used to train m.
func (f *fitter) notePrecision(m *koopman.Model) {
	paths := strings.Join(m.Paths(), "; ")
	switch {
	case f.Precision != Float32:
	case !learns(f.Dictionary):
		f.note("float32 was not used: it is for training a network, and this dictionary has none")
	case strings.Contains(paths, "tape"):
		f.note("float32 was used only for what is fused; the network's path is " + paths)
	}
}
