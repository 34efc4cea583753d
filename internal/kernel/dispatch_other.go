//go:build !amd64 || purego

package kernel

func bestLevel() level { return pureGo }

func (p *block) run() { p.runGo() }

func combineVectors(_, _, _ []float64, _ [][]float64) int { return 0 }

func scaledSquaresVectors(_, _, _ []float64, _, _ float64) (float64, int) { return 0, 0 }

func tanhVectors(_, _ []float64) int { return 0 }

func tanhGradVectors(_, _, _ []float64) int { return 0 }
