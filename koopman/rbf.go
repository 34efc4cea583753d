package koopman

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/store"
)

// RBF adds Gaussians exp(−‖z − c‖²/2w²) whose centres c are found by k-means.
type RBF struct {
	// Centres is their number; zero means 100. Data with fewer distinct samples gets fewer.
	Centres int
	// Width is w, in the units of z. Zero means twice the typical distance
	// from a centre to its nearest neighbour.
	Width float64
}

const defaultFixedFeatures = 100

func (r RBF) size(int) (int, error) {
	return cmp.Or(r.Centres, defaultFixedFeatures), checkFeatures(r.Centres, r.Width)
}

func (r RBF) build(sample kernel.Matrix, random *rand.Rand) ([]features, error) {
	centres, _ := kMeans(sample, cmp.Or(r.Centres, defaultFixedFeatures), random)
	spacing := 0.0
	for i := range centres.Rows {
		gap := math.Inf(1)
		for j := range centres.Rows {
			if j != i {
				gap = min(gap, squaredDistance(centres.Row(i), centres.Row(j)))
			}
		}
		spacing += math.Sqrt(gap) / float64(centres.Rows)
	}
	if !finite(spacing) {
		spacing = 0
	}
	return []features{&gaussians{centres, cmp.Or(r.Width, 2*spacing, 1)}}, nil
}

type gaussians struct {
	centres kernel.Matrix
	width   float64
}

func (g *gaussians) count() int { return g.centres.Rows }

func (g *gaussians) names([]string) []string { return numbered("rbf", g.count()) }

func (g *gaussians) describe(prefix string, tensors store.Tensors) (featureEntry, error) {
	tensors[prefix+"centres"] = store.Tensor{Shape: []int{g.count(), g.centres.Cols}, Data: g.centres.Data}
	return featureEntry{Kind: "rbf", Count: g.count(), Width: g.width}, nil
}

func (g *gaussians) exponent() float64 { return -0.5 / (g.width * g.width) }

// node expands the square: ‖z − c‖² = ‖z‖² − 2z·c + ‖c‖².
func (g *gaussians) node(z *G.Node, _ *G.Nodes) (*G.Node, error) {
	n, e := g.count(), g.exponent()
	cross, spread, own := mat.NewDense(g.centres.Cols, n, nil), mat.NewDense(g.centres.Cols, n, nil), make([]float64, n)
	for j := range n {
		c := g.centres.Row(j)
		own[j] = e * floats.Dot(c, c)
		for i, v := range c {
			cross.Set(i, j, -2*e*v)
			spread.Set(i, j, e)
		}
	}
	b := builder{g: z.Graph()}
	y := b.unary(G.Exp, b.binary(G.Add, b.affine(z, cross, own), b.affine(b.unary(G.Square, z), spread, nil)))
	return y, b.err
}

func (g *gaussians) newEvaluator() (evaluator, error) { return g, nil }

func (*gaussians) Load([]float64) {}

func (g *gaussians) at(z []float64, j int) float64 {
	return math.Exp(g.exponent() * squaredDistance(g.centres.Row(j), z))
}

func (g *gaussians) Forward(_ context.Context, z, y, _ []float64) error {
	for ; len(z) > 0; z, y = z[g.centres.Cols:], y[g.count():] {
		for j := range g.count() {
			y[j] = g.at(z, j)
		}
	}
	return nil
}

func (g *gaussians) Backward(_ context.Context, z, _, dy, dz, _ []float64) error {
	clear(dz)
	for width := g.centres.Cols; len(dz) > 0; z, dy, dz = z[width:], dy[g.count():], dz[width:] {
		for j := range g.count() {
			slope := 2 * g.exponent() * g.at(z, j) * dy[j]
			for i, c := range g.centres.Row(j) {
				dz[i] += slope * (z[i] - c)
			}
		}
	}
	return nil
}
