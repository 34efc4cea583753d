package control

import (
	"context"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
)

// linear predicts with ψₖ₊₁ = A·ψₖ + B·uₖ. It observes ψ, which may be long, but
// plans in less: ψ is its free response plus the effect of the inputs, and in N
// steps that effect stays in the span of B, A·B, …, Aᴺ⁻¹·B. With Q an orthonormal
// basis of that span, the effect is Q·ξ, where ξ₀ = 0 and
//
//	ξₖ₊₁ = QᵀAQ·ξₖ + QᵀB·uₖ.
type linear struct {
	lifter   *koopman.Stepper
	a, b, c  *mat.Dense
	jacobian *mat.Dense // [QᵀAQ, QᵀB]
	toStates *mat.Dense // C·Q

	unsaturated saturation
	free, next  []float64
}

func newLinear(m *koopman.Model, horizon int) (*linear, error) {
	schema := m.Schema()
	for _, angle := range schema.Angles {
		if input := angle.Column - len(schema.States); input >= 0 {
			return nil, fmt.Errorf("the input %s is an angle, in which the linear model is not linear; plan on the re-lifted forecast", schema.Inputs[input])
		}
	}
	low, _ := m.Range()
	anywhere := mat.NewDense(m.Delays()+1, len(low), slices.Repeat(low, m.Delays()+1))
	lifter, err := m.NewStepper(anywhere, koopman.Linear)
	if err != nil {
		return nil, err
	}
	l := &linear{lifter: lifter, jacobian: &mat.Dense{}, toStates: &mat.Dense{}}
	l.a, l.b, l.c = m.StateSpace()
	l.free, l.next = make([]float64, l.observed()), make([]float64, l.observed())
	basis := reachable(l.a, l.b, horizon) // Qᵀ
	var a, b mat.Dense
	a.Product(basis, l.a, basis.T())
	b.Mul(basis, l.b)
	l.jacobian.Augment(&a, &b)
	l.toStates.Mul(l.c, basis.T())
	return l, nil
}

// newDirection is the share of a vector that must be left after its parts along
// the basis are taken away. Less than that is rounding.
const newDirection = 1e-13

// reachable returns orthonormal rows that span B, A·B, … for that many steps, by Arnoldi's method.
func reachable(a, b *mat.Dense, steps int) *mat.Dense {
	n, inputs := b.Dims()
	var basis, candidates [][]float64
	for j := range inputs {
		candidates = append(candidates, mat.Col(nil, j, b))
	}
	for step := 0; step < steps && len(basis) < n; step++ {
		var following [][]float64
		for _, v := range candidates {
			length := floats.Norm(v, 2)
			for range 2 { // the second pass removes what rounding left of the first
				for _, q := range basis {
					floats.AddScaled(v, -floats.Dot(v, q), q)
				}
			}
			if left := floats.Norm(v, 2); left > newDirection*length && len(basis) < n {
				floats.Scale(1/left, v)
				image := make([]float64, n)
				addProduct(image, a, v)
				basis, following = append(basis, v), append(following, image)
			}
		}
		candidates = following
	}
	if basis == nil { // no input has any effect
		return mat.NewDense(1, n, nil)
	}
	return mat.NewDense(len(basis), n, slices.Concat(basis...))
}

// addProduct adds m·x to y.
func addProduct(y []float64, m *mat.Dense, x []float64) {
	for i := range y {
		y[i] += floats.Dot(m.RawRowView(i), x)
	}
}

func (l *linear) readout() *mat.Dense { return l.toStates }
func (l *linear) observed() int       { return l.a.RawMatrix().Rows }
func (l *linear) levels() *saturation { return &l.unsaturated }

func (l *linear) observe(ctx context.Context, rows, psi []float64) error {
	if err := l.lifter.Restart(rows); err != nil {
		return err
	}
	lifted, err := l.lifter.Lifted(ctx)
	copy(psi, lifted)
	return err
}

func (l *linear) advance(_ context.Context, psi, inputs, next []float64) error {
	clear(next)
	addProduct(next, l.a, psi)
	addProduct(next, l.b, inputs)
	return nil
}

// begin takes the free response as the offsets.
func (l *linear) begin(psi, disturbance, start []float64, offsets *mat.Dense) {
	clear(start)
	copy(l.free, psi)
	states, horizon := offsets.Dims()
	for k := range horizon {
		copy(l.next, disturbance)
		addProduct(l.next, l.a, l.free)
		l.free, l.next = l.next, l.free
		for j := range states {
			offsets.Set(j, k, floats.Dot(l.c.RawRowView(j), l.free))
		}
	}
}

func (l *linear) Step(_ context.Context, effect, inputs, next []float64) error {
	for i := range next {
		row := l.jacobian.RawRowView(i)
		next[i] = floats.Dot(row[:len(effect)], effect) + floats.Dot(row[len(effect):], inputs)
	}
	return nil
}

func (l *linear) Linearise(_ context.Context, effects, _, jacobians []float64) error {
	for range len(effects) / l.jacobian.RawMatrix().Rows {
		jacobians = jacobians[copy(jacobians, l.jacobian.RawMatrix().Data):]
	}
	return nil
}
