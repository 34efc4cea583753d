// Package graph puts ODE solves into Gorgonia graphs, and evaluates graphs fast.
//
// [Solve] adds an op whose vector field is any Gorgonia graph over any nodes.
// gorgonia.Grad differentiates through it and Gorgonia's solvers train it.
// [Compile] turns a graph-building function into a [Function] on plain slices,
// with its vector-Jacobian product. [NewParam], [Constant], [Grad] and
// [NewMachine] replace the parts of Gorgonia that can give wrong numbers
// silently, and [CheckField] tests a field's derivatives.
//
// # Two paths
//
// Dense layers, tanh, sigmoid, Rectify, sums and nested solves are matched and
// run on fused kernels. Any other graph is differentiated as by [Grad] and its
// nodes are replayed in order: the tape. [Path] says which was taken, and why.
//
// # Invariants
//
//   - A model is written once, as a graph. Both paths are derived from it and
//     agree to rounding error.
//   - A field sees only stand-ins for the nodes that were listed, so a weight
//     cannot silently miss its gradient.
//   - No op changes or returns its inputs, and a panic in one becomes an error.
//   - The number of threads affects no bit of any result.
//   - Solver arithmetic is float64, also in a float32 graph.
//   - A [Function] may be shared. An [Evaluator] and a graph belong to one
//     goroutine at a time, and the clones of a graph may run at once.
//   - Samples are solved apart only where that is known to be right.
//   - The package prints nothing and changes none of Gorgonia's globals.
package graph
