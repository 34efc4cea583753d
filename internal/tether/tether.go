// Package tether keeps Gorgonia input nodes on the memory that owns their values.
//
// A network's parameter nodes read and train its own slice of weights.
// gorgonia.Let gives a node other memory, and tells nobody. Pull notices that,
// takes the new values home and puts the node back on them.
package tether

import (
	"runtime"
	"sync"
	"weak"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"
)

// homes maps weak.Pointer[G.Node] to the node's []float64. A node has no room
// for it, and a machine knows nothing but the nodes. An entry goes with its node.
var homes sync.Map

// Tie says that n, a float64 input, belongs on home.
func Tie(n *G.Node, home []float64) {
	key := weak.Make(n)
	homes.Store(key, home)
	runtime.AddCleanup(n, func(key weak.Pointer[G.Node]) { homes.Delete(key) }, key)
}

// Home returns the memory that n is tied to, or nil.
func Home(n *G.Node) []float64 {
	entry, _ := homes.Load(weak.Make(n))
	home, _ := entry.([]float64)
	return home
}

// Pull copies the values of a tied node that has been bound elsewhere to its
// home, and binds it there again. It leaves any other node alone.
func Pull(n *G.Node) {
	home := Home(n)
	if home == nil {
		return
	}
	var rebound G.Value
	switch v := n.Value().(type) {
	case *G.F64:
		if (*float64)(v) == &home[0] {
			return
		}
		home[0], rebound = float64(*v), (*G.F64)(&home[0])
	case *tensor.Dense:
		if v.Dtype() != G.Float64 || &v.Float64s()[0] == &home[0] {
			return
		}
		copy(home, v.Materialize().(*tensor.Dense).Float64s())
		rebound = tensor.New(tensor.WithShape(n.Shape()...), tensor.WithBacking(home))
	default:
		return
	}
	// Let fails only for another shape or type than the node's.
	_ = G.Let(n, rebound)
}
