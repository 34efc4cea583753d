package spectral

import (
	"math"
	"math/cmplx"
)

// leastCrowd is more than coincidence puts in one chain.
const leastCrowd = 10

// Crowd returns the longest chain of the listed eigenvalues in which each is nearer the next than it
// is damped, so that both die out before they part. The chain must be long, and span more frequencies
// than any of its modes. Such an arc is how a finite K writes down a delay, such as the slow
// departure from a saddle.
func Crowd(values []complex128, listed []int) (crowd []int) {
	logs, seen := make([]complex128, len(values)), make([]bool, len(values))
	for _, k := range listed {
		logs[k] = cmplx.Log(values[k])
	}
	for _, first := range listed {
		if seen[first] {
			continue
		}
		seen[first] = true
		chain := []int{first}
		lowest, highest, decay := math.Inf(1), math.Inf(-1), 0.0
		for i := 0; i < len(chain); i++ {
			own := logs[chain[i]]
			lowest, highest, decay = min(lowest, imag(own)), max(highest, imag(own)), max(decay, -real(own))
			for _, k := range listed {
				if !seen[k] && cmplx.Abs(logs[k]-own) < -max(real(own), real(logs[k])) {
					seen[k], chain = true, append(chain, k)
				}
			}
		}
		if len(chain) >= max(leastCrowd, len(crowd)+1) && highest-lowest > decay {
			crowd = chain
		}
	}
	return crowd
}
