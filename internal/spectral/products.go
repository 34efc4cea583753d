package spectral

import (
	"math"
	"math/cmplx"
	"slices"
)

const (
	// An eigenvalue is the product of two others if its logarithm is their sum, to
	// within productShare of the smaller. Fitted harmonics are seldom closer.
	productShare = 0.02
	// still is the logarithm under which an eigenvalue is 1, and a factor of everything.
	still = 1e-4
	// mostFactors bounds the eigenvalues that are searched, whose triples are tried.
	mostFactors = 200
)

// Products returns, for each eigenvalue that is the product of two or three others, the
// indices of those, and otherwise nil. Only the eigenvalues listed take part. A factor must
// be verified, and simpler than its product: slower to decay, or as slow and of a lower frequency.
func Products(values []complex128, listed []int, verified func(k int) bool) [][]int {
	listed = listed[:min(len(listed), mostFactors)]
	logs, factors := make([]complex128, len(values)), make([][]int, len(values))
	for _, k := range listed {
		logs[k] = cmplx.Log(values[k])
	}
	for _, k := range listed {
		var simpler []int
		for _, a := range listed {
			slack := productShare * cmplx.Abs(logs[a])
			slower := real(logs[a]) - real(logs[k])
			lower := math.Abs(imag(logs[k])) - math.Abs(imag(logs[a]))
			if verified(a) && cmplx.Abs(logs[a]) > still && (slower > slack || slower >= -slack && lower > slack) {
				simpler = append(simpler, a)
			}
		}
		factors[k] = bestProduct(logs, logs[k], simpler, 1)
		if factors[k] == nil { // a symmetric system's states lack the even harmonics
			factors[k] = bestProduct(logs, logs[k], simpler, 2)
		}
	}
	return factors
}

// bestProduct returns a, then b so many times, for the product a·bᵗⁱᵐᵉˢ that is nearest the target, if one is near enough.
func bestProduct(logs []complex128, target complex128, simpler []int, times int) (factors []int) {
	least := productShare
	for _, a := range simpler {
		for _, b := range simpler {
			miss := cmplx.Abs(logs[a]+complex(float64(times), 0)*logs[b]-target) / min(cmplx.Abs(logs[a]), cmplx.Abs(logs[b]))
			if miss < least {
				least, factors = miss, append([]int{a}, slices.Repeat([]int{b}, times)...)
			}
		}
	}
	return factors
}
