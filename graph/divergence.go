package graph

import (
	"fmt"
	"slices"

	G "gorgonia.org/gorgonia"
)

// Divergence returns Σᵢ ∂fᵢ/∂hᵢ for each sample, as a matrix of one column. f is
// computed from h and has its shape, with samples along the first axis, and each
// sample of f must depend on that sample of h alone.
//
// It is exact, and differentiates f once for each element of a sample. The
// result can be differentiated again, so it may be part of a field, as in a
// continuous normalising flow.
func Divergence(f, h *G.Node) (*G.Node, error) {
	return divergence(f, h, nil, func() (probes G.Nodes) {
		rows := h.Shape()[0]
		for i := range size(h.Shape()) / rows {
			unit := make([]float64, size(h.Shape())/rows)
			unit[i] = 1
			probes = append(probes, fixedLike(h, slices.Repeat(unit, rows)))
		}
		return probes
	})
}

// HutchinsonDivergence estimates [Divergence] by εᵀ·(∂f/∂h)·ε, and
// differentiates f once whatever its width. noise is ε, in h's shape. The
// estimate is unbiased if its elements are independent with mean 0 and variance
// 1; random signs give the least variance. Draw them before each solve, and pass
// them in [ODE.PerRow].
func HutchinsonDivergence(f, h, noise *G.Node) (*G.Node, error) {
	return divergence(f, h, G.Nodes{noise}, func() G.Nodes { return G.Nodes{noise} })
}

// divergence sums vᵀ·(∂f/∂h)·v over the probes v. given are the caller's probes.
func divergence(f, h *G.Node, given G.Nodes, probes func() G.Nodes) (sum *G.Node, err error) {
	defer func() {
		if err != nil {
			sum, err = nil, fmt.Errorf("graph: cannot take the divergence: %w", err)
		}
	}()
	defer guard(&err)
	others := append(G.Nodes{f}, given...)
	if err := checkRelated(h, others...); err != nil {
		return nil, err
	}
	if h.Dims() < 2 {
		return nil, fmt.Errorf("h has shape %v: give it a first axis of samples", h.Shape())
	}
	for _, n := range others {
		if !slices.Equal(n.Shape(), h.Shape()) {
			return nil, fmt.Errorf("%q has shape %v and h has %v: they must be equal", n.Name(), n.Shape(), h.Shape())
		}
	}
	for _, v := range probes() {
		product, err := backpropagate(f, v, G.Nodes{h})
		if err != nil {
			return nil, err
		}
		if product[0] == nil {
			return nil, fmt.Errorf("f is not computed from %q: pass the very node that f was built on", h.Name())
		}
		if term := times(product[0], v); sum == nil {
			sum = term
		} else {
			sum = plus(sum, term)
		}
	}
	rows := h.Shape()[0]
	return reshaped(G.Must(G.Sum(reshaped(sum, rows, size(h.Shape())/rows), 1)), rows, 1), nil
}
