// Package odeint solves ordinary differential equations over plain slices and
// differentiates losses through the solutions.
//
// [Solve] is the one-line form. A [Solver] adds [Settings] and a workspace:
//
//   - [Solver.Solve] gives the state at chosen times;
//   - [Solver.SolveUntil] does so until an [Event];
//   - [Solver.SolveDense] gives a [Solution] to evaluate at any time;
//   - [Solver.Backward] gives the gradients for the initial state, the
//     parameters and the times, by either kind of [Gradient];
//   - [Solver.SolveBatch] and [Solver.BackwardBatch] give each sample or tile
//     of a [Batch] its own steps, and each sample its own [Status];
//   - [Solver.SolveEach] and [Solver.BackwardEach] give each its own times too.
//
// # Invariants
//
// A system is called with real times, in reverse solves too, and never outside
// the interval from t0 to the last output time.
//
// The steps depend on the system, the settings, the start and the last time
// alone. Further output times, events and dense output only interpolate them.
//
// A call that returns no error has finite results, but for the rows beyond an
// event. A failed integration says when and why, wrapping one of this
// package's Err values, the system's own error or the context's.
//
// Once a Solver has served a problem, [Solver.Solve] and [Solver.Backward]
// allocate nothing on problems of that size. The memory of an [Adjoint]
// gradient does not depend on the number of steps.
package odeint
