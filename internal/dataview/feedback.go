package dataview

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/linalg"
)

const (
	// feedbackRows are enough to measure an unexplained share to a few per cent.
	feedbackRows = 4000
	// rowsPerRegressor keeps a regression from explaining an input by chance.
	rowsPerRegressor = 5
	// mostRegressors bounds the work on wide data.
	mostRegressors = 200
	// An input is compared with up to ownLags of its own past, and with lawLags
	// earlier states, which a controller with derivative and integral action reads.
	ownLags = 8
	lawLags = 2
	// cubicStates is the most states for which a nonlinear law is looked for.
	cubicStates = 4

	// The states explain an input if they leave under explainedShare of its
	// variance, or more if it is rounded, but never over mostRoundingShare.
	explainedShare    = 0.01
	mostRoundingShare = 0.08
	// exactShare is what is left of an exact law after a file's 6 digits.
	exactShare = 1e-10
	// The states of any plant reveal its past inputs, and so a slow input. That is
	// not feedback unless they leave under betterThanOwnPast of what its own past does.
	betterThanOwnPast = 0.9
	// A law with memory shows when the states leave under lawWithMemory of that.
	lawWithMemory = 1e-4
	// Without disturbances a closed loop's input follows from its own past too.
	// The law then shows in that the states leave under changeShare of the input's
	// changes, and only noise: differencing doubles the variance of noise, and
	// shrinks that of a smooth remainder to well under noiseGain times.
	changeShare = 0.05
	noiseGain   = 0.7
	// An input that acts within its own row follows from the states' change, as under a law with memory.
	// But no such law gives an input that its own past leaves over whiteShare of, nor one that rests in
	// over restingShare of the rows and then jumps by jumpSize of its deviation on average.
	whiteShare   = 0.9
	restingShare = 0.3
	jumpSize     = 0.5
)

// FedBack returns the names of the inputs that the states explain, as they do
// when a controller sets them. A model cannot tell their effect from the plant's own.
// With feedthrough an input is set before the states of its row, so only earlier ones count.
func (v *View) FedBack(ctx context.Context, feedthrough bool) (names []string, err error) {
	if v.inputs == 0 {
		return nil, nil
	}
	lags := min(ownLags, v.TypicalRows()/2)
	histories, err := v.histories(ctx, lags)
	if err != nil {
		return nil, err
	}
	if feedthrough && lags > 0 {
		for _, h := range histories {
			for row := range lags {
				copy(h[row*v.Width():][:v.states], h[(row+1)*v.Width():])
			}
		}
		lags--
	}
	for j, name := range v.InputNames() {
		if (inputTest{histories, v.states, v.Width(), v.states + j, lags}).fedBack() {
			names = append(names, name)
		}
	}
	return names, nil
}

// FeedbackWarning says what it means that the states explain those inputs, and what to do.
func FeedbackWarning(names []string) string {
	return fmt.Sprintf("the states explain the input %s, as under feedback, so the plant's own dynamics cannot be told from the input's effect: "+
		"the eigenvalues, A, B and forecasts under other inputs may be wrong, and an unstable plant may look stable. "+
		"Record again with an independent signal added to the input, or leave the input out to model the closed loop. "+
		"If it acts on the states of its own row instead, turn feedthrough on", strings.Join(names, ", "))
}

// histories returns runs of lags+1 rows from all over the data, each with its newest row first.
func (v *View) histories(ctx context.Context, lags int) (all [][]float64, err error) {
	starts, width := NewIndex(v.Lengths(), func(rows int) int { return rows - lags - 1 }), v.Width()
	if v.states > mostRegressors {
		return nil, nil
	}
	n := min(starts.Total(), feedbackRows)
	for i := range n {
		trajectory, first := starts.Locate(cluster.Evenly(i, n, starts.Total()))
		rows := make([]float64, (lags+1)*width)
		if err := v.ReadRows(trajectory, first, rows); err != nil {
			return nil, err
		}
		newestFirst := slices.Collect(slices.Chunk(rows, width))
		slices.Reverse(newestFirst)
		all = append(all, slices.Concat(newestFirst...))
	}
	return all, ctx.Err()
}

// inputTest looks at one input column of some histories.
type inputTest struct {
	histories                   [][]float64
	states, width, column, lags int
}

func (t inputTest) fedBack() bool {
	values := t.values()
	if len(values) < 2 || slices.Min(values) == slices.Max(values) {
		return false
	}
	allowed := min(explainedShare+2*roundingVariance(values)/stat.Variance(values, nil), mostRoundingShare)
	if t.explained(allowed) {
		return true
	}
	// A controller that runs into its limits follows its law between them.
	low, high := slices.Min(values), slices.Max(values)
	t.histories = slices.DeleteFunc(slices.Clone(t.histories), func(h []float64) bool { return h[t.column] == low || h[t.column] == high })
	return len(t.histories) > len(values)/4 && t.explained(explainedShare)
}

func (t inputTest) values() (values []float64) {
	for _, h := range t.histories {
		values = append(values, h[t.column])
	}
	return values
}

func (t inputTest) explained(allowed float64) bool {
	var present, recent, own, recentOwn []int // places in a history
	for lag := range t.lags + 1 {
		states := linalg.Span(lag*t.width, lag*t.width+t.states)
		if lag == 0 {
			present = states
		} else {
			own = append(own, lag*t.width+t.column)
		}
		if lag <= lawLags {
			recent = append(recent, states...)
			recentOwn = own
		}
	}
	byPresent := t.unexplained(present, false)
	if byPresent <= allowed && t.leavesOnlyNoise(present, byPresent) {
		return true
	}
	byStates, byOwnPast, withMemory := byPresent, t.unexplained(own, false), 1.0
	if t.states <= cubicStates {
		byStates = min(byStates, t.unexplained(present, true))
	}
	if byOwnPast <= whiteShare && !t.isStepped() {
		byStates = min(byStates, t.unexplained(recent, false))
		withMemory = t.unexplained(slices.Concat(recent, recentOwn), false)
	}
	return byStates <= exactShare ||
		byStates <= allowed && byStates <= betterThanOwnPast*byOwnPast ||
		byOwnPast > exactShare && byOwnPast < 1 && withMemory <= lawWithMemory*byOwnPast
}

// isStepped reports an input that is held for a while and then jumps, as an experimenter sets it.
func (t inputTest) isStepped() bool {
	var jumps []float64
	for _, h := range t.histories {
		if t.lags > 0 && h[t.column] != h[t.width+t.column] {
			jumps = append(jumps, math.Abs(h[t.column]-h[t.width+t.column]))
		}
	}
	rests := float64(len(jumps)) < (1-restingShare)*float64(len(t.histories))
	return rests && stat.Mean(jumps, nil) > jumpSize*stat.StdDev(t.values(), nil)
}

// leavesOnlyNoise repeats a regression, which left that share, on the changes from row to row.
func (t inputTest) leavesOnlyNoise(places []int, left float64) bool {
	if t.lags == 0 {
		return false
	}
	changes := inputTest{column: t.column}
	for _, h := range t.histories {
		changes.histories = append(changes.histories, floats.SubTo(make([]float64, t.width), h[:t.width], h[t.width:][:t.width]))
	}
	share := changes.unexplained(places, false)
	return share <= changeShare && share*stat.Variance(changes.values(), nil) >= noiseGain*left*stat.Variance(t.values(), nil)
}

// unexplained returns the share of the input's variance that a regression on
// some places of the histories leaves, or 1 if there are too few rows to tell.
// With cubic set it also has their products up to degree 3.
func (t inputTest) unexplained(places []int, cubic bool) float64 {
	columns := [][]float64{slices.Repeat([]float64{1}, len(t.histories))}
	for _, place := range places {
		columns = append(columns, standardised(inputTest{histories: t.histories, column: place}.values()))
	}
	if cubic {
		columns = cubicProducts(columns)
	}
	n, rows := len(columns), len(t.histories)
	if n > mostRegressors || rows < rowsPerRegressor*n {
		return 1
	}
	x := mat.NewDense(n, rows, slices.Concat(columns...))
	target := mat.NewDense(rows, 1, standardised(t.values()))
	inverse, err := linalg.NewInverse(linalg.Product(x, x.T()), 0)
	if err != nil || mat.Norm(target, 2) == 0 {
		return 1
	}
	linalg.AddProduct(target, -1, x.T(), inverse.Times(linalg.Product(x, target)))
	return math.Pow(mat.Norm(target, 2), 2) / float64(rows-n)
}

// cubicProducts returns all products of three columns, the first of which is the constant.
func cubicProducts(columns [][]float64) (products [][]float64) {
	for i, a := range columns {
		for j, b := range columns[:i+1] {
			for _, c := range columns[:j+1] {
				product := make([]float64, len(a))
				for k := range product {
					product[k] = a[k] * b[k] * c[k]
				}
				products = append(products, product)
			}
		}
	}
	return products
}

// standardised centres and scales values in place. Constant ones become zeros.
func standardised(values []float64) []float64 {
	mean, deviation := stat.MeanStdDev(values, nil)
	constant := len(values) == 0 || slices.Min(values) == slices.Max(values)
	for i, v := range values {
		values[i] = 0
		if !constant {
			values[i] = (v - mean) / deviation
		}
	}
	return values
}

// roundingVariance is q²/12, where q is the least gap between two different values.
func roundingVariance(values []float64) float64 {
	levels := slices.Compact(slices.Sorted(slices.Values(values)))
	gap := math.Inf(1)
	for i := 1; i < len(levels); i++ {
		gap = min(gap, levels[i]-levels[i-1])
	}
	return gap * gap / 12
}
