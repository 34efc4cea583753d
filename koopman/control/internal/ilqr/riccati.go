package ilqr

import "gonum.org/v1/gonum/floats"

// square is a row-major square matrix.
type square struct {
	size   int
	values []float64
}

func newSquare(size int) square { return square{size, make([]float64, size*size)} }

func (s square) row(i int) []float64 { return s.values[i*s.size:][:s.size] }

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
	half, column              []float64
	box                       *box
}

func newLaw(horizon, n, m int) law {
	e := n + m
	return law{
		extended: e, m: m, steps: make([]float64, horizon*m), gains: make([]float64, horizon*m*e),
		valueCurvature: newSquare(e), curvature: newSquare(e + m), valueSlope: make([]float64, e), slope: make([]float64, e+m),
		half: make([]float64, (e+m)*e), column: make([]float64, e+m), box: newBox(m),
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
	l, e := &s.law, s.n+s.m
	jacobian := s.jacobians[k*s.n*e:][:s.n*e]
	s.transposeTimes(l.slope, jacobian, l.valueSlope, 1)
	s.transposeTimes(l.half, jacobian, l.valueCurvature.values, e)
	// half is Fᵀ·V, and V is symmetric, so each row of the result is Fᵀ times a row of half.
	for i := range e + s.m {
		s.transposeTimes(l.curvature.row(i), jacobian, l.half[i*e:][:e], 1)
	}
}

// transposeTimes writes Fᵀ·b for a b of that many columns, where F = [A 0 B; 0 0 I] and jacobian = [A B].
func (s *Solver) transposeTimes(dst, jacobian, b []float64, columns int) {
	n, e := s.n, s.n+s.m
	clear(dst[:e*columns])
	copy(dst[e*columns:], b[n*columns:])
	for i := range n {
		row := jacobian[i*e:][:e]
		if columns == 1 {
			if b[i] != 0 {
				floats.AddScaled(dst[:n], b[i], row[:n])
				floats.AddScaled(dst[e:], b[i], row[n:])
			}
			continue
		}
		for j, f := range row {
			if j >= n {
				j += s.m
			}
			if f != 0 { // most of a model with delays is shifts
				floats.AddScaled(dst[j*columns:][:columns], f, b[i*columns:][:columns])
			}
		}
	}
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
	column := l.column[:s.m]
	for i := range e { // feedback = −Quu⁻¹·Quξ
		for j := range column {
			column[j] = -l.curvature.row(e + j)[i]
		}
		b.solveFree(column)
		for j, gain := range column {
			l.feedback(k, j)[i] = gain
		}
	}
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
	for i := range e {
		cross := l.curvature.row(i)[e:]
		l.valueSlope[i] = l.slope[i] + floats.Dot(cross, step)
		copy(l.valueCurvature.row(i), l.curvature.row(i))
		for j, c := range cross {
			floats.AddScaled(l.valueCurvature.row(i), c, l.feedback(k, j))
		}
		for j := range i { // rounding would otherwise grow from step to step
			mean := (l.valueCurvature.row(i)[j] + l.valueCurvature.row(j)[i]) / 2
			l.valueCurvature.row(i)[j], l.valueCurvature.row(j)[i] = mean, mean
		}
	}
}
