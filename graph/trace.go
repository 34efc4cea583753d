package graph

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"
)

// definition is a user's graph-building function with the shapes of its arguments.
type definition struct {
	build  Field
	dtype  tensor.Dtype
	input  []int
	params [][]int
	perRow int // how many of the last params have a row for each row of the input

	// batched says that the first axis of the input may take any length.
	// Otherwise the whole input counts as one row.
	batched bool

	// rowsAsserted says that the user has promised to keep the rows apart. The
	// promise holds for the solves inside the function too.
	rowsAsserted bool

	// evaluating says that the machine is in gorgonia.EvalMode.
	evaluating bool

	building sync.Mutex // the user's function need not be safe for concurrent use
}

func (d *definition) width() int {
	if d.batched {
		return size(d.input[1:])
	}
	return size(d.input)
}

func (d *definition) isPerRow(param int) bool { return param >= len(d.params)-d.perRow }

func (d *definition) withRows(shape []int, rows int) []int {
	if !d.batched {
		return shape
	}
	return append([]int{rows}, shape[1:]...)
}

// trace is a definition built on a private graph, over stand-ins.
type trace struct {
	t, x, y *G.Node
	params  G.Nodes
}

// trace builds the function for a number of rows, and checks it.
func (d *definition) trace(rows int) (*trace, error) {
	tr, err := d.traceOn(G.NewGraph(), rows)
	if err != nil {
		return nil, err
	}
	return tr, d.checkMerged(tr, rows)
}

func (d *definition) traceOn(g *G.ExprGraph, rows int) (tr *trace, err error) {
	d.building.Lock()
	defer d.building.Unlock()
	defer func() {
		if err != nil && strings.Contains(err.Error(), "same graph") {
			err = fmt.Errorf("%w: %w", errForeignNode, err)
		}
	}()
	defer guard(&err)
	tr = &trace{t: input(g, "koopnode.t", d.dtype, nil), x: input(g, "koopnode.x", d.dtype, d.withRows(d.input, rows))}
	for i, shape := range d.params {
		if d.isPerRow(i) {
			shape = d.withRows(shape, rows)
		}
		tr.params = append(tr.params, input(g, fmt.Sprintf("koopnode.param%d", i), d.dtype, shape))
	}
	watch := watchGrad(tr.t, d)
	if tr.y, err = d.build(tr.t, tr.x, slices.Clone(tr.params)); err != nil {
		return nil, err
	}
	if err := watch.finish(); err != nil {
		return nil, err
	}
	d.applyMode(g)
	if tr.y != nil && tr.y.Graph() == nil {
		tr.y = g.AddNode(tr.y)
	}
	return tr, tr.check()
}

// enclosing returns the definition that is being traced on g, or nil for a user's graph.
func enclosing(g *G.ExprGraph) *definition {
	for _, n := range g.AllNodes() {
		if watch, ok := n.Op().(*gradWatch); ok {
			return watch.traced
		}
	}
	return nil
}

// forEvaluation returns d as it is under gorgonia.EvalMode.
func (d *definition) forEvaluation() *definition {
	build := func(t, x *G.Node, params G.Nodes) (*G.Node, error) {
		d.building.Lock()
		defer d.building.Unlock()
		return d.build(t, x, params)
	}
	return &definition{build: build, dtype: d.dtype, input: d.input, params: d.params, perRow: d.perRow, batched: d.batched, rowsAsserted: d.rowsAsserted, evaluating: true}
}

// applyMode sets the ops' modes as a machine would, except that a BatchNorm stays
// out of training if the field says so. It runs under guard.
func (d *definition) applyMode(g *G.ExprGraph) {
	for _, n := range g.AllNodes() {
		op, modal := plainOp(n).(G.TrainModeOp)
		if !modal || opType(n) == batchNormType && !d.evaluating {
			continue
		}
		if err := op.SetTraining(!d.evaluating); err != nil {
			panic(err)
		}
	}
}

// hasModes reports whether gorgonia.EvalMode can change the function.
func (tr *trace) hasModes() bool {
	return slices.ContainsFunc(ancestry(operands, tr.y), func(n *G.Node) bool {
		switch op := n.Op().(type) {
		case *recordOp:
			return op.evaluationField != nil
		case sliceOp:
			return false
		}
		_, modal := n.Op().(G.TrainModeOp)
		return modal
	})
}

var errForeignNode = errors.New("it uses a node of another graph: list that node among the parameters, and use the stand-in that the function is given")

func (tr *trace) check() error {
	switch {
	case tr.y == nil:
		return errors.New("it returned a nil node")
	case tr.y.Graph() != tr.x.Graph():
		return errForeignNode
	case tr.y.Dtype() != tr.x.Dtype():
		return fmt.Errorf("it turns %v into %v: return the type it is given", tr.x.Dtype(), tr.y.Dtype())
	}
	nodes := ancestry(operands, tr.y)
	for _, n := range nodes {
		switch kind := opType(n); {
		case n.Graph() != tr.x.Graph():
			return errForeignNode
		case kind == "gorgonia.randomOp" || kind == "gorgonia.dropoutOp":
			return fmt.Errorf("%q is random, so the function would change between evaluations: draw the noise outside and pass it as a parameter", n.Op())
		case n.Op() == nil && !isFixed(n) && n != tr.t && n != tr.x && !slices.Contains(tr.params, n):
			return fmt.Errorf("it creates the input %q, which would get no gradient: list it among the parameters, or make it with graph.Constant", n.Name())
		case kind == batchNormType && !isTraining(n):
			if _, variances := storedStatistics(n); slices.Max(variances) == 0 {
				return errors.New("a BatchNorm is evaluated without statistics, and a field keeps no running ones: call SetStats on its op in the field, or use GroupNorm")
			}
		}
	}
	return errors.Join(checkConstants(nodes), checkValuesOf(nodes))
}
