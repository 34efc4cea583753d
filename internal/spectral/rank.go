package spectral

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

const (
	// Features have collapsed if under 1/collapsedShare of them add to the rank of [1, z].
	collapsedShare = 4
	// That is no fault if they still leave under usefulShare of the squared error
	// that [1, z] leaves, or if that is under negligibleError of the states' own size.
	usefulShare     = 0.5
	negligibleError = 1e-6
)

// Rank returns the effective rank of Ψ over the training pairs, and whether the features have collapsed.
func Rank(o *dynamics.Operator) (rank int, collapsed bool) {
	rank = leadingRank(o, o.Size)
	features := o.Size - o.Fixed()
	if features == 0 || collapsedShare*(rank-leadingRank(o, o.Fixed())) >= features {
		return rank, false
	}
	plain, err := o.Narrowed(lift.NewMap(o.Embedding, o.Constant, lift.Parts{}), dynamics.KStep{})
	if err != nil {
		return rank, true
	}
	left := stateError(plain)
	return rank, left > negligibleError && stateError(o) > usefulShare*left
}

// leadingRank counts the eigenvalues of the Gram matrix of Ψ's first n entries
// above both the ridge, under which a direction is silenced, and rounding error.
func leadingRank(o *dynamics.Operator, n int) (rank int) {
	var eigen mat.EigenSym
	if !eigen.Factorize(linalg.Symmetric(o.Training.Leading(n), 0), false) {
		return 0
	}
	values := eigen.RawValues()
	for _, v := range values {
		if v > math.Max(o.KStep.Ridge, linalg.NoiseFloor*values[n-1]) {
			rank++
		}
	}
	return rank
}

// stateError is the squared error of the next state over the training pairs, as a share of its square.
func stateError(o *dynamics.Operator) float64 {
	first, end := o.Constant, o.Constant+o.Reduced
	residual := linalg.Block(dynamics.ResidualMap(o.K), 0, o.Joined(), first, end)
	size := mat.Trace(linalg.Block(o.Training.YY(), first, end, first, end))
	return mat.Trace(linalg.Sandwich(o.Training.All, residual)) / max(size, math.SmallestNonzeroFloat64)
}
