package odeint

// A quadrature accumulates the parameter gradient. Nothing depends on that
// integral, so it needs no stages and stays out of the error norm.
type quadrature struct {
	total []float64 // over the accepted steps

	// The rest serves adaptive steps, which may be rejected.
	tentative []float64 // total and the current attempt

	// The integrand at the two ends of the step, unweighted: the slope there is
	// evaluated before the length of the step that it starts is known.
	first, last []float64
	ends        bool // whether the attempt ends the interval, so last is of no use
}

func (q *quadrature) prepareAdaptive() {
	resize(&q.tentative, len(q.total))
	resize(&q.first, len(q.total))
	resize(&q.last, len(q.total))
}

// open starts an attempt whose first slope has the given weight.
func (q *quadrature) open(s *sum, weight float64) {
	if len(q.total) > 0 {
		s.add(weight, q.first)
		s.flush(q.tentative, q.total)
	}
}

func (q *quadrature) commit() {
	q.total, q.tentative = q.tentative, q.total
	q.first, q.last = q.last, q.first
}

// adjointSlope evaluates stage i of both tracks and of the quadrature.
func (p *stepper) adjointSlope(t float64, i int) error {
	q, b := &p.quadrature, p.tab.a[p.tab.stages]
	weight, grad := 0.0, q.total
	switch {
	case !p.adaptive:
		weight = (p.t - p.t1) * b[i]
	case i == 0:
		weight, grad = 1, q.first
		clear(grad)
	case i < len(b):
		weight, grad = (p.t-p.t1)*b[i], q.tentative
	case !q.ends:
		weight, grad = 1, q.last
		clear(grad)
	}
	y, a := &p.state, &p.costate
	return p.vjp(p.adjoint, t, p.stage(y, i), p.stage(a, i), y.k[i], a.k[i], weight, grad)
}
