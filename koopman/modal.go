package koopman

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

const (
	// noExpansion is the condition number past which a sum over modes keeps under three digits.
	noExpansion = 1e13
	// nearOne is how far from 1 a fitted eigenvalue may lie and still stand for a basin.
	nearOne = 0.01
)

// Expand sums φ(x₀)·μᵗ·Mode over the chosen pairs of the Spectrum, or over all if
// chosen is nil, for x₀ at the end of a history. A complex pair brings its
// conjugate. It returns a row for each t, which counts steps and need not be
// whole: a negative μ then contributes |μ|ᵗ·cos(πt). Over all pairs and whole
// steps this is the [Linear] forecast.
func (m *Model) Expand(ctx context.Context, history mat.Matrix, steps []float64, chosen []int) (*mat.Dense, error) {
	if m.linear.Inputs > 0 {
		return nil, errors.New("a sum over modes leaves out the inputs' effect; for a model with inputs use a linear forecast")
	}
	if len(steps) == 0 || !kernel.Finite(steps) || slices.Min(steps) < 0 {
		return nil, errors.New("the times of a forecast must be finite and not negative, and there must be one")
	}
	s, err := m.openSpectrum()
	if err != nil {
		return nil, err
	}
	chosen, err = s.withConjugates(chosen)
	if err != nil {
		return nil, err
	}
	lifted, err := m.Lift(ctx, history)
	if err != nil {
		return nil, err
	}
	psi := lifted.RawRowView(lifted.RawMatrix().Rows - 1)
	if s.Condition > noExpansion {
		return nil, errors.New("K is defective, so it has no expansion in modes; use a linear forecast, which is exact at whole steps")
	}
	out := mat.NewDense(len(steps), m.linear.States, nil)
	for _, k := range chosen {
		p := s.Pairs[k]
		phi := linalg.Dot(psi, p.Right)
		for i, t := range steps {
			weight := phi * cmplx.Rect(math.Pow(cmplx.Abs(p.Value), t), 2*math.Pi*p.Frequency*m.schema.TimeStep*t)
			for j, v := range p.Mode {
				out.RawRowView(i)[j] += real(weight * v)
			}
		}
	}
	if !kernel.Finite(out.RawMatrix().Data) {
		return nil, fmt.Errorf("%w; leave out the growing modes, or use a stable K-step", ErrDiverged)
	}
	return m.closeRows(out), nil
}

func (s *Spectrum) withConjugates(chosen []int) (all []int, err error) {
	if chosen == nil {
		return linalg.Span(0, len(s.Pairs)), nil
	}
	for _, k := range chosen {
		if k < 0 || k >= len(s.Pairs) {
			return nil, fmt.Errorf("a chosen mode is not among the model's %d; take its number from the spectrum", len(s.Pairs))
		}
		all = append(all, k)
		if p := s.Pairs[k]; imag(p.Value) != 0 && !s.Complex { // the conjugate is adjacent
			all = append(all, k+int(math.Copysign(1, p.Frequency)))
		}
	}
	slices.Sort(all)
	return slices.Compact(all), nil
}

// Basins sort states by the attractor that they tend to.
type Basins struct {
	// Labels has the basin of each state.
	Labels []int
	// Centres has each basin's long-run mean state, as the slow modes give it:
	// only roughly, unless their eigenvalues are 1 and verified.
	// Basins are numbered in the order of its first column.
	Centres *mat.Dense
	// Pairs are the members of the Spectrum that were used.
	Pairs []int
}

// Basins sorts states, lifted by [Model.Lift], without simulating. An
// eigenfunction with μ = 1 is constant along trajectories, and n basins give n
// of them, the constant included. It takes the `count` eigenvalues nearest 1 and
// clusters the states by their part in those modes. A count of zero takes as many
// as there are eigenvalues, not doubtful, within 0.01 of 1.
func (m *Model) Basins(lifted *mat.Dense, count int) (*Basins, error) {
	s, err := m.openSpectrum()
	if err != nil {
		return nil, err
	}
	if count < 0 || count > len(s.Pairs) {
		return nil, fmt.Errorf("%d basins were asked for; give from 1 to %d, or 0 to have them counted", count, len(s.Pairs))
	}
	order := linalg.Span(0, len(s.Pairs))
	distance := func(k int) float64 { return cmplx.Abs(s.Pairs[k].Value - 1) }
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(distance(a), distance(b)) })
	if count == 0 {
		order = slices.DeleteFunc(order, func(k int) bool { return distance(k) > nearOne || s.Pairs[k].Doubtful })
		count = len(order)
		if count == 0 {
			return nil, errors.New("no verified eigenvalue is near 1; give the number of basins, or fit with a look-ahead")
		}
	}
	slow, err := s.withConjugates(order[:count])
	if err != nil {
		return nil, err
	}
	if lifted == nil || lifted.RawMatrix().Cols != m.linear.Size {
		return nil, fmt.Errorf("the lifted states must have %d columns; take them from Lift", m.linear.Size)
	}
	projection := mat.NewDense(m.linear.Size, m.linear.States, nil)
	projection.Apply(func(i, j int, sum float64) float64 {
		for _, k := range slow {
			sum += real(s.Pairs[k].Right[i] * s.Pairs[k].Mode[j])
		}
		return sum
	}, projection)
	settled := linalg.Product(lifted, projection)
	if !kernel.Finite(settled.RawMatrix().Data) {
		return nil, errors.New("the lifted states hold NaN or an infinity; take them from Lift")
	}
	centres, labels := linalg.KMeans(linalg.View(settled), count, rand.New(rand.NewPCG(1, 2)))
	ranked := linalg.Span(0, centres.Rows)
	slices.SortFunc(ranked, func(a, b int) int { return slices.Compare(centres.Row(a), centres.Row(b)) })
	for i, label := range labels {
		labels[i] = slices.Index(ranked, label)
	}
	return &Basins{labels, m.closeRows(linalg.Pick(mat.NewDense(centres.Rows, m.linear.States, centres.Data), ranked, linalg.Span(0, m.linear.States))), slow}, nil
}
