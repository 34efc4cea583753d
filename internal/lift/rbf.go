package lift

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/store"
)

// NewGaussians returns exp(−‖z − c‖²/2w²) for up to count centres c, found by
// k-means. A width w of zero means twice the mean distance from a centre to its
// nearest neighbour, at which neighbours overlap well.
func NewGaussians(sample kernel.Matrix, count int, width float64, random *rand.Rand) Features {
	centres, _ := linalg.KMeans(sample, count, random)
	spacing := 0.0
	for i := range centres.Rows {
		gap := math.Inf(1)
		for j := range centres.Rows {
			if j != i {
				gap = min(gap, linalg.SquaredDistance(centres.Row(i), centres.Row(j)))
			}
		}
		spacing += math.Sqrt(gap) / float64(centres.Rows)
	}
	if !linalg.Finite(spacing) {
		spacing = 0
	}
	return &gaussians{centres, cmp.Or(width, 2*spacing, 1)}
}

type gaussians struct {
	centres kernel.Matrix
	width   float64
}

func (g *gaussians) Count() int { return g.centres.Rows }

func (g *gaussians) Names([]string) []string { return Numbered("rbf", g.Count()) }

func (g *gaussians) Describe(prefix string, tensors store.Tensors) (Entry, error) {
	tensors[prefix+"centres"] = store.Tensor{Shape: []int{g.Count(), g.centres.Cols}, Data: g.centres.Data}
	return Entry{Kind: "rbf", Count: g.Count(), Width: g.width}, nil
}

func (g *gaussians) exponent() float64 { return -0.5 / (g.width * g.width) }

// Node expands the square: ‖z − c‖² = ‖z‖² − 2z·c + ‖c‖².
func (g *gaussians) Node(b *Builder, z *G.Node) *G.Node {
	n, e := g.Count(), g.exponent()
	cross, spread, own := mat.NewDense(g.centres.Cols, n, nil), mat.NewDense(g.centres.Cols, n, nil), make([]float64, n)
	for j := range n {
		c := g.centres.Row(j)
		own[j] = e * floats.Dot(c, c)
		for i, v := range c {
			cross.Set(i, j, -2*e*v)
			spread.Set(i, j, e)
		}
	}
	return b.Unary(G.Exp, b.Binary(G.Add, b.Affine(z, cross, own), b.Affine(b.Unary(G.Square, z), spread, nil)))
}

func (g *gaussians) NewEvaluator() (Evaluator, error) { return g, nil }

func (*gaussians) Load([]float64) {}

func (g *gaussians) at(z []float64, j int) float64 {
	return math.Exp(g.exponent() * linalg.SquaredDistance(g.centres.Row(j), z))
}

func (g *gaussians) Forward(_ context.Context, z, y, _ []float64) error {
	for ; len(z) > 0; z, y = z[g.centres.Cols:], y[g.Count():] {
		for j := range g.Count() {
			y[j] = g.at(z, j)
		}
	}
	return nil
}

func (g *gaussians) Backward(_ context.Context, z, _, dy, dz, _ []float64) error {
	clear(dz)
	for width := g.centres.Cols; len(dz) > 0; z, dy, dz = z[width:], dy[g.Count():], dz[width:] {
		for j := range g.Count() {
			slope := 2 * g.exponent() * g.at(z, j) * dy[j]
			for i, c := range g.centres.Row(j) {
				dz[i] += slope * (z[i] - c)
			}
		}
	}
	return nil
}
