// Package kernel holds the arithmetic that training spends its time in: matrix
// products, tanh and Runge-Kutta stage sums.
//
// Each kernel has a pure-Go twin that also documents it. On amd64 the AVX2 or
// AVX-512 version is chosen when the program starts. The variable
// KOOPNODE_KERNEL (go, avx2 or avx512) lowers that choice, and the purego build
// tag removes the assembly.
//
// Kernels run on the calling goroutine and do not allocate. Their results
// depend on the level, but never on alignment or timing. Callers are trusted
// with shapes: a slice that is too short panics before any assembly runs.
package kernel

//go:generate go -C ../../tools run ./kernelgen -out ../internal/kernel/simd_amd64.s -stubs ../internal/kernel/simd_amd64.go -pkg kernel
