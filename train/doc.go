// Package train fits Koopman models.
//
// [Fit] alternates the K-step with a gradient step on the dictionary's weights.
// With zero [Settings] it holds out validation data, and uses forecasts on it to
// choose the delays, the ridge and the stopping point. [Paper] is the published
// algorithm and nothing else. [Sweep] compares networks of several sizes.
//
// A fit is a function of its data and settings: on one machine it gives the same
// bits for any number of threads, and after being stopped and resumed.
package train
