package koopman

import (
	"context"
	"fmt"
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/cmplxs"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/spectral"
)

// DoubtfulResidual is the residual above which an eigenpair is marked doubtful.
// Inside the unit circle the bound is that times |μ|.
const DoubtfulResidual = 0.05

const (
	// negligible is the size under which an eigenvalue is zero to the rounding error of a Gram matrix.
	negligible = 1e-6
	// undamped is how far from 1 rounding may put an eigenvalue of size 1.
	undamped = 1e-12
	// growing is the gain a step that shows within a long forecast: 10% in 1000 steps.
	growing = 1e-4
	// leastPairs are the fewest on which a residual is more than chance.
	leastPairs = 20
)

// doubtful sets the residual against what the pair predicts, μφ. An eigenvalue
// that is zero to rounding error predicts nothing.
func doubtful(mu complex128, residual float64) bool {
	size := min(cmplx.Abs(mu), 1)
	return size < negligible || residual > DoubtfulResidual*size
}

// An Eigenpair is one term of the expansion xₙ = Σ φ(x₀)·μⁿ·Mode. Times are in
// the data's unit. Inputs, delayed ones too, count as forcing: φ does not read
// their entries of Ψ, and φₙ₊₁ is μφₙ plus a linear function of them.
type Eigenpair struct {
	// Value is μ.
	Value complex128
	// Rate is log|μ|/dt. Frequency is arg(μ)/(2π·dt) in cycles, with the sign of Im μ.
	// A linear model in continuous time has both from its generator, so Frequency may pass 1/(2·dt).
	Rate, Frequency float64
	// Period and HalfLife are +Inf where there is no oscillation or no decay.
	Period, HalfLife float64
	// Amplitude is the root mean square of ‖φ·Mode‖ over the training data.
	Amplitude float64
	// Residual is ‖Yζ − μXζ‖/‖Xζ‖, after the inputs' share is taken from Y: the
	// relative error of φ in one step (ResDMD; Colbrook and Townsend, 2024).
	Residual float64
	// Doubtful marks a residual above [DoubtfulResidual]·min(|μ|, 1), or a μ of zero.
	Doubtful bool
	// Factors, unless nil, are two or three verified pairs of which this one is the product,
	// as a harmonic is. It then says nothing new of the system's rates.
	Factors []int
	// Right is ζ, of unit length, which gives the eigenfunction φ = Ψζ. Left is ξ, with ξ*ζ = 1.
	Right, Left []complex128
	// Mode has an entry for each state. That of an angle θ is the mode of exp(iθ).
	Mode []complex128
}

// A Spectrum explains a model's K.
type Spectrum struct {
	// Pairs are in order of falling |μ|. Delayed inputs add none.
	Pairs []Eigenpair
	// HeldOut reports that the residuals come from pairs not used in training.
	HeldOut bool
	// Complex reports that K is complex, so that an eigenvalue does not bring its
	// conjugate. The states are then the real part of the sum over the pairs, and ξ*ζ is 2.
	Complex bool
	// Condition is the condition number of the eigenvectors.
	Condition float64
	// Warnings say in sentences why the pairs may mislead.
	Warnings []string
}

// Spectrum returns the eigenvalues of K and all that belongs to each.
func (m *Model) Spectrum() (*Spectrum, error) {
	s, err := m.openSpectrum()
	for i := 0; err == nil && i < len(s.Pairs); i++ {
		s.Pairs[i].Mode = m.closeMode(s.Pairs[i].Mode)
	}
	return s, err
}

// openSpectrum is the Spectrum with modes for the cosine and the sine of each angle.
func (m *Model) openSpectrum() (*Spectrum, error) {
	e, err := m.linear.Eigen()
	if err != nil {
		return nil, err
	}
	s := &Spectrum{HeldOut: m.flow().HeldOut.All != nil, Complex: m.linear.HasComplexK(), Condition: e.Condition, Warnings: m.warnings(e)}
	residuals := m.residuals
	if len(residuals) != len(e.Values) {
		residuals = spectral.GramResiduals(m.linear, e)
	}
	dt, readout := m.schema.TimeStep, mat.DenseCopyOf(m.linear.Readout().T())
	sizes := linalg.Energies(m.linear.Training.Leading(m.linear.Size), e.Right)
	for i, mu := range e.Values {
		p := Eigenpair{
			Value: mu, Rate: real(e.Exponent(i)) / dt, Frequency: imag(e.Exponent(i)) / (2 * math.Pi * dt), HalfLife: math.Inf(1),
			Residual: residuals[i], Doubtful: doubtful(mu, residuals[i]),
			Right: slices.Clone(e.Right[i]), Left: slices.Clone(e.Left[i]), Mode: make([]complex128, m.linear.States),
		}
		p.Period = 1 / math.Abs(p.Frequency)
		if math.Abs(cmplx.Abs(mu)-1) < undamped {
			p.Rate = 0
		}
		if cmplx.Abs(mu) < 1-undamped {
			p.HalfLife = -math.Ln2 / p.Rate
		}
		for j := range p.Mode {
			p.Mode[j] = cmplx.Conj(linalg.Dot(readout.RawRowView(j), p.Left))
		}
		p.Amplitude = math.Sqrt(sizes[i] / m.linear.Training.Pairs)
		if s.Complex {
			m.completeMode(&p)
			p.Amplitude /= math.Sqrt2 // both parts of a state have its whole mode
		}
		p.Amplitude *= cmplxs.Norm(p.Mode, 2)
		s.Pairs = append(s.Pairs, p)
	}
	verified := func(k int) bool { return !s.Pairs[k].Doubtful }
	for k, factors := range spectral.Products(e.Values, s.Leading(), verified) {
		s.Pairs[k].Factors = factors
	}
	if m.recipe != nil {
		s.warnOfCrowd(e.Values)
	}
	return s, nil
}

// warnOfCrowd is for a look-ahead dictionary, in which such modes pass the test of one step.
func (s *Spectrum) warnOfCrowd(values []complex128) {
	principal := slices.DeleteFunc(s.Leading(), func(k int) bool { return s.Pairs[k].Doubtful || s.Pairs[k].Factors != nil })
	crowd := spectral.Crowd(values, principal)
	if crowd == nil {
		return
	}
	slowest, fastest := s.Pairs[slices.Min(crowd)].Rate, s.Pairs[slices.Max(crowd)].Rate
	// A mode that stands apart and outlasts the crowd is what a reader sees first, and is the system's.
	const outlasts = 2
	if slices.ContainsFunc(principal, func(k int) bool { return cmplx.Abs(values[k]) < 1-lasting && outlasts*s.Pairs[k].Rate > slowest }) {
		return
	}
	s.Warnings = append(s.Warnings, fmt.Sprintf("%d verified modes with rates from %.3g to %.3g crowd along an arc: together they stand for a transient, "+
		"such as leaving a saddle, and most of their periods are not the system's; the attractors have its rates", len(crowd), slowest, fastest))
}

// lasting is how far from 1 fitting puts the size of an eigenvalue that neither grows nor decays.
const lasting = 5e-4

// Leading returns the indices of the Pairs in the order in which to read them:
// the verified first, and those by falling |μ|. Among modes that neither grow nor
// decay, which |μ| would order by its errors, the larger amplitude comes first.
func (s *Spectrum) Leading() []int {
	key := func(k int) []float64 {
		p := s.Pairs[k]
		doubt, size := 0.0, cmplx.Abs(p.Value)
		if p.Doubtful {
			doubt = 1
		}
		if math.Abs(size-1) < lasting {
			return []float64{doubt, -1, -p.Amplitude}
		}
		return []float64{doubt, -size, 0}
	}
	order := linalg.Span(0, len(s.Pairs))
	slices.SortStableFunc(order, func(a, b int) int { return slices.Compare(key(a), key(b)) })
	return order
}

func (m *Model) warnings(e *linalg.Eigensystem) (w []string) {
	if len(m.record.Feedback) > 0 {
		w = append(w, dataview.FeedbackWarning(m.record.Feedback))
	}
	switch {
	case e.Condition >= linalg.Defective:
		w = append(w, fmt.Sprintf("K is defective or nearly so (its eigenvectors have condition number %.1e): modes and amplitudes cancel one another and mean little, though forecasts are unaffected", e.Condition))
	case e.Condition >= linalg.IllConditioned:
		w = append(w, fmt.Sprintf("K is ill-conditioned (its eigenvectors have condition number %.1e): small changes in the data can move eigenvalues far", e.Condition))
	}
	if radius := cmplx.Abs(e.Values[0]); radius > 1+growing {
		w = append(w, fmt.Sprintf("K has an eigenvalue of size %.5g, so linear forecasts grow without bound; a stable K-step prevents that", radius))
	}
	if pairs := m.linear.HeldOut.Pairs; m.recipe != nil && pairs > 0 && pairs < leastPairs {
		w = append(w, fmt.Sprintf("the residuals rest on only %.0f pairs, so the marks of doubt mean little; take them on a longer file", pairs))
	}
	if rank, collapsed := m.Rank(); collapsed {
		w = append(w, fmt.Sprintf("the dictionary has collapsed to rank %d of %d, which makes residuals look better than they are; use a smaller ridge or another loss", rank, m.linear.Size))
	}
	return w
}

// Eigenfunctions returns φ for each row of [Model.Lift], with a column for each pair of the Spectrum.
func (m *Model) Eigenfunctions(ctx context.Context, trajectory mat.Matrix) (*mat.CDense, error) {
	e, err := m.linear.Eigen()
	if err != nil {
		return nil, err
	}
	psi, err := m.Lift(ctx, trajectory)
	if err != nil {
		return nil, err
	}
	parts, n := linalg.Product(psi, linalg.RealForm(e.Right)), len(e.Values)
	phi := mat.NewCDense(psi.RawMatrix().Rows, n, nil)
	for i := range psi.RawMatrix().Rows {
		for j := range n {
			phi.Set(i, j, complex(parts.At(i, j), parts.At(i, n+j)))
		}
	}
	return phi, nil
}
