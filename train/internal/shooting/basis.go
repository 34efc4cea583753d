package shooting

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/linalg"
)

// A Memory says what a step reads of the past.
type Memory struct {
	// StateLags and InputLags count the earlier rows, beside the present one.
	StateLags int `json:"state_lags"`
	InputLags int `json:"input_lags"`
	// Dead is the number of the latest rows of inputs that have no effect yet, and are not read.
	Dead int `json:"dead,omitempty"`
	// Feedthrough adds the inputs of the row that is forecast.
	Feedthrough bool `json:"feedthrough,omitempty"`
	// Integrating has bit j set if the step depends on the changes of state j but not on its level.
	Integrating uint `json:"integrating,omitempty"`
	// Affine hides the inputs from the network, so that they act linearly, as a force does.
	Affine bool `json:"affine,omitempty"`
	// Resolution is the share of the greatest variance below which directions of
	// the past fade from sight. Those above it are made equally large.
	Resolution float64 `json:"resolution"`
}

// Delays returns the number of earlier rows that a step reads.
func (m Memory) Delays() int { return max(m.StateLags, m.InputLags) }

// Values counts what a step reads of a record's past.
func (m Memory) Values(r *Record) int {
	return (m.StateLags+1)*r.States + (m.InputLags+1-m.Dead)*r.Inputs
}

// inputRows counts the rows of inputs in x.
func (m Memory) inputRows() int {
	if m.Feedthrough {
		return m.InputLags + 2
	}
	return m.InputLags + 1
}

// A Basis is the part of a model that the data fixes. Its maps act on
// x = [states, inputs, 1], where the lagged rows of each run from oldest to newest.
type Basis struct {
	Memory
	record                   *Record
	stateValues, inputValues int // in x

	linear   *mat.Dense // A, the least-squares step
	whiten   *mat.Dense // L, whose last column gives the constant
	compress *mat.Dense // N
	scale    []float64  // the error of A in each state
}

const (
	// basisRows is the size of the sample that fixes a Basis.
	basisRows = 12_000
	// A direction with less than this share of the resolution is left out.
	fadedShare = 0.1
	// An acceleration gives the force away, so a network that must not see the
	// inputs sees the states' past no finer than this.
	affineResolution = 1e-2
	// mostComponents bounds what the network reads of the states, and of the inputs.
	mostComponents = 16
)

// ErrNoRows reports spans that are too short for the lags.
var ErrNoRows = errors.New("no row has enough rows before it")

// NewBasis measures the spans of a record.
func NewBasis(r *Record, spans []Span, m Memory) (*Basis, error) {
	b := &Basis{Memory: m, record: r, stateValues: (m.StateLags + 1) * r.States, inputValues: m.inputRows() * r.Inputs}
	x, change := b.sample(b.steps(spans, m.Delays()))
	if x == nil {
		return nil, ErrNoRows
	}
	rows, width := x.Dims()
	// centre maps x to what the step may read, less its mean.
	centre := b.readable(x)
	mean := linalg.Product(mat.NewDense(1, rows, slices.Repeat([]float64{1 / float64(rows)}, rows)), linalg.Product(x, centre))
	for j, v := range mean.RawRowView(0) {
		centre.Set(width-1, j, -v)
	}
	centred := linalg.Product(x, centre)
	covariance := linalg.Product(centred.T(), centred)
	covariance.Scale(1/float64(rows), covariance)

	all := linalg.Product(centre, components(covariance, 0, width-1, m.Resolution, width))
	constant := mat.NewDense(width, 1, nil)
	constant.Set(width-1, 0, 1)
	b.whiten = beside(all, constant)
	// The whitened values are orthogonal, so their products with the change are its ridge regression.
	b.linear = linalg.Product(b.whiten, linalg.Product(linalg.Product(x, b.whiten).T(), change))
	b.linear.Scale(1/float64(rows), b.linear)
	change.Sub(change, linalg.Product(x, b.linear))
	for j := range r.States {
		b.scale = append(b.scale, mat.Norm(change.ColView(j), 2)/math.Sqrt(float64(rows)))
		present := b.stateValues - r.States + j
		b.linear.Set(present, j, b.linear.At(present, j)+1)
	}

	resolution := m.Resolution
	if m.Affine {
		resolution = max(resolution, affineResolution)
	}
	seen := components(covariance, 0, b.stateValues, resolution, mostComponents)
	if r.Inputs > 0 && !m.Affine {
		seen = beside(seen, components(covariance, b.stateValues, width-1, m.Resolution, mostComponents))
	}
	b.compress = linalg.Product(centre, seen)
	return b, nil
}

// OneStepError returns the root mean square error of the least-squares linear step.
func (b *Basis) OneStepError() float64 {
	return floats.Norm(b.scale, 2) / math.Sqrt(float64(len(b.scale)))
}

// width is the length of x.
func (b *Basis) width() int { return b.stateValues + b.inputValues + 1 }

// steps returns rows from all over the spans that have that many delays.
func (b *Basis) steps(spans []Span, delays int) []Span {
	return Windows(After(spans, delays+1), 1, 1, basisRows, 0)
}

// sample returns x and the change of the states at some rows.
func (b *Basis) sample(steps []Span) (x, change *mat.Dense) {
	if len(steps) == 0 {
		return nil, nil
	}
	n := b.record.States
	x, change = mat.NewDense(len(steps), b.width(), nil), mat.NewDense(len(steps), n, nil)
	for i, step := range steps {
		run := b.record.Runs[step.Run]
		b.record.gather(x.RawRowView(i), b.Memory, run.States[:step.First*n], step.Run, step.First)
		for j := range n {
			change.Set(i, j, run.States[step.First*n+j]-run.States[(step.First-1)*n+j])
		}
	}
	return x, change
}

// gather writes the x that forecasts a row of a run, given the states before that row.
func (r *Record) gather(x []float64, m Memory, states []float64, run, row int) {
	x[len(x)-1] = 1
	x = x[copy(x, states[len(states)-(m.StateLags+1)*r.States:]):]
	copy(x[:len(x)-1], r.Runs[run].Inputs[(row-1-m.InputLags)*r.Inputs:])
}

// readable returns the map that drops the constant of x and the dead inputs, and takes from the lags
// of each integrating state their mean, so that its level is out of sight. What
// is left of such a state is small, and is standardised on the sample.
func (b *Basis) readable(sample *mat.Dense) *mat.Dense {
	n := b.record.States
	m := mat.NewDense(b.width(), b.width()-1, nil)
	present := b.stateValues + (b.InputLags+1)*b.record.Inputs // where the present inputs end
	for i := range b.width() - 1 {
		if i < present && i >= present-b.Dead*b.record.Inputs {
			continue
		}
		m.Set(i, i, 1)
		if i >= b.stateValues || b.Integrating>>(i%n)&1 == 0 {
			continue
		}
		for k := i % n; k < b.stateValues; k += n {
			m.Set(k, i, m.At(k, i)-1/float64(b.StateLags+1))
		}
	}
	if b.Integrating == 0 || b.StateLags == 0 {
		return m
	}
	left := linalg.Product(sample, m)
	for i := range b.stateValues {
		oldest := left.ColView(i % n)
		size := mat.Norm(oldest, 2) / math.Sqrt(float64(oldest.Len()))
		if b.Integrating>>(i%n)&1 == 1 && size > 0 {
			column := m.ColView(i).(*mat.VecDense)
			column.ScaleVec(1/size, column)
		}
	}
	return m
}

// components returns the leading principal axes of the values from `from` up to
// `to`, each divided by √(its variance + floor × the greatest). There is at least one.
func components(covariance *mat.Dense, from, to int, floor float64, most int) *mat.Dense {
	size, _ := covariance.Dims()
	block := mat.DenseCopyOf(covariance.Slice(from, to, from, to))
	var eigen mat.EigenSym
	if !eigen.Factorize(mat.NewSymDense(to-from, block.RawMatrix().Data), true) {
		return mat.NewDense(size, 1, nil)
	}
	var vectors mat.Dense
	eigen.VectorsTo(&vectors)
	values := eigen.RawValues() // ascending
	last := len(values) - 1
	if !(values[last] > leastError*leastError) {
		return mat.NewDense(size, 1, nil)
	}
	count := 1
	for count < min(most, len(values)) && values[last-count] > fadedShare*floor*values[last] {
		count++
	}
	axes := mat.NewDense(size, count, nil)
	for k := range count {
		length := math.Sqrt(values[last-k] + floor*values[last])
		for i := from; i < to; i++ {
			axes.Set(i, k, vectors.At(i-from, last-k)/length)
		}
	}
	return axes
}

func beside(a, b *mat.Dense) *mat.Dense {
	var both mat.Dense
	both.Augment(a, b)
	return &both
}
