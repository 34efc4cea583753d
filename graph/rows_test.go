package graph

import (
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"
	"pgregory.net/rapid"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

// stencil is the matrix of dhᵢ/dt = hᵢ₊ₛ − hᵢ, with zero beyond the ends.
func stencil(n, side int) *mat.Dense {
	d := mat.NewDense(n, n, nil)
	for i := range n {
		d.Set(i, i, -1)
		if i+side >= 0 && i+side < n {
			d.Set(i, i+side, 1)
		}
	}
	return d
}

func TestRowsCoupledOneWay(t *testing.T) {
	for _, side := range []int{-1, 1, 50} {
		for _, n := range []int{1, 5, 64} {
			field := func(_, h *G.Node, _ G.Nodes) (*G.Node, error) {
				n := h.Shape()[0]
				return G.Mul(must(Constant(h.Graph(), []int{n, n}, stencil(n, side).RawMatrix().Data)), h)
			}
			h0 := random(G.NewGraph(), "h0", n, 2)
			s := must(Solve(ODE{Field: field, Times: []float64{1}, Settings: tight}, h0))
			var flow, want mat.Dense
			flow.Exp(stencil(n, side))
			want.Mul(&flow, mat.NewDense(n, 2, flat(h0.Value())))
			reference.Close(t, "end", evaluate(t, s.End(), nil)[0], want.RawMatrix().Data, 1e-9)

			_, err := Compile(builder(field), 2)
			refused(t, err, "each row on its own")
		}
	}
}

// Each field must give in a solve what it gives on the whole batch.
func TestRowsAreSplitOnlyWhenProvedApart(t *testing.T) {
	const rows = 50
	byRow := func(h *G.Node, value func(row int) float64) *G.Node {
		var values []float64
		for row := range h.Shape()[0] {
			values = append(values, value(row), -value(row))
		}
		return fixedLike(h, values)
	}
	for name, c := range map[string]struct {
		field func(h *G.Node) *G.Node
		whole bool
	}{
		"equal rows of a constant": {func(h *G.Node) *G.Node { return times(h, byRow(h, func(int) float64 { return 3 })) }, false},
		"a constant for each row": {func(h *G.Node) *G.Node {
			return times(h, byRow(h, func(row int) float64 { return float64(row / 49) }))
		}, true},
		"the batch's size in Go":        {func(h *G.Node) *G.Node { return times(h, number(h, float64(h.Shape()[0]/50))) }, false},
		"the batch's size":              {func(h *G.Node) *G.Node { return over(h, must(G.SizeOf(0, h))) }, false},
		"the batch's size, on the tape": {func(h *G.Node) *G.Node { return hidden(over(h, must(G.SizeOf(0, h)))) }, true},
		"a coupling that is mostly zero": {func(h *G.Node) *G.Node {
			excess := must(G.Rectify(minus(sumSquares(h), number(h, 12))))
			return plus(h, excess)
		}, true},
		"a bias on rows cut in two": {func(h *G.Node) *G.Node {
			halves := reshaped(h, 2*h.Shape()[0], 1)
			return reshaped(must(G.BroadcastAdd(halves, must(Constant(h.Graph(), []int{1}, []float64{2})), nil, []byte{0})), h.Shape()...)
		}, false},
		"rows regrouped": {func(h *G.Node) *G.Node {
			return reshaped(must(G.SoftMax(reshaped(h, 2, h.Shape()[0]), 0)), h.Shape()...)
		}, true},
		"an unknown op": {doubled, true},
	} {
		h := random(G.NewGraph(), "h", rows, 2)
		want := evaluate(t, c.field(h), nil)[0]
		got, path := slope(t, func(_, h *G.Node, _ G.Nodes) (*G.Node, error) { return c.field(h), nil }, random(G.NewGraph(), "h", rows, 2))
		reference.Close(t, name, got, want, 1e-13)
		if path.WholeBatch != c.whole {
			t.Errorf("%s: the path is %v", name, path)
		}
	}
}

// nextRowOp moves each row up by one.
type nextRowOp struct{ gradientSignature }

func (op *nextRowOp) Do(values ...G.Value) (G.Value, error) { return op.do(op, values) }

func (op *nextRowOp) run(_ caller, out []float64, in [][]float64) error {
	clear(out[copy(out, in[0][op.shape[1]:]):])
	return nil
}

func TestUnknownOpsAreTriedWhereRowsMustBeApart(t *testing.T) {
	e := must(must(Compile(func(x *G.Node, _ G.Nodes) (*G.Node, error) { return doubled(x), nil }, 1)).NewEvaluator())
	y := make([]float64, 3)
	ok(t, e.Forward(t.Context(), []float64{1, 2, 3}, y, nil))
	if !slices.Equal(y, []float64{2, 4, 6}) {
		t.Errorf("got %v", y)
	}
	_, err := Compile(func(x *G.Node, _ G.Nodes) (*G.Node, error) {
		return G.ApplyOp(&nextRowOp{gradientSignature{newSignature("next row", G.Nodes{x}, x.Shape())}}, x)
	}, 2)
	refused(t, err, "depends on the other rows")
}

// These keep the rows apart in ways that the proof cannot follow.
func TestRowsInDoubtAreTried(t *testing.T) {
	const rows = 50
	ones := func(h *G.Node, shape ...int) *G.Node {
		return must(Constant(h.Graph(), shape, slices.Repeat([]float64{1}, size(shape))))
	}
	for name, f := range map[string]func(h *G.Node) *G.Node{
		"a transposed constant": func(h *G.Node) *G.Node {
			return must(G.Transpose(plus(must(G.Transpose(h)), ones(h, 2, h.Shape()[0]))))
		},
		"a flat constant": func(h *G.Node) *G.Node {
			return reshaped(plus(must(G.Ravel(h)), ones(h, size(h.Shape()))), h.Shape()...)
		},
		"two batches stacked": func(h *G.Node) *G.Node {
			n, both := h.Shape()[0], must(G.Sin(must(G.Concat(0, h, must(G.Cos(h))))))
			return minus(must(G.Slice(both, G.S(0, n))), must(G.Slice(both, G.S(n, 2*n))))
		},
		"a solve over an unknown op": func(h *G.Node) *G.Node {
			field := func(_, h *G.Node, _ G.Nodes) (*G.Node, error) { return doubled(must(G.Sin(h))), nil }
			return must(Solve(ODE{Field: field, Times: []float64{0.5}}, h)).End()
		},
	} {
		t.Run(name, func(t *testing.T) {
			field := func(_, h *G.Node, _ G.Nodes) (*G.Node, error) { return f(h), nil }
			h := random(G.NewGraph(), "h", rows, 2)
			x := slices.Clone(flat(h.Value()))
			want, got := evaluate(t, f(h), nil)[0], make([]float64, len(x))
			ok(t, must(must(Compile(builder(field), 2)).NewEvaluator()).Forward(t.Context(), x, got, nil))
			reference.Close(t, "function", got, want, 1e-6)

			h = random(G.NewGraph(), "h", rows, 2)
			s := must(Solve(ODE{Field: field, Times: []float64{1}, TileRows: 1, Settings: odeint.Settings{Method: odeint.Euler, Steps: 1}}, h))
			reference.Close(t, "slope", evaluate(t, minus(s.End(), h), nil)[0], want, 1e-6)
		})
	}
}

func TestRowsThatAreCombinedAreRefusedUntried(t *testing.T) {
	_, err := Compile(func(x *G.Node, _ G.Nodes) (*G.Node, error) {
		return plus(x, must(G.Rectify(minus(sumSquares(x), number(x, 1e9))))), nil // zero in any trial
	}, 2)
	refused(t, err, "depends on the other rows")
}

// Random ops move the rows about, along any axis. However the solve splits the
// batch, its slope must be the one that the whole batch gives.
func TestRandomFieldsAreSplitRightly(t *testing.T) {
	const rows = 6
	split := 0
	rapid.Check(t, func(r *rapid.T) {
		choices := rapid.SliceOfN(rapid.IntRange(0, 20), 1, 5).Draw(r, "ops")
		field := func(_, h *G.Node, _ G.Nodes) (y *G.Node, err error) {
			defer guard(&err)
			y = h
			for _, choice := range choices {
				axis, shape := choice%3, y.Shape()
				switch choice / 3 {
				case 0:
					y = must(G.Transpose(y, [][]int{{1, 0, 2}, {0, 2, 1}, {2, 0, 1}}[axis]...))
				case 1:
					y = reshaped(y, shape[(axis+1)%3], shape[axis], shape[(axis+2)%3])
				case 2:
					y = reshaped(y, slices.Insert([]int{2, 2}, axis, size(shape)/4)...)
				case 3:
					y = must(G.SoftMax(y, axis))
				case 4:
					y = must(G.BroadcastSub(y, must(G.Sum(y, axis)), nil, []byte{byte(axis)}))
				case 5:
					y = times(reshaped(h, shape...), must(G.Sin(y)))
				case 6:
					y = must(G.Concat(axis, y, must(G.Cos(y))))
					y = must(G.Slice(y, append(make([]tensor.Slice, axis), G.S(1, shape[axis]+1))...))
				}
			}
			return reshaped(y, h.Shape()...), nil
		}
		state := func() *G.Node { return random(G.NewGraph(), "h", rows, 2, 4) }
		want := evaluate(t, must(field(nil, state(), nil)), nil)[0]
		for _, f := range []Field{field, taped(field)} {
			h0 := state()
			s, err := Solve(ODE{Field: f, Times: []float64{1}, TileRows: 1, Settings: odeint.Settings{Method: odeint.Euler, Steps: 1}}, h0)
			if err != nil {
				refused(t, err, "cannot be solved apart")
				continue
			}
			split++
			if got := evaluate(t, minus(s.End(), h0), nil)[0]; !floats.EqualApprox(got, want, 1e-12) {
				r.Fatalf("on the path %v got %v, want %v", s.Path(), got, want)
			}
		}
	})
	if split == 0 {
		t.Error("no field was split")
	}
}
