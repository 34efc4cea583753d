package dynamics

import (
	"gonum.org/v1/gonum/cmplxs"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// A complex K is kept in real form: the entry a + ib, which takes one value to
// another, is the block [a b; −b a] on their real and imaginary parts.

// makeComplex replaces each 2 × 2 block of m by the nearest one that stands for a
// complex number. Of a Gram matrix, that gives the mean over the pairs and i times the pairs.
func makeComplex(m *mat.Dense) {
	rows, cols := m.Dims()
	for i := 0; i < rows; i += 2 {
		upper, lower := m.RawRowView(i), m.RawRowView(i+1)
		for j := 0; j < cols; j += 2 {
			a, b := (upper[j]+lower[j+1])/2, (upper[j+1]-lower[j])/2
			upper[j], upper[j+1], lower[j], lower[j+1] = a, b, -b, a
		}
	}
}

// Constrain moves a readout or a field's rates, or slopes in either, to the nearest
// that the map allows: for a complex K, to those that commute with i.
func Constrain(m *lift.Map, readout *mat.Dense) {
	if m.HasComplexK() {
		makeComplex(linalg.Block(readout, m.Constant, m.Constant+m.PastStates(), 0, m.Reduced))
	}
}

// decomposeComplex returns the eigensystem of the complex matrix that k stands for.
// The eigenfunctions Ψζ are linear in the complex values, and Ψ = Re Σ φ·ξ*.
func (o *Operator) decomposeComplex(k *mat.Dense, _ []int) (*linalg.Eigensystem, error) {
	// The constant gains an imaginary part, so that all entries come in pairs.
	c, n := o.Constant, 2*o.Constant+o.PastStates()
	paired := mat.NewDense(n, n, nil)
	linalg.Block(paired, 2*c, n, 2*c, n).Copy(linalg.Block(k, c, n-c, c, n-c))
	if c == 1 {
		paired.Set(0, 0, 2*k.At(0, 0))
		for j := 2; j < n; j++ {
			paired.Set(0, j, 2*k.At(0, j-1)) // makeComplex shares it with the empty row below
		}
	}
	makeComplex(paired)
	// The real form has each eigenvalue and its conjugate. Adding i·shift to the
	// complex matrix lifts the true ones above the real axis, and sinks the others.
	shift := 1 + mat.Norm(paired, 1)
	for i := 0; i < n; i += 2 {
		paired.Set(i, i+1, paired.At(i, i+1)+shift)
		paired.Set(i+1, i, paired.At(i+1, i)-shift)
	}
	both, err := linalg.Decompose(paired, linalg.Span(0, n))
	if err != nil {
		return nil, err
	}
	unpaired := func(v []complex128) []complex128 {
		out := make([]complex128, o.Size)
		copy(out, v[:c])
		copy(out[c:], v[2*c:])
		return out
	}
	e := &linalg.Eigensystem{Condition: both.Condition}
	for p, mu := range both.Values {
		if imag(mu) < 0 {
			continue
		}
		right, left := unpaired(both.Right[p]), unpaired(both.Left[p])
		size := cmplxs.Norm(right, 2)
		cmplxs.ScaleReal(1/size, right)
		cmplxs.ScaleReal(2*size, left) // it also stands for its conjugate
		e.Values = append(e.Values, withoutShift(mu, shift))
		e.Right = append(e.Right, right)
		e.Left = append(e.Left, left)
	}
	return e, nil
}

// withoutShift returns μ − i·shift, and no imaginary part that is only the shift's rounding error.
func withoutShift(mu complex128, shift float64) complex128 {
	const rounding = 1e-14
	im := imag(mu) - shift
	if max(im, -im) < rounding*shift {
		im = 0
	}
	return complex(real(mu), im)
}
