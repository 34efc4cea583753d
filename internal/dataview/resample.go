package dataview

import (
	"math"
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
)

// A Smoother reads values between samples, by kriging from the nearest ones with
// the covariance exp(−Δt²/2·Length²) + Noise·δ. The zero value joins samples by straight lines.
type Smoother struct {
	Length float64 `json:"length"`
	Noise  float64 `json:"noise"`
}

const (
	// neighbours is the number of samples that a Smoother reads.
	neighbours = 8
	// onStep is the share of a step by which rounded times may miss a whole number of steps.
	onStep = 0.01
)

// At writes the values at time t. Where samples lie on whole steps from t, as
// they do if some are merely missing, the one at t is taken as it is.
func (s Samples) At(by Smoother, t float64, dst []float64) {
	n := len(s.Times)
	next := sort.SearchFloat64s(s.Times, t-onStep)
	whole := func(k int) bool { return math.Abs(math.Remainder(s.Times[k]-t, 1)) <= onStep }
	if next < n && s.Times[next] <= t+onStep && whole(max(next-1, 0)) && whole(min(next+1, n-1)) {
		copy(dst, s.Values.Row(next))
		return
	}
	first := max(0, min(next-neighbours/2, n-neighbours))
	near := s.Times[first:min(first+neighbours, n)]
	clear(dst)
	for k, weight := range by.weights(near, t) {
		kernel.Axpy(dst, weight, s.Values.Row(first+k))
	}
}

// weights returns what each sample counts for at time t. They sum to 1.
func (by Smoother) weights(times []float64, t float64) []float64 {
	n := len(times)
	t = max(t, times[0])
	if by.Length == 0 {
		return straightWeights(times, t)
	}
	covariance := func(a, b float64) float64 { return math.Exp(-(a - b) * (a - b) / (2 * by.Length * by.Length)) }
	among, sides := mat.NewSymDense(n, nil), mat.NewDense(n, 2, nil)
	for i, a := range times {
		for j := i + 1; j < n; j++ {
			among.SetSym(i, j, covariance(a, times[j]))
		}
		among.SetSym(i, i, 1+by.Noise)
		sides.SetRow(i, []float64{covariance(a, t), 1})
	}
	var factor mat.Cholesky
	if !factor.Factorize(among) {
		return straightWeights(times, t)
	}
	_ = factor.SolveTo(sides, sides) // it reports only ill conditioning, which Noise bounds
	// With an unknown mean, w = C⁻¹(c + λ·1) for the λ at which Σw = 1.
	weights, ofMean := mat.Col(nil, 0, sides), mat.Col(nil, 1, sides)
	floats.AddScaled(weights, (1-floats.Sum(weights))/floats.Sum(ofMean), ofMean)
	return weights
}

func straightWeights(times []float64, t float64) []float64 {
	weights := make([]float64, len(times))
	next := min(sort.SearchFloat64s(times, t), len(times)-1)
	if next == 0 {
		weights[0] = 1
		return weights
	}
	weights[next] = min(1, (t-times[next-1])/(times[next]-times[next-1]))
	weights[next-1] = 1 - weights[next]
	return weights
}

// MeanOver writes the mean over the step from time t of values that are each held until the next sample.
func (s Samples) MeanOver(t float64, dst []float64) {
	clear(dst)
	end := t + 1
	for k := max(0, sort.SearchFloat64s(s.Times, t)-1); len(dst) > 0 && t < end; k++ {
		until := end
		if k+1 < len(s.Times) {
			until = min(end, s.Times[k+1])
		}
		kernel.Axpy(dst, until-t, s.Values.Row(k))
		t = until
	}
}

// even fills dst with rows a step apart that end at the last sample.
func (s Samples) even(by Smoother, states int, dst kernel.Matrix) {
	ownStates, ownInputs := s.Columns(0, states), s.Columns(states, dst.Cols)
	for i := range dst.Rows {
		t := s.Times[len(s.Times)-1] - float64(dst.Rows-1-i)
		ownStates.At(by, t, dst.Row(i)[:states])
		ownInputs.MeanOver(t, dst.Row(i)[states:])
	}
}

// ReadEven fills dst with rows a step apart that end at the time of row `last`
// of a trajectory, and uses no later row. It reports whether the trajectory
// reaches back that far; before its start its first row stands in.
func (v *View) ReadEven(by Smoother, trajectory, last int, dst []float64) (reaches bool, err error) {
	rows := len(dst) / v.Width()
	if !v.uneven || rows == 1 {
		return true, v.ReadRows(trajectory, last+1-rows, dst)
	}
	for count := rows + neighbours; ; count *= 2 {
		first := max(0, last+1-count)
		s, err := v.Samples(trajectory, first, last+1)
		if err != nil {
			return false, err
		}
		earliest := s.Times[last-first] - float64(rows-1)
		if first == 0 || earliest >= s.Times[neighbours/2] {
			s.even(by, v.states, kernel.Dense(dst, rows, v.Width()))
			return earliest >= -onStep, nil
		}
	}
}

// longestBridged is the longest interval, in steps, within which rows are made up.
const longestBridged = 10 + onStep

// Resampled returns an even view of the same trajectories, split at long intervals.
func (v *View) Resampled(by Smoother) (*View, error) {
	var runs []kernel.Matrix
	for trajectory, length := range v.Lengths() {
		all, err := v.Samples(trajectory, 0, length)
		if err != nil {
			return nil, err
		}
		for first, end := 0, 1; first < length; end++ {
			if end < length && all.Times[end]-all.Times[end-1] <= longestBridged {
				continue
			}
			piece := Samples{all.Times[first:end], all.Values.Slice(first, end, 0, v.Width())}
			rows := 1 + int(all.Times[end-1]-all.Times[first]+onStep)
			run := kernel.Dense(make([]float64, rows*v.Width()), rows, v.Width())
			piece.even(by, v.states, run)
			runs, first = append(runs, run), end
		}
	}
	return v.Like(runs), nil
}

// Like returns an even view of other trajectories with the same columns and step.
func (v *View) Like(runs []kernel.Matrix) *View { return newView(made{v, runs}, v.Kind) }

// made is trajectories in memory, described as a view is.
type made struct {
	*View
	runs []kernel.Matrix
}

func (made) Uneven() bool { return false }

func (m made) Lengths() []int {
	lengths := make([]int, len(m.runs))
	for i, run := range m.runs {
		lengths[i] = run.Rows
	}
	return lengths
}

func (m made) ReadRows(trajectory, first int, dst []float64) error {
	copy(dst, m.runs[trajectory].Data[first*m.Width():])
	return nil
}

// leftOut is the number of samples on which smoothers are compared.
const leftOut = 300

// ChooseSmoother returns the smoother that best predicts the states of a sample
// from its neighbours, with each state's error divided by its deviation.
func (v *View) ChooseSmoother(deviations []float64) (Smoother, error) {
	candidates := []Smoother{{}}
	for _, length := range []float64{1, 2, 4, 8, 16, 32} {
		for _, noise := range []float64{1e-13, 1e-10, 1e-7, 1e-5, 1e-3, 1e-2, 1e-1, 1} {
			candidates = append(candidates, Smoother{length, noise})
		}
	}
	const half = neighbours / 2
	inner := NewIndex(v.Lengths(), func(rows int) int { return rows - neighbours })
	errs, miss := make([]float64, len(candidates)), make([]float64, v.states)
	for item := 0; item < inner.Total(); item += 1 + inner.Total()/leftOut {
		trajectory, first := inner.Locate(item)
		s, err := v.Samples(trajectory, first, first+neighbours+1)
		if err != nil {
			return Smoother{}, err
		}
		others := slices.Concat(s.Times[:half], s.Times[half+1:])
		for c, by := range candidates {
			clear(miss)
			for k, weight := range slices.Insert(by.weights(others, s.Times[half]), half, -1) {
				kernel.Axpy(miss, weight, s.Values.Row(k)[:v.states])
			}
			for j, d := range miss {
				if deviations[j] > 0 {
					errs[c] += math.Abs(d) / deviations[j]
				}
			}
		}
	}
	return candidates[floats.MinIdx(errs)], nil
}
