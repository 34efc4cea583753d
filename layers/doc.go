// Package layers builds neural networks, ODE blocks included, as Gorgonia graphs.
//
// A [Layer] is an architecture: a plain value with no weights. [New] gives it
// weights and returns a [Network], which can be applied in any number of
// graphs, compiled for fast evaluation, and saved. [MLP] and [NODE] are the two
// networks of Terao, Shirasaka and Suzuki (arXiv 2110.01450).
//
// # Invariants
//
//   - Inputs and outputs are matrices with one sample a row, and a weight matrix
//     is inputs × outputs, row-major.
//   - A network's weights are one flat slice, in the order in which its layers
//     first ask for them. Every graph that it is applied in trains that slice.
//   - A parameter's name is the path of scopes that leads to it. The same name
//     is the same parameter.
//   - An architecture, an input width and a seed determine the initial weights.
//   - A layer may be applied many times, on private graphs, and must build the
//     same function each time.
package layers
