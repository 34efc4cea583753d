// Package systems simulates well-known dynamical systems, for trying and testing
// Koopman models on data whose truth is known.
//
// [Duffing] and [KS] are set up as in Terao, Shirasaka and Suzuki, "Extended
// dynamic mode decomposition with dictionary learning using neural ordinary
// differential equations" (arXiv 2110.01450). Every trajectory is integrated
// alone, so it depends only on its start: not on the other trajectories, nor on
// the number of threads.
package systems
