package report

import (
	"context"
	"fmt"
	"math"
	"math/cmplx"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/plots"
)

const (
	listedPairs   = 12
	drawnPairs    = 4
	followedSteps = 200
)

// An explanation reads a model's spectrum.
type explanation struct {
	*trial
	spectrum *koopman.Spectrum
	// leading has one of each conjugate pair, in the order in which to read them.
	leading []int
	// constant is the pair whose eigenfunction is constant, and so explains nothing, or −1.
	constant int
}

func newExplanation(ctx context.Context, t *trial, s *koopman.Spectrum) (e explanation, err error) {
	e = explanation{trial: t, spectrum: s}
	// Amplitude alone would favour patterns that cancel one another and are soon
	// gone, so the verified come first, the slowest of them leading.
	e.leading = slices.DeleteFunc(s.Leading(), func(k int) bool { return !s.Complex && imag(s.Pairs[k].Value) != 0 && s.Pairs[k].Frequency < 0 })
	e.constant, err = e.findConstant(ctx)
	return e, err
}

// findConstant returns the pair near μ = 1 whose eigenfunction varies least on
// a sample of the data, if that is by under 1%.
func (e explanation) findConstant(ctx context.Context) (int, error) {
	sample := newWindows(e.windows.Data, e.windows.history, 0, 100)
	// Joined histories are lifted at once, and the rows that span two are passed over.
	width := len(e.States) + len(e.Inputs)
	rows := make([]float64, len(sample.starts)*sample.history*width)
	for i := range sample.starts {
		if err := sample.ReadRows(i, 0, rows[i*sample.history*width:][:sample.history*width]); err != nil {
			return 0, err
		}
	}
	phi, err := e.model.Eigenfunctions(ctx, mat.NewDense(len(rows)/width, width, rows))
	if err != nil {
		return 0, err
	}
	constant, least := -1, 0.01*0.01
	for k, p := range e.spectrum.Pairs {
		sum, squares := 0i, 0.0
		for i := range sample.starts {
			v := phi.At(i*sample.history, k)
			sum, squares = sum+v, squares+real(v*cmplx.Conj(v))
		}
		variation := 1 - real(sum*cmplx.Conj(sum))/squares/float64(len(sample.starts))
		if variation < least && cmplx.Abs(p.Value-1) < 1e-3 {
			constant, least = k, variation
		}
	}
	return constant, nil
}

// eigenvalue spells that of a pair, together with its conjugate unless K is complex.
func (e explanation) eigenvalue(k int) string {
	mu := e.spectrum.Pairs[k].Value
	s := fmt.Sprintf("%.4f", real(mu))
	switch {
	case imag(mu) == 0:
	case e.spectrum.Complex:
		s += fmt.Sprintf(" %c %.4fi", fmt.Sprintf("%+f", imag(mu))[0], math.Abs(imag(mu)))
	default:
		s += fmt.Sprintf(" ± %.4fi", math.Abs(imag(mu)))
	}
	return strings.ReplaceAll(s, "-", "−")
}

func (e explanation) spectrumSection(ctx context.Context) (*section, error) {
	s := &section{ID: "spectrum", Title: "Eigenvalues"}
	verified, evidence := 0, "the training data, which makes them look better than they are"
	for _, p := range e.spectrum.Pairs {
		if !p.Doubtful {
			verified++
		}
	}
	if e.spectrum.HeldOut {
		evidence = "data that was held out of training"
	}
	s.sayf("Each eigenvalue μ belongs to a pattern that is multiplied by μ at every step: inside the unit circle it decays, and off the real axis it oscillates. Its residual is the relative error of that claim over one step, and one above %g times the size of μ is doubtful.", koopman.DoubtfulResidual)
	s.sayf("Verified: %d of %s. The residuals were taken on %s.", verified, counted(len(e.spectrum.Pairs), "eigenvalue"), evidence)

	under, err := plots.SamplePseudospectrum(ctx, e.model)
	if err != nil {
		return nil, err
	}
	caption := fmt.Sprintf("The pseudospectrum is left out, as it would take minutes with %d functions; the export command computes it.", len(e.model.Functions()))
	if under != nil {
		caption = fmt.Sprintf("Grey is the pseudospectrum, on a grid of %d by %d: where some function of the dictionary has a residual under ε, darker for a smaller ε. Wide grey regions suggest a continuous spectrum.", len(under.X), len(under.Y))
	}
	if under != nil && len(e.Inputs) > 0 && (e.model.Delays() > 0 || e.model.Feedthrough()) {
		caption += " Here the stored inputs widen them too, as they follow exactly from one step to the next."
	}
	if under != nil && e.spectrum.Complex {
		caption += " It counts the conjugates of the states too, and so is symmetric."
	}
	s.show(plots.Eigenvalues("Eigenvalues and the unit circle", e.spectrum, under), caption)

	listed := e.leading[:min(len(e.leading), listedPairs)]
	s.Table = &table{
		Caption: "The verified come first, the slowest leading. “?” marks a doubtful one, and “×” a product of others, such as a harmonic. Periods and half-lives are in " + e.timeUnit() + ".",
		Head:    []string{"μ", "period", "half-life", "amplitude", "residual"},
	}
	if len(listed) < len(e.leading) {
		s.Table.Caption += " The spectrum command lists them all."
	}
	for _, k := range listed {
		p := e.spectrum.Pairs[k]
		row := []string{e.eigenvalue(k), number(p.Period), number(p.HalfLife), number(p.Amplitude), digits(p.Residual, 2)}
		if k == e.constant {
			row[0], row[2] = "1 (constant)", "–"
		}
		if p.Doubtful {
			row[4] += " ?"
		}
		if p.Factors != nil {
			row[0] += " ×"
		}
		s.Table.Rows = append(s.Table.Rows, row)
	}
	return s, nil
}

func (e explanation) modeSection(ctx context.Context) (*section, error) {
	s := &section{ID: "modes", Title: "Modes and eigenfunctions"}
	chosen := slices.DeleteFunc(slices.Clone(e.leading), func(k int) bool { return k == e.constant })
	if len(chosen) == 0 {
		s.sayf("The only eigenfunction is the constant.")
		return s, nil
	}
	chosen = chosen[:min(len(chosen), drawnPairs)]
	s.sayf("A mode says which states a pattern moves, and its eigenfunction φ says how much of the pattern a given state holds. These are the first of the table above, without the constant.")
	caption := "How far each pattern typically moves each state."
	if len(e.States) >= fieldStates {
		caption = "The shape of each pattern over the states, at its typical size."
	}
	if e.Frame != nil {
		e.showModeImages(s, chosen)
	} else {
		s.show(plots.Modes("Modes", e.spectrum, e.States, chosen...), caption)
	}
	if chosen = chosen[:min(len(chosen), drawnPairs-1)]; len(e.States) == 2 && e.model.Delays() == 0 {
		return s, e.showMaps(ctx, s, chosen)
	}
	return s, e.showHistories(ctx, s, chosen)
}

func (e explanation) describe(k int) (title, caption string) {
	p := e.spectrum.Pairs[k]
	caption = "Residual " + number(p.Residual)
	if p.Doubtful {
		caption += ", which is doubtful"
	}
	if !math.IsInf(p.Period, 0) {
		caption += "; period " + number(p.Period) + " " + e.timeUnit()
	}
	return "Eigenfunction of μ = " + e.eigenvalue(k), caption + "."
}

func (e explanation) showMaps(ctx context.Context, s *section, chosen []int) error {
	for _, k := range chosen {
		field, err := plots.SampleEigenfunction(ctx, e.model, k)
		if err != nil {
			return err
		}
		title, caption := e.describe(k)
		if p := e.spectrum.Pairs[k]; cmplx.Abs(p.Value-1) < 0.01 && !p.Doubtful {
			caption += " It barely changes along a trajectory, so any plateaus are basins of attraction."
		}
		s.show(plots.Eigenfunction(plots.Labels{Title: title, X: e.state(0), Y: e.state(1)}, field), caption)
	}
	s.sayf("The maps cover the whole box about the training data, and mean little in parts that the data never visited.")
	return nil
}

// showHistories draws eigenfunctions along the typical forecast's truth, against φ(x₀)·μⁿ.
func (e explanation) showHistories(ctx context.Context, s *section, chosen []int) error {
	window := e.typical()
	times, err := e.windows.times(window, 1+e.windows.horizon)
	if err != nil {
		return err
	}
	times = times[:min(len(times), followedSteps+1)]
	phi, err := e.eigenfunctionsAlong(ctx, window, len(times))
	if err != nil {
		return err
	}
	for _, k := range chosen {
		actual, claimed := plots.Series{Name: "along the data", X: times}, plots.Series{Name: "multiplied by μ", X: times}
		p := e.spectrum.Pairs[k]
		for i, t := range times {
			growth := math.Pow(cmplx.Abs(p.Value), t/e.model.Schema().TimeStep)
			actual.Y = append(actual.Y, real(phi[i][k]))
			claimed.Y = append(claimed.Y, real(phi[0][k]*cmplx.Rect(growth, 2*math.Pi*p.Frequency*t)))
		}
		title, caption := e.describe(k)
		s.show(plots.Forecast(plots.Labels{Title: title, X: e.timeAxis("time ahead"), Y: "Re φ"}, actual, claimed), caption)
	}
	s.sayf("Each eigenfunction is drawn along the data of the typical forecast, beside what its eigenvalue alone makes of its first value.")
	if len(e.Inputs) > 0 {
		s.sayf("The inputs drive the eigenfunctions too, so the two curves part even in a perfect model.")
	}
	return nil
}

// eigenfunctionsAlong returns their values at n rows of a window, from its last known one on.
func (e explanation) eigenfunctionsAlong(ctx context.Context, window, n int) (phi [][]complex128, err error) {
	rows, err := e.windows.read(window, 0)
	for err == nil && len(phi) < n {
		if e.Uneven && e.model.Delays() > 0 { // each row has its own interpolated delays
			rows, err = e.model.History(e.windows, window, e.history-1+len(phi))
		}
		var values *mat.CDense
		if err == nil {
			values, err = e.model.Eigenfunctions(ctx, rows)
		}
		if err == nil {
			phi = slices.AppendSeq(phi, slices.Chunk(values.RawCMatrix().Data, len(e.spectrum.Pairs)))
		}
	}
	return phi, err
}
