// Package control steers a plant with a fitted model, by model-predictive control.
//
// At each sample a [Controller] takes the latest measurement, plans the inputs
// of the next [Settings.Horizon] steps, and returns the first. A plan minimises
// the sum over those steps, in the data's units, of
//
//	W·(state − target)²        for each state that has a target,
//	W·input² + C·(its change)² for each input,
//
// with the inputs inside their limits, and with a steep cost on states outside
// theirs. [Controller.Plan] makes a single plan. docs/control.md has an example.
package control
