// Package koopman fits and reads Koopman models by extended dynamic mode
// decomposition (EDMD).
//
// Samples are rows. A sample is scaled and joined with its delays into z, and
// lifted to Ψ(z) = [1, z, features(z)], where a [Dictionary] supplies the
// features. A [Model] advances it by Ψₙ₊₁ ≈ [Ψₙ, uₙ]·K, with uₙ the control
// inputs, if any. A pair (Ψₙ, Ψₙ₊₁) never spans two trajectories.
//
// A [Problem] gives the loss, its gradient and the model for any weights of the
// dictionary. Most programs leave it to package train, and use only the Model.
//
// Arguments and results are in the data's own units, unless they are lifted.
// A Model never changes and is safe for concurrent use. Every sum over data is
// taken in a fixed order, so no result depends on the number of threads.
package koopman
