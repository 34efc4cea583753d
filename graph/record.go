package graph

// A record is all that a forward solve leaves behind. Its parts lie end to end
// in one vector, which is a value of the graph.
type record struct {
	// results are the states at each output time and then, if there is an event,
	// the time at which each tile stopped.
	results []float64
	// inputs are copies, as Gorgonia may overwrite a value before the backward solve.
	inputs []float64
	arguments
	memo       []float64 // the states in the solver's coordinates, by tile
	fired      []float64 // 1 for each tile that its event stopped
	evaluating []float64 // a single 1 under gorgonia.EvalMode
}

// arguments are the parts of a solve's inputs, or of their gradient.
type arguments struct{ h0, shared, perRow, times []float64 }

func (it *integrator) memoWidth() int  { return len(it.span.Times) * it.field.StateWidth() }
func (it *integrator) stateCount() int { return len(it.span.Times) * it.rows * it.field.Width }

func (it *integrator) stopCount() int {
	if it.event == nil {
		return 0
	}
	return it.rows / it.tileRows
}

func (it *integrator) perRowCount() (n int) {
	for _, width := range it.rowWidths {
		n += it.rows * width
	}
	return n
}

func (it *integrator) inputCount() int {
	n := it.rows*it.field.Width + it.shared + it.perRowCount()
	switch {
	case it.ownTimes:
		return n + it.rows*(1+len(it.span.Times))
	case it.timed:
		return n + 1 + len(it.span.Times)
	}
	return n
}

func (it *integrator) recordSize() int {
	return it.stateCount() + 2*it.stopCount() + it.inputCount() + it.rows*it.memoWidth() + 1
}

// take cuts n values off the front of *rest.
func take(rest *[]float64, n int) []float64 {
	front := (*rest)[:n:n]
	*rest = (*rest)[n:]
	return front
}

func (it *integrator) record(data []float64) (r record) {
	r.results = take(&data, it.stateCount()+it.stopCount())
	r.inputs = take(&data, it.inputCount())
	r.memo = take(&data, it.rows*it.memoWidth())
	r.fired = take(&data, it.stopCount())
	r.evaluating = data
	r.arguments = it.arguments(r.inputs)
	return r
}

func (it *integrator) arguments(data []float64) (a arguments) {
	a.h0 = take(&data, it.rows*it.field.Width)
	a.shared = take(&data, it.shared)
	a.perRow = take(&data, it.perRowCount())
	a.times = data
	return a
}

// A stop is where a record says how one tile's solve ended.
type stop struct{ time, fired *float64 }

func (r record) stop(tile int) stop {
	return stop{time: &r.results[len(r.results)-len(r.fired)+tile], fired: &r.fired[tile]}
}
