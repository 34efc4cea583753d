// Package tether keeps Gorgonia input nodes in step with the memory that owns
// their values.
//
// A network's parameter nodes read and train its own slice of weights.
// gorgonia.Let gives a node other memory, and tells nobody. Pull notices that,
// and takes the values home. The node stays on the user's tensor, which the user
// may go on reading and writing, until the weights change in some other way.
package tether

import (
	"runtime"
	"slices"
	"sync"
	"weak"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"
)

// A Home is the memory of one parameter, which has a node in each of its graphs.
type Home struct {
	values []float64
	mutex  sync.Mutex
	away   map[weak.Pointer[G.Node]]lodging
}

// A lodging is the user's memory that a node is on, and what it held when it was last taken home.
type lodging struct{ values, taken []float64 }

// homes maps weak.Pointer[G.Node] to the node's *Home. A node has no room for
// it, and a machine knows nothing but the nodes. An entry goes with its node.
var homes sync.Map

// NewHome returns the home whose memory is values.
func NewHome(values []float64) *Home {
	return &Home{values: values, away: map[weak.Pointer[G.Node]]lodging{}}
}

// Tie says that n, a float64 input, belongs to h.
func (h *Home) Tie(n *G.Node) {
	key := weak.Make(n)
	homes.Store(key, h)
	runtime.AddCleanup(n, func(key weak.Pointer[G.Node]) { homes.Delete(key) }, key)
}

// HomeOf returns the home that n is tied to, or nil.
func HomeOf(n *G.Node) *Home {
	entry, _ := homes.Load(weak.Make(n))
	home, _ := entry.(*Home)
	return home
}

// Collect takes home what has changed, as by training, in the tensors that Pull
// has found its nodes on. It looks at no node, so their graphs may be running.
func (h *Home) Collect() {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	for key, l := range h.away {
		if !slices.Equal(l.values, l.taken) {
			copy(h.values, l.values)
			copy(l.taken, l.values)
		}
		if key.Value() == nil {
			delete(h.away, key)
		}
	}
}

// Pull gives a tied node and its home the same values: the node's if it has been
// bound elsewhere or changed there, and otherwise the home's. It never writes to
// a user's tensor, and leaves a node that is not tied alone.
func Pull(n *G.Node) {
	h := HomeOf(n)
	if h == nil {
		return
	}
	h.Collect()
	h.mutex.Lock()
	defer h.mutex.Unlock()
	// Let fails only for another shape or type than the node's.
	switch v := n.Value().(type) {
	case *G.F64:
		if (*float64)(v) != &h.values[0] {
			h.values[0] = float64(*v)
			_ = G.Let(n, (*G.F64)(&h.values[0]))
		}
	case *tensor.Dense:
		if v.Dtype() == G.Float64 && h.reconcile(weak.Make(n), v) {
			_ = G.Let(n, tensor.New(tensor.WithShape(n.Shape()...), tensor.WithBacking(h.values)))
		}
	}
}

// reconcile takes in the tensor that a node is on, and reports whether the node
// must be moved home.
func (h *Home) reconcile(key weak.Pointer[G.Node], v *tensor.Dense) bool {
	values := v.Float64s()
	if l, known := h.away[key]; known && &l.values[0] == &values[0] {
		if slices.Equal(values, h.values) {
			return false
		}
		delete(h.away, key) // the weights have changed without it
		return true
	}
	delete(h.away, key)
	switch {
	case &values[0] == &h.values[0]:
		return false
	case v.IsMaterializable(): // a view, whose memory is in another order
		copy(h.values, v.Materialize().(*tensor.Dense).Float64s())
		return true
	}
	copy(h.values, values)
	h.away[key] = lodging{values, slices.Clone(values)}
	return false
}
