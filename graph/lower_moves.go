package graph

import (
	"slices"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/fused"
)

// rearranged lowers the ops that copy and sum elements, and convolutions.
func (l *lowering) rearranged(n *G.Node, in G.Nodes, samples int) fused.Value {
	switch opType(n) {
	case repeatType:
		return l.repeated(n, in[0], samples)
	case sumType:
		return l.moved(n, samples, in, []*linearMap{sumMap(n, in[0].Shape(), opInts(n, "along")...)})
	case transposeType:
		if patches, filter := convolutionOf(n); patches != nil {
			return l.convolution(patches, filter, samples)
		}
	case sliceType, concatType, im2colType, upsampleType:
	default:
		refuseOp(n)
	}
	return l.moved(n, samples, in, copyMaps(n, in, len(in)))
}

// repeated lowers a broadcast: the repetition of an axis of length 1.
func (l *lowering) repeated(n, operand *G.Node, samples int) fused.Value {
	axis, shape, length := opInt(n, "along"), n.Shape(), size(operand.Shape())
	if axis >= len(shape) || length*shape[axis] != size(shape) {
		refuseOp(n)
	}
	inner, copies := size(shape[axis+1:]), shape[axis]
	var v fused.Value
	switch {
	case length%(samples*inner) == 0:
		v = l.value(operand, samples)
	case length == inner && copies%samples == 0: // every sample gets all of it
		v, copies = l.value(operand, 1), copies/samples
	default:
		refuseAcross(n)
	}
	if copies == 1 {
		return v
	}
	return l.Gather(v, l.Width(v)*copies, func(i int) int { return i/(inner*copies)*inner + i%inner })
}

// oriented returns the map that op applies.
func (op *linearOp) oriented() *linearMap {
	m := *op.linearMap
	if op.transpose {
		m.to, m.from, m.result, m.operand = m.from, m.to, m.operand, m.result
	}
	return &m
}

// moved lowers a node that is the sum of a linear map of each operand.
func (l *lowering) moved(n *G.Node, samples int, in G.Nodes, maps []*linearMap) fused.Value {
	width := size(n.Shape()) / samples
	sources := make([]fused.Source, len(maps))
	for i, m := range maps {
		if size(m.result) != size(n.Shape()) {
			refuseOp(n)
		}
		entries, apart := m.ofOneSample(samples)
		if !apart {
			refuseAcross(n)
		}
		sources[i] = fused.Source{Value: l.value(in[i], samples), Entries: entries}
	}
	return l.Move(width, sources...)
}

// ofOneSample returns the first sample's entries. It reports false unless every
// sample has the same ones, and reads only its own stretch of the operand.
func (m *linearMap) ofOneSample(samples int) (first []fused.Entry, apart bool) {
	if size(m.operand)%samples != 0 {
		return nil, false
	}
	toWidth, fromWidth := size(m.result)/samples, size(m.operand)/samples
	for e, to := range m.to {
		if int(to) < toWidth {
			first = append(first, fused.Entry{From: int(m.from[e]), To: int(to), Weight: m.weight})
		}
	}
	matched := make([]int, samples)
	for e, to := range m.to {
		sample := int(to) / toWidth
		own := fused.Entry{From: int(m.from[e]) - sample*fromWidth, To: int(to) % toWidth, Weight: m.weight}
		if int(m.from[e])/fromWidth != sample || matched[sample] == len(first) || own != first[matched[sample]] {
			return nil, false
		}
		matched[sample]++
	}
	return first, slices.Min(matched) == len(first)
}

// convolutionOf matches what gorgonia.Conv2d builds: the patches of the images
// times the transposed filter, with the channels then moved before the places.
func convolutionOf(n *G.Node) (patches, filter *G.Node) {
	product := operands(n)[0]
	if !slices.Equal(opInts(n, "pattern"), []int{0, 3, 1, 2}) || opType(product) != reshapeType {
		return nil, nil
	}
	places := product.Shape()[:3]
	product = operands(product)[0]
	if !isOp(product, productType, "A × Bᵀ") || opType(operands(product)[0]) != reshapeType {
		return nil, nil
	}
	patches, filter = operands(operands(product)[0])[0], operands(product)[1]
	if opType(patches) != im2colType || !slices.Equal(patches.Shape()[:3], places) || patches.Shape()[3] != filter.Shape()[1] {
		return nil, nil
	}
	return patches, filter
}

func (l *lowering) convolution(patches, filter *G.Node, samples int) fused.Value {
	images := operands(patches)[0]
	in, out := images.Shape(), patches.Shape()
	if in[0] != samples {
		refuse("a convolution has more than one image for each sample")
	}
	setting := func(name string) int { return opInt(patches, name) }
	return l.Convolve(l.value(images, samples), l.weight(filter), fused.Convolution{
		Channels: in[1], Outputs: filter.Shape()[0],
		Y: fused.Axis{In: in[2], Out: out[1], Taps: setting("h"), Pad: setting("padH"), Stride: setting("strideH"), Dilation: setting("dilationH")},
		X: fused.Axis{In: in[3], Out: out[2], Taps: setting("w"), Pad: setting("padW"), Stride: setting("strideW"), Dilation: setting("dilationW")},
	})
}
