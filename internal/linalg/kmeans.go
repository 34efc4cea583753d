package linalg

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/kernel"
)

// lloydRounds bounds k-means, whose centres barely move after a few dozen rounds.
const lloydRounds = 30

// KMeans runs Lloyd's algorithm from a k-means++ start. It returns at most k
// centres, and the number of each point's own.
func KMeans(points kernel.Matrix, k int, random *rand.Rand) (centres kernel.Matrix, labels []int) {
	centres, labels = seedCentres(points, k, random), make([]int, points.Rows)
	for round, moved := 0, true; moved && round < lloydRounds; round++ {
		moved = round == 0
		sums := kernel.Dense(make([]float64, len(centres.Data)), centres.Rows, centres.Cols)
		counts := make([]float64, centres.Rows)
		for i := range points.Rows {
			j := nearest(centres, points.Row(i))
			moved = moved || j != labels[i]
			labels[i] = j
			floats.Add(sums.Row(j), points.Row(i))
			counts[j]++
		}
		for j, n := range counts {
			if n > 0 {
				floats.ScaleTo(centres.Row(j), 1/n, sums.Row(j))
			}
		}
	}
	return centres, labels
}

// seedCentres draws each centre with a chance in proportion to its squared
// distance from the nearest one so far (Arthur and Vassilvitskii, 2007).
func seedCentres(points kernel.Matrix, k int, random *rand.Rand) kernel.Matrix {
	var chosen []float64
	gaps := slices.Repeat([]float64{math.Inf(1)}, points.Rows)
	for next := random.IntN(points.Rows); next >= 0 && len(chosen) < k*points.Cols; {
		chosen = append(chosen, points.Row(next)...)
		for i := range gaps {
			gaps[i] = min(gaps[i], SquaredDistance(points.Row(i), points.Row(next)))
		}
		draw := random.Float64() * floats.Sum(gaps)
		next = slices.IndexFunc(gaps, func(gap float64) bool {
			draw -= gap
			return draw < 0
		})
	}
	return kernel.Dense(chosen, len(chosen)/points.Cols, points.Cols)
}

func nearest(centres kernel.Matrix, point []float64) (best int) {
	least := math.Inf(1)
	for j := range centres.Rows {
		if d := SquaredDistance(centres.Row(j), point); d < least {
			best, least = j, d
		}
	}
	return best
}
