package graph

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	G "gorgonia.org/gorgonia"
)

var (
	errRowsInteract = errors.New("a row's result depends on the other rows, or on how many there are")
	errRowsInDoubt  = errors.New("its graph does not show that each row's result depends on that row alone")
)

// checkRows returns nil if the structure of a batched definition proves that it
// applies one function to each row alone, the same for a batch of the given
// number of rows and for tiles of tileRows. Otherwise the error wraps
// errRowsInteract if an op combines rows, and errRowsInDoubt if the proof cannot follow them.
func (d *definition) checkRows(rows, tileRows int) error {
	// One row proves nothing, as several ops drop an axis of length 1.
	counts := []int{2, max(rows, 2), d.padded(min(rows, tileRows)), d.padded(max(rows%tileRows, 1))}
	slices.Sort(counts)
	counts = slices.Compact(counts)
	if len(counts) == 1 {
		counts = append(counts, 4)
	}
	small, err := d.trace(counts[0])
	if err != nil {
		return fmt.Errorf("building the function for %d rows: %w", counts[0], err)
	}
	var doubt error
	for _, count := range counts[1:] {
		large, err := d.trace(count)
		if err != nil {
			return fmt.Errorf("building the function for %d rows: %w", count, err)
		}
		verdict := compareRows(small, large)
		if verdict != nil && !errors.Is(verdict, errRowsInDoubt) {
			return verdict
		}
		doubt = cmp.Or(doubt, verdict)
	}
	return doubt
}

// requireRows is checkRows for a caller who asserts that the rows are apart. Where
// the structure leaves a doubt, the caller is believed unless a trial shows otherwise.
func (d *definition) requireRows(rows, tileRows, outputs int) error {
	d.rowsAsserted = true
	if err := d.checkRows(rows, tileRows); !errors.Is(err, errRowsInDoubt) {
		return err
	}
	return probeRows(d, rows, outputs)
}

// A twin is one node of a function, as built for two numbers of rows.
type twin struct{ a, b *G.Node }

// A rowLayout says where the rows lie in a node's value.
type rowLayout struct {
	// batched is false for a value that no row affects and all rows share.
	batched bool
	// axis is the one whose length follows the number of rows. Position i along
	// it belongs to row (i/run) mod rows.
	axis, run int
}

// rowProof follows the rows through two traces of one definition, in step.
type rowProof struct {
	rowsA, rowsB int
	layouts      map[twin]rowLayout
	doubt        error
}

func compareRows(a, b *trace) (err error) {
	defer guard(&err)
	p := &rowProof{rowsA: a.x.Shape()[0], rowsB: b.x.Shape()[0], layouts: map[twin]rowLayout{}}
	layout, err := p.layout(twin{a.y, b.y})
	if err != nil {
		return err
	}
	if !layout.batched || layout.axis != 0 || a.y.Shape()[0] != p.rowsA*layout.run {
		return fmt.Errorf("%w: the result does not seem to keep them in order", errRowsInDoubt)
	}
	return p.doubt
}

func (p *rowProof) layout(n twin) (rowLayout, error) {
	if known, ok := p.layouts[n]; ok {
		return known, nil
	}
	layout, err := p.derive(n)
	if err == nil {
		p.layouts[n] = layout
	}
	return layout, err
}

// lostAt says where the proof loses track of the rows.
func lostAt(n *G.Node) error {
	if n.Op() == nil || isFixed(n) {
		return fmt.Errorf("%w: see the constant of shape %v", errRowsInDoubt, n.Shape())
	}
	return fmt.Errorf("%w: see %q", errRowsInDoubt, n.Op())
}

// workedAcross is the verdict on an op that works along the row axis. One that
// only moves rows may be undone by a later one, but one that combines them is not.
func workedAcross(n *G.Node) error {
	switch opType(n) {
	case sumType, maxType, productType, tensordotType, softmaxType, sparsemaxType, batchNormType:
		return fmt.Errorf("%w: see %q", errRowsInteract, n.Op())
	}
	return lostAt(n)
}

func (p *rowProof) derive(n twin) (rowLayout, error) {
	out, ok := p.rowAxis(n)
	inA, inB := operands(n.a), operands(n.b)
	if !ok || opType(n.a) != opType(n.b) || len(inA) != len(inB) {
		return out, lostAt(n.a)
	}
	if len(inA) == 0 || opType(n.a) == sizeType {
		if !p.sameLeaf(n, out) {
			return out, lostAt(n.a)
		}
		return out, nil
	}
	if !sameOp(n) {
		return out, lostAt(n.a)
	}
	if _, solves := n.a.Op().(*solveOp); solves {
		inA = inA[:len(inA)-1] // its record follows from the others
	}
	if opType(n.a) == repeatType {
		inA = inA[:1] // the count shows in the shape
	}

	// sources are the operands that hold rows.
	var sources []rowSource
	for i := range inA {
		layout, err := p.layout(twin{inA[i], inB[i]})
		if err != nil {
			return out, err
		}
		if layout.batched {
			sources = append(sources, rowSource{layout, i, inA[i].Shape()})
		}
	}
	switch {
	case len(sources) == 0 && !out.batched:
		return out, nil
	case len(sources) == 0 && opType(n.a) == repeatType && n.a.Shape()[out.axis]%p.rowsA == 0:
		out.run = n.a.Shape()[out.axis] / p.rowsA // a shared value, broadcast to every row
		return out, nil
	case len(sources) == 0:
		return out, lostAt(n.a)
	case !out.batched:
		return out, workedAcross(n.a)
	}
	if out.run, ok = p.carry(n, out.axis, sources); !ok {
		return out, workedAcross(n.a)
	}
	return out, nil
}

type rowSource struct {
	rowLayout
	operand int
	shape   []int
}

// rowAxis finds the axis in which a twin's shapes differ. It reports false if
// there are several, or if that axis is not in proportion to the rows.
func (p *rowProof) rowAxis(n twin) (layout rowLayout, ok bool) {
	a, b := n.a.Shape(), n.b.Shape()
	if len(a) != len(b) {
		return layout, false
	}
	for axis := range a {
		if a[axis] == b[axis] {
			continue
		}
		if layout.batched || a[axis]*p.rowsB != b[axis]*p.rowsA {
			return layout, false
		}
		layout = rowLayout{batched: true, axis: axis, run: 1}
	}
	return layout, true
}

// sameLeaf reports whether an input, a constant or a size is alike in both traces.
func (p *rowProof) sameLeaf(n twin, layout rowLayout) bool {
	switch {
	case opType(n.a) == sizeType:
		return n.a.Op().String() == n.b.Op().String()
	case !isFixed(n.a) || !isFixed(n.b):
		return n.a.Name() == n.b.Name()
	case !layout.batched:
		return reflect.DeepEqual(n.a.Value().Data(), n.b.Value().Data())
	}
	// A constant that grows with the batch must be one row, over and over.
	a, b := make([]float64, size(n.a.Shape())), make([]float64, size(n.b.Shape()))
	if layout.axis != 0 || n.a.Shape()[0] != p.rowsA || readValue(a, n.a.Value()) != nil || readValue(b, n.b.Value()) != nil {
		return false
	}
	row := a[:len(a)/p.rowsA]
	return slices.Equal(a, slices.Repeat(row, p.rowsA)) && slices.Equal(b, slices.Repeat(row, p.rowsB))
}

// sameOp reports whether two ops of one type have the same settings, but for
// those that the shapes account for.
func sameOp(n twin) bool {
	if op, linear := n.a.Op().(*linearOp); linear {
		return sameOp(twin{op.of, n.b.Op().(*linearOp).of})
	}
	switch opType(n.a) {
	case reshapeType, maxPoolType, averagePoolType:
		return true
	case sliceType:
		whole := slices.Equal(n.a.Shape(), operands(n.a)[0].Shape()) && slices.Equal(n.b.Shape(), operands(n.b)[0].Shape())
		if whole {
			return true
		}
	}
	// Other packages' ops may print the batch's size, and are in doubt anyway.
	return n.a.Op().String() == n.b.Op().String() || !strings.HasPrefix(opType(n.a), "gorgonia.")
}

// carry returns the run of n's row axis, or false if n's op mixes the rows.
func (p *rowProof) carry(n twin, axis int, sources []rowSource) (run int, ok bool) {
	shape, first := n.a.Shape(), sources[0]
	if opType(n.a) == reshapeType {
		// The elements stay in order, so a row still comes in stretches of one length.
		stretch, after := first.run*size(first.shape[first.axis+1:]), size(shape[axis+1:])
		return stretch / after, stretch%after == 0 && shape[axis]*after%(stretch*p.rowsA) == 0
	}
	// An op that works along the row axis, as a sum, a slice or a product's
	// contraction can, does not leave that axis as long as it was.
	for _, s := range sources {
		if s.shape[s.axis] != shape[axis] || s.run != first.run {
			return 0, false
		}
	}
	return first.run, p.keepsRowsApart(n, sources)
}

// keepsRowsApart judges an op that leaves the length of the row axis alone.
func (p *rowProof) keepsRowsApart(n twin, sources []rowSource) bool {
	axis := sources[0].axis
	switch op := n.a.Op().(type) {
	case *convertOp, *partOp:
		return true
	case *linearOp:
		of, err := p.layout(twin{op.of, n.b.Op().(*linearOp).of})
		return err == nil && of.batched
	case *solveOp:
		readsOwnRow := func(s rowSource) bool { return s.axis == 0 && op.hasRows(s.operand) }
		return op.anyBatch() && !slices.ContainsFunc(sources, func(s rowSource) bool { return !readsOwnRow(s) })
	}
	switch opType(n.a) {
	case unaryType, binaryType, minBetweenType, maxBetweenType, productType, tensordotType, transposeType,
		sumType, maxType, sliceType, concatType, repeatType:
		return true
	case byIndicesType:
		return axis != opInt(n.a, "axis")
	case softmaxType:
		return axis != softmaxAxis(n.a)
	case sparsemaxType:
		return axis != n.a.Dims()-1
	case im2colType, maxPoolType, averagePoolType, globalPoolType, upsampleType, groupNormType:
		return axis == 0
	case batchNormType:
		return axis == 0 && !isTraining(n.a)
	}
	p.doubt = lostAt(n.a)
	return true
}
