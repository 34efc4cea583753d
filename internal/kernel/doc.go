// Package kernel holds the arithmetic that training spends its time in: matrix
// products and elementwise functions in float64 and float32, and Runge-Kutta
// stage sums.
//
// Each kernel has a pure-Go twin that also documents it. The AVX2, AVX-512 or
// NEON version is chosen when the program starts. The variable KOOPNODE_KERNEL
// (go, neon, avx2 or avx512) picks another that the processor has, and the
// purego build tag removes the assembly.
//
// Kernels run on the calling goroutine and do not allocate. Their results
// depend on the level, but never on alignment or timing. Callers are trusted
// with shapes: a slice that is too short panics before any assembly runs.
package kernel

//go:generate go -C ../../tools run ./kernelgen -folder ../internal/kernel
