//go:build !(amd64 || arm64) || purego

package kernel

func available() []level { return []level{pureGo} }

func (p *block[F]) run() { p.runGo() }

func applyVectors[F Float](_ Op, _, _, _, _ []F) (done, flagged bool) { return false, false }

func combineVectors(_, _, _ []float64, _ [][]float64) int { return 0 }

func scaledSquaresVectors(_, _, _ []float64, _, _ float64) (float64, int) { return 0, 0 }

func narrowVectors(_ []float32, _ []float64) int { return 0 }

func widenVectors(_ []float64, _ []float32) int { return 0 }

func addWideVectors(_ []float64, _ float64, _ []float32) int { return 0 }

func finiteVectors(_ []float64) bool { panic("kernel: there are no vector kernels") }
