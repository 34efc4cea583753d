package ilqr

import (
	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/kernel"
)

// square is a row-major square matrix.
type square struct {
	size   int
	values []float64
}

func newSquare(size int) square { return square{size, make([]float64, size*size)} }

func (s square) row(i int) []float64 { return s.values[i*s.size:][:s.size] }

func (s square) matrix() kernel.Matrix { return kernel.Dense(s.values, s.size, s.size) }

// law is the best change of the inputs under the linearised system, δuₖ = stepₖ + feedbackₖ·δξₖ.
// The state ξ = [x, previous input] is extended so that a change of input is a cost of one step.
type law struct {
	extended, m  int
	steps, gains []float64
	// The cost changes by 2α·linear + α²·quadratic under α times the steps.
	linear, quadratic float64

	// The cost to go from ξ is δξᵀ·valueCurvature·δξ + 2·valueSlope·δξ, and that
	// from (ξ, u) is the same in curvature and slope.
	valueCurvature, curvature square
	valueSlope, slope         []float64

	step, half kernel.Matrix // F, and valueCurvature·F
	packed     kernel.Packed
	column     []float64
	box        *box
}

func newLaw(horizon, n, m int) law {
	e := n + m
	wide := func() kernel.Matrix { return kernel.Dense(make([]float64, e*(e+m)), e, e+m) }
	step := wide()
	for j := range m {
		step.Row(n + j)[e+j] = 1
	}
	return law{
		extended: e, m: m, steps: make([]float64, horizon*m), gains: make([]float64, horizon*m*e),
		valueCurvature: newSquare(e), curvature: newSquare(e + m), valueSlope: make([]float64, e), slope: make([]float64, e+m),
		step: step, half: wide(), column: make([]float64, e+m), box: newBox(m),
	}
}

// feedback returns the gains of input j at step k.
func (l *law) feedback(k, j int) []float64 { return l.gains[(k*l.m+j)*l.extended:][:l.extended] }

// gain returns the fall in cost that the quadratic model promises for a step of that length.
func (l *law) gain(length float64) float64 { return -length * (2*l.linear + length*l.quadratic) }

// backward finds the law about s.Path by Riccati's recursion. It reports whether the numbers allowed it.
func (s *Solver) backward(damping float64) bool {
	l := &s.law
	clear(l.valueCurvature.values)
	clear(l.valueSlope)
	l.linear, l.quadratic = 0, 0
	for k := s.Horizon - 1; k >= 0; k-- {
		s.addOutputCosts(k)
		s.pullBack(k)
		s.addInputCosts(k, damping)
		if !s.chooseInput(k) {
			return false
		}
		l.closeLoop(k)
	}
	return finite(l.linear + l.quadratic)
}

// addOutputCosts adds the cost of the state after step k to its cost to go.
func (s *Solver) addOutputCosts(k int) {
	l, x := &s.law, s.Path.States[(k+1)*s.n:][:s.n]
	for i := range s.Outputs {
		o := &s.Outputs[i]
		_, slope, curvature := o.cost(k, x, s.stiffness)
		gradient := o.gradient(k, x, l.column[:s.n])
		for j, c := range gradient {
			if c != 0 {
				l.valueSlope[j] += slope * c
				floats.AddScaled(l.valueCurvature.row(j)[:s.n], curvature*c, gradient)
			}
		}
	}
}

// pullBack takes the cost to go through step k: with F = ∂ξₖ₊₁/∂(ξₖ, uₖ), the
// slope is Fᵀ·valueSlope and the curvature Fᵀ·valueCurvature·F. Leaving out the
// system's second derivatives (Gauss-Newton) keeps the curvature positive.
func (s *Solver) pullBack(k int) {
	l, n, e := &s.law, s.n, s.n+s.m
	for i := range n { // F = [A 0 B; 0 0 I], where the Jacobian is [A B]
		row := s.jacobians[(k*n+i)*e:][:e]
		copy(l.step.Row(i), row[:n])
		copy(l.step.Row(i)[e:], row[n:])
	}
	l.packed.Pack(l.step)
	kernel.MulPacked(kernel.Dense(l.slope, 1, e+s.m), 1, kernel.Dense(l.valueSlope, 1, e), &l.packed, kernel.Matrix{})
	kernel.MulPacked(l.half, 1, l.valueCurvature.matrix(), &l.packed, kernel.Matrix{})
	kernel.MulPacked(l.curvature.matrix(), 1, l.half.T(), &l.packed, kernel.Matrix{})
}

func (s *Solver) addInputCosts(k int, damping float64) {
	l := &s.law
	for j := range s.Inputs {
		in, u := &s.Inputs[j], s.Path.Inputs[k*s.m+j]
		previous, own := s.n+j, l.extended+j
		pull := in.ChangeWeight * (u - s.before(s.Path, k, j))
		l.slope[own] += in.Weight*u + pull
		l.slope[previous] -= pull
		l.curvature.row(own)[own] += in.Weight + in.ChangeWeight + damping*s.Scale/(in.Scale*in.Scale)
		l.curvature.row(previous)[previous] += in.ChangeWeight
		l.curvature.row(own)[previous] -= in.ChangeWeight
		l.curvature.row(previous)[own] -= in.ChangeWeight
	}
}

// chooseInput minimises over the input of step k, within its limits. An input at a limit gets no feedback.
func (s *Solver) chooseInput(k int) bool {
	l, b, e := &s.law, s.law.box, s.law.extended
	for j := range s.Inputs {
		u := s.Path.Inputs[k*s.m+j]
		copy(b.curvature.row(j), l.curvature.row(e + j)[e:])
		b.slope[j], b.low[j], b.high[j] = l.slope[e+j], s.Inputs[j].Low-u, s.Inputs[j].High-u
	}
	if !b.minimise(l.steps[k*s.m:][:s.m]) {
		return false
	}
	for j := range s.m { // feedback = −Quu⁻¹·Quξ
		floats.ScaleTo(l.feedback(k, j), -1, l.curvature.row(e + j)[:e])
	}
	b.solveFree(kernel.Dense(l.gains[k*s.m*e:], s.m, e))
	return true
}

// closeLoop puts the law of step k into the cost to go. With d the step and K the feedback,
//
//	valueSlope = qξ + Kᵀ·(qu + Quu·d) + Qξu·d,  valueCurvature = Qξξ + Qξu·K.
//
// The second term of the slope vanishes: qu + Quu·d is zero for a free input, and K for any other.
func (l *law) closeLoop(k int) {
	e, step := l.extended, l.steps[k*l.m:][:l.m]
	for j, d := range step {
		l.linear += d * l.slope[e+j]
		l.quadratic += d * floats.Dot(l.curvature.row(e + j)[e:], step)
	}
	// Q is symmetric, so the rows for u, which lie in order, serve for Qξu.
	copy(l.valueSlope, l.slope)
	for j, d := range step {
		floats.AddScaled(l.valueSlope, d, l.curvature.row(e + j)[:e])
	}
	// One triangle is mirrored, since rounding would otherwise grow from step to step.
	gains, cross, value := l.gains[k*l.m*e:][:l.m*e], l.curvature.values[e*(e+l.m):], l.valueCurvature.values
	for i := range e {
		for c, sum := range l.curvature.row(i)[:i+1] {
			for j := range l.m {
				sum += cross[j*(e+l.m)+i] * gains[j*e+c]
			}
			value[i*e+c], value[c*e+i] = sum, sum
		}
	}
}
