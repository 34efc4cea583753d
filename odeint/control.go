package odeint

import "math"

// Limits on how a step's length follows its error.
const (
	safety    = 0.9
	minFactor = 0.2
	maxFactor = 10
)

// A controller turns error ratios into factors for the step's length.
type controller struct {
	gain, memory float64 // exponents of this step's ratio and of the last one's
	deadBand     float64 // growth by less than this factor is forgone
	lastLog      float64
}

func newController(s *Settings, tab *tableau) controller {
	c := controller{gain: 1 / max(tab.errorOrder, 1), deadBand: 1}
	if s.PIControl {
		c.gain, c.memory = 0.85*c.gain, 0.2*c.gain
	}
	if s.Method == Radau5 {
		c.deadBand = 1.2 // an unchanged step keeps its factorisation
	}
	return c
}

func (c *controller) accepted(ratio float64, retried bool) float64 {
	log := math.Log(max(ratio, 1e-300))
	factor := min(maxFactor, safety*math.Exp(c.memory*c.lastLog-c.gain*log))
	c.lastLog = max(log, -9) // one very small error must not choke the next step
	if retried || factor < c.deadBand {
		return min(factor, 1)
	}
	return factor
}

func (c *controller) rejected(ratio float64) float64 {
	if !finite(ratio) {
		return minFactor
	}
	return max(minFactor, safety*math.Pow(ratio, -c.gain))
}

// firstStep guesses a step from the sizes of the state, its slope and, by one
// Euler probe that stays short of end, its curvature. The rule is that of
// Hairer, Nørsett and Wanner.
func (p *stepper) firstStep(end float64) (float64, error) {
	p.open(end)
	if err := p.reach(1, 1); err != nil {
		return 0, err
	}
	var size, slope, curvature float64
	for _, r := range p.tracks {
		size = max(size, r.norm.scaled(r.norm.from))
		slope = max(slope, r.norm.of(r.k[0]))
	}
	probe := 0.01 * size / slope
	if !finite(slope) {
		if err := p.checkSlope(); err != nil {
			return 0, err
		}
	}
	if size < 1e-5 || slope < 1e-5 || !(probe > 0) {
		probe = 1e-6
	}
	probe = min(probe, math.Abs(end-p.t))
	h := math.Copysign(probe, end-p.t)
	t := p.jumps.beside(min(max(p.t+h, min(p.t, end)), max(p.t, end)), p.t)

	for _, r := range p.tracks {
		p.sum.add(r.sign*h, r.k[0])
		p.sum.flush(r.scratch, r.y)
	}
	var err error
	if y, a := &p.state, &p.costate; p.adjoint == nil {
		err = p.derivative(t, y.scratch, y.k[1])
	} else {
		err = p.vjp(p.adjoint, t, y.scratch, a.scratch, y.k[1], a.k[1], 0, p.quadrature.total)
	}
	if err != nil {
		return 0, err
	}
	for _, r := range p.tracks {
		p.sum.add(-1, r.k[0])
		p.sum.flush(r.scratch, r.k[1])
		curvature = max(curvature, r.norm.of(r.scratch)/probe)
	}

	switch rate := max(slope, curvature); {
	case !finite(rate):
		return probe, nil
	case rate <= 1e-15:
		return max(1e-6, probe/1000), nil
	case p.adjoint != nil:
		// The rule is timid, and its step mostly only leads to one of maxFactor times the
		// length. Trying that at once costs no more if it fails, and the way is known to be sound.
		return min(100*probe, maxFactor*math.Pow(0.01/rate, 1/p.tab.errorOrder)), nil
	default:
		return min(100*probe, math.Pow(0.01/rate, 1/p.tab.errorOrder)), nil
	}
}
