package koopman_test

import (
	"bytes"
	"math/cmplx"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/graph"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/layers"
	"github.com/koopnode/koopnode/odeint"
)

// ownGraph is a user's dictionary: cos(x·w).
var ownGraph = layers.Func(func(s *layers.Scope, x *G.Node) (*G.Node, error) {
	w, err := s.Param("w", []int{x.Shape()[1], 3}, layers.Normal(1))
	if err != nil {
		return nil, err
	}
	return G.Cos(G.Must(G.Mul(x, w)))
})

// A subject is a fitted model, with a trajectory that it has not seen.
type subject struct {
	*koopman.Model
	data   *series.Set
	unseen *mat.Dense
	states int
	tape   bool
}

const (
	known = 6 // rows of history
	ahead = 5
)

func (s subject) history() *mat.Dense { return rowsOf(s.unseen, 0, known) }

func (s subject) request(mode koopman.Mode) koopman.Request {
	q := koopman.Request{Steps: ahead, Mode: mode}
	if len(s.Schema().Inputs) > 0 {
		q.Future = []mat.Matrix{s.unseen.Slice(known, known+ahead, s.states, s.states+1)}
	}
	return q
}

// drive returns the inputs of a forecast's step.
func (s subject) drive(step int) []float64 {
	if s.Feedthrough() {
		step++
	}
	return slices.Clone(s.unseen.RawRowView(known - 1 + step)[s.states:])
}

func (s subject) forecast(mode koopman.Mode) *mat.Dense {
	return must(s.Forecast(ctx, s.history(), s.request(mode)))
}

func (s subject) liftEnd(history *mat.Dense) *mat.Dense {
	psi := must(s.Lift(ctx, history))
	return rowsOf(psi, psi.RawMatrix().Rows-1, psi.RawMatrix().Rows)
}

func TestEveryDictionaryConforms(t *testing.T) {
	mlp := layers.MLP(5, 2, 3)
	for name, d := range map[string]koopman.Dictionary{
		"identity":    koopman.Identity{},
		"no constant": koopman.Identity{NoConstant: true},
		"polynomial":  koopman.Polynomial{Degree: 3},
		"rbf":         koopman.RBF{Centres: 7},
		"one rbf":     koopman.RBF{Centres: 1},
		"fourier":     koopman.Fourier{Features: 6},
		"mlp":         koopman.Learned{Layer: mlp},
		"node":        smallNODE(),
		"adaptive":    koopman.Learned{Layer: layers.NODE(4, 3, 3, 2, odeint.Settings{RelTol: 1e-12, AbsTol: 1e-14})},
		"components":  koopman.Learned{Layer: mlp, Components: 1},
		"own graph":   koopman.Learned{Layer: ownGraph},
		"concat":      koopman.Concat{koopman.Polynomial{Degree: 2}, koopman.Learned{Layer: mlp}, koopman.Identity{}, koopman.Concat{koopman.Learned{Layer: mlp, Components: 2}, koopman.RBF{Centres: 2}}},
	} {
		for form, config := range map[string]koopman.Config{
			"plain": {}, "raw": {Raw: true}, "projected": {Rank: 1, Delays: 1}, "inputs": {Delays: 1}, "feedthrough": {Delays: 1, Feedthrough: true},
		} {
			t.Run(name+"/"+form, func(t *testing.T) {
				s := subject{data: duffing(40, 12, 1), unseen: rowsOf(duffing(1, 20, 2).Trajectory(0), 4, 21), states: 2, tape: name == "own graph"}
				held := duffing(10, 12, 3)
				if form == "inputs" || form == "feedthrough" {
					s.data, s.unseen, s.states = withInput(forced(300, 0.2, 0.5, 1)), rowsOf(forced(40, 0.2, 0.5, 2), 15, 38), 1
					held = withInput(forced(80, 0.2, 0.5, 3))
				}
				config.Dictionary = d
				s.Model = must(must(fitFixed(s.data, config, 1e-3).Verify(ctx, held, true)).Calibrate(ctx, held, 3))
				for name, test := range map[string]func(*testing.T, subject){
					"k-step": kSolvesLeastSquares, "forecasts": forecastsFollowTheirDefinitions, "stepper": stepperEqualsPredict,
					"spectrum": spectrumDecomposesK, "file": savesAndLoadsWhole, "encoder": encoderEqualsModel, "concurrency": servesManyGoroutines,
				} {
					t.Run(name, func(t *testing.T) { test(t, s) })
				}
			})
		}
	}
}

// kSolvesLeastSquares checks the normal equations, Xᵀ(XK − Y) + λK = 0, in the
// rows for Ψ and the columns that are fitted.
func kSolvesLeastSquares(t *testing.T, s subject) {
	a, b, _ := s.StateSpace()
	n := len(s.Functions())
	slope := mat.NewDense(n, n, nil)
	slope.Scale(1e-3, rowsOf(s.K(), 0, n))
	for i := range s.data.Len() {
		table := s.data.Trajectory(i)
		if b != nil {
			table = &mat.Dense{}
			table.Augment(s.data.Trajectory(i), s.data.Inputs(i))
		}
		psi := must(s.Lift(ctx, table))
		pairs, first := psi.RawMatrix().Rows-1, s.Delays()
		misfit := times(rowsOf(psi, 0, pairs), a.T())
		if s.Feedthrough() {
			first++
		}
		if b != nil {
			misfit.Add(misfit, times(rowsOf(s.data.Inputs(i), first, first+pairs), b.T()))
		}
		misfit.Sub(misfit, rowsOf(psi, 1, pairs+1))
		slope.Add(slope, times(rowsOf(psi, 0, pairs).T(), misfit))
	}
	for j, name := range s.Functions() {
		shift := s.Parameters() == 0 && strings.HasSuffix(name, "]") && !strings.Contains(name, "*")
		if name != "1" && !delayedInput(name) && !shift {
			alike(t, "the slope of J in K for "+name, slope.ColView(j), mat.NewDense(n, 1, nil), 1e-7)
		}
	}
}

func delayedInput(function string) bool { return function == "u1" || function == "u1[-1]" }

func forecastsFollowTheirDefinitions(t *testing.T, s subject) {
	a, b, c := s.StateSpace()
	advance := func(psi *mat.Dense, step int) *mat.Dense {
		next := times(psi, a.T())
		if b != nil {
			next.Add(next, times(row(s.drive(step)...), b.T()))
		}
		return next
	}
	psi, linear, relifted := s.liftEnd(s.history()), mat.NewDense(ahead, s.states, nil), mat.DenseCopyOf(s.unseen)
	for step := range ahead {
		psi = advance(psi, step)
		linear.SetRow(step, flat(times(psi, c.T())))
		copy(relifted.RawRowView(known+step), flat(times(advance(s.liftEnd(rowsOf(relifted, 0, known+step)), step), c.T())))
	}
	alike(t, "the linear forecast", s.forecast(koopman.Linear), linear, 1e-9)
	alike(t, "the re-lifted forecast", s.forecast(koopman.Relift), relifted.Slice(known, known+ahead, 0, s.states), 1e-8)
}

func stepperEqualsPredict(t *testing.T, s subject) {
	for _, mode := range []koopman.Mode{koopman.Relift, koopman.Linear} {
		stepper, want := must(s.NewStepper(s.history(), mode)), s.forecast(mode)
		alike(t, "the stepper's Ψ", row(must(stepper.Lifted(ctx))...), s.liftEnd(s.history()), 1e-10)
		for step := range ahead {
			alike(t, "a step", row(must(stepper.Step(ctx, s.drive(step)))...), rowsOf(want, step, step+1), 0)
		}
		if drive := s.drive(0); !s.tape {
			if n := testing.AllocsPerRun(3, func() { must(stepper.Step(ctx, drive)) }); n > 0 {
				t.Errorf("a %s step allocates %v times", mode, n)
			}
		}
	}
}

func spectrumDecomposesK(t *testing.T, s subject) {
	spectrum, k, psi := must(s.Spectrum()), s.K(), s.liftEnd(s.history())
	phi, slack := must(s.Eigenfunctions(ctx, rowsOf(s.unseen, known-1-s.Delays(), known))), 1e-12*max(1e3, spectrum.Condition)
	state, names := make([]float64, s.states), s.Functions()
	for n, p := range spectrum.Pairs {
		var dual complex128
		for i := range p.Right {
			var right, left complex128
			for j := range p.Right {
				right += complex(k.At(i, j), 0) * p.Right[j]
				left += cmplx.Conj(p.Left[j]) * complex(k.At(j, i), 0)
			}
			if !delayedInput(names[i]) {
				within(t, "Kζ − μζ", cmplx.Abs(right-p.Value*p.Right[i]), 0, 1e-9)
			}
			within(t, "ξ*K − μξ*", cmplx.Abs(left-p.Value*cmplx.Conj(p.Left[i])), 0, slack*spectrum.Condition)
			dual += cmplx.Conj(p.Left[i]) * p.Right[i]
		}
		within(t, "ξ*ζ − 1", cmplx.Abs(dual-1), 0, slack)
		for j, v := range p.Mode {
			state[j] += real(phi.At(0, n) * v)
		}
	}
	_, _, c := s.StateSpace()
	alike(t, "Σφ·Mode", row(state...), times(psi, c.T()), 100*slack)
	if len(s.Schema().Inputs) == 0 {
		alike(t, "the sum over modes", must(s.Expand(ctx, s.history(), []float64{1, 2, 3, 4, 5}, nil)), s.forecast(koopman.Linear), 100*slack)
	}
}

func savesAndLoadsWhole(t *testing.T, s subject) {
	first, second := filepath.Join(t.TempDir(), "first"), filepath.Join(t.TempDir(), "second")
	s.Model = s.WithRecord(koopman.Record{Loss: "paper", Curve: []koopman.Point{{Iteration: 1, Loss: 0.1}}, Notes: []string{"a note"}})
	check(s.Save(first))
	loaded := s
	loaded.Model = must(koopman.Load(first, ownGraph))
	check(loaded.Save(second))
	if !bytes.Equal(must(os.ReadFile(first)), must(os.ReadFile(second))) {
		t.Error("saving the loaded model gives another file")
	}
	all := func(s subject) []any {
		low, high := s.Range()
		return []any{
			s.Schema(), s.Functions(), s.Record(), s.KStep(), s.Parameters(), s.Paths(), low, high, must(s.Spectrum()),
			s.forecast(koopman.Relift), s.forecast(koopman.Linear), must(s.Bands(0.9, koopman.Linear)),
			must(s.Pseudospectrum(ctx, []float64{0.5}, []float64{0.1})), must(s.Update(ctx, s.data, 0.5)).K(),
		}
	}
	want := all(s)
	for i, got := range all(loaded) {
		if !reflect.DeepEqual(got, want[i]) {
			t.Errorf("after loading, %v became %v", want[i], got)
		}
	}
}

// unrolled is a model's encoder and two linear steps in a graph.
type unrolled struct {
	*koopman.Encoder
	states *G.Node
}

func (s subject) unroll(batch int, trainable bool) unrolled {
	g := G.NewGraph()
	repeated := func(values []float64) *G.Node {
		if len(values) == 0 {
			return nil
		}
		return must(graph.Constant(g, []int{batch, len(values)}, slices.Repeat(values, batch)))
	}
	e := must(s.Encoder(repeated(flat(rowsOf(s.unseen, known-1-s.Delays(), known))), trainable))
	psi := must(e.Step(must(e.Step(e.Lifted, repeated(s.drive(0)))), repeated(s.drive(1))))
	return unrolled{e, must(e.States(psi))}
}

func encoderEqualsModel(t *testing.T, s subject) {
	before := s.forecast(koopman.Linear)
	for _, batch := range []int{1, 3} {
		for _, trainable := range []bool{false, true} {
			u := s.unroll(batch, trainable)
			var lifted, states, cost G.Value
			G.Read(u.Lifted, &lifted)
			G.Read(u.states, &states)
			if (len(u.Params) > 0) != trainable {
				t.Fatalf("there are %d parameters with trainable = %v", len(u.Params), trainable)
			}
			if trainable {
				loss := G.Must(G.Mean(G.Must(G.Square(u.states))))
				must(G.Grad(loss, u.Params...))
				G.Read(loss, &cost)
			}
			vm := must(graph.NewMachine(u.Lifted.Graph(), G.BindDualValues(u.Params...)))
			check(vm.RunAll())
			alike(t, "the encoder's Ψ", row(valuesOf(lifted)...), row(slices.Repeat(flat(s.liftEnd(s.history())), batch)...), 1e-9)
			alike(t, "the encoder's forecast", row(valuesOf(states)...), row(slices.Repeat(before.RawRowView(1), batch)...), 1e-8)
			if trainable {
				start := valuesOf(cost)[0]
				check(G.NewAdamSolver(G.WithLearnRate(1e-7)).Step(G.NodesToValueGrads(u.Params)))
				check(vm.RunAll())
				if end := valuesOf(cost)[0]; !(end < start) {
					t.Errorf("a solver's step took the cost from %v to %v", start, end)
				}
			}
		}
	}
	alike(t, "the forecast after training a copy", s.forecast(koopman.Linear), before, 0)
}

func valuesOf(v G.Value) []float64 {
	if one, ok := v.Data().(float64); ok {
		return []float64{one}
	}
	return v.Data().([]float64)
}

func servesManyGoroutines(t *testing.T, s subject) {
	results := make([][]any, 3)
	fresh := must(s.Refit(s.KStep()))
	var group sync.WaitGroup
	for i := range results {
		group.Go(func() {
			own := s
			own.Model = fresh.On(i+1, nil)
			results[i] = []any{own.forecast(koopman.Relift), must(own.Spectrum()), must(own.Residuals(ctx, s.data)), must(own.Evaluate(ctx, s.data, koopman.Trial{Horizon: 2}))}
		})
	}
	group.Wait()
	if !reflect.DeepEqual(results[0], results[1]) || !reflect.DeepEqual(results[0], results[2]) {
		t.Error("goroutines with 1, 2 and 3 threads got different results")
	}
}
