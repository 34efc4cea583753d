package train

import (
	"context"
	"fmt"
	"slices"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/train/internal/tune"
)

// This file fits the default model of more states than the search takes.

var (
	// wideComponents are what a network may read of a wide z, of which it would
	// otherwise learn rare directions by heart. The first is tried first, and zero is all.
	wideComponents = []int{15, 9, 0}
	// quadraticComponents are about √2 apart, so that each has twice the products of the one before.
	quadraticComponents = []int{6, 9, 13, 17, 24}
)

const (
	// A product is tried only with this many training pairs for each.
	pairsPerProduct = 10
	// A network's whole training cuts the error of its short trial by less than this factor.
	gainAfterTrial = 2
)

// isWide reports a default fit of so many states that the network may do better on their leading components.
func (f *fitter) isWide() bool { return f.open && f.width(0) > 2*wideComponents[0] }

// tryFeedthrough turns feedthrough on if that clearly helps DMD, and returns the DMD model of the setting that is kept.
func (f *fitter) tryFeedthrough(ctx context.Context, without *koopman.Model) (*koopman.Model, error) {
	if !f.open || f.Feedthrough || len(f.kept.InputNames()) == 0 || len(f.fedBack) > 0 {
		return without, nil
	}
	f.Feedthrough = true
	with, err := f.fitFixed(ctx, koopman.Identity{})
	if err != nil {
		return nil, err
	}
	warmup := max(with.Delays(), without.Delays()) + 1
	own, err := f.relativeError(ctx, with, warmup)
	if err != nil {
		return nil, err
	}
	theirs, err := f.relativeError(ctx, without, warmup)
	if err != nil {
		return nil, err
	}
	if !tune.ClearlyBelow(own, theirs) {
		f.Feedthrough = false
		return without, nil
	}
	f.note(fmt.Sprintf("chose feedthrough, since it cuts the validation error of DMD from %.3g to %.3g", theirs, own))
	return with, nil
}

// fitQuadratic returns the best model whose features are the products of leading
// components, or nil if the data is too scarce for any. Advection, and so most
// flows and waves, are quadratic, and such a model needs no training.
func (f *fitter) fitQuadratic(ctx context.Context) (*koopman.Model, error) {
	var ladder []koopman.Dictionary
	for _, count := range quadraticComponents {
		count = min(count, f.width(0))
		if pairsPerProduct*count*(count+1)/2 <= f.kept.Pairs(0) {
			ladder = append(ladder, koopman.Projected{Dictionary: koopman.Polynomial{Degree: 2}, Components: count})
		}
	}
	return f.fitBestOf(ctx, slices.Compact(ladder))
}

// fitWide returns the quadratic model, or else the network if that does better.
func (f *fitter) fitWide(ctx context.Context) (*koopman.Model, error) {
	quadratic, err := f.fitQuadratic(ctx)
	if err != nil {
		return nil, err
	}
	if quadratic == nil {
		return f.fitLearned(ctx)
	}
	warmup := f.ladder().Warmup()
	own, err := f.relativeError(ctx, quadratic, warmup)
	if err != nil {
		return nil, err
	}
	keep := func(network string, theirs float64) (*koopman.Model, error) {
		f.chosen = tune.Choice{}
		f.note(fmt.Sprintf("chose the products of the leading components as features, since their validation error is %.3g against %.3g for %s", own, theirs, network))
		return quadratic, nil
	}
	trial, err := f.remember(func() (tune.Choice, error) {
		return f.probe(ctx, "trying a network", f.ladder().First(false, f.components()), warmup)
	})
	if err != nil {
		return nil, err
	}
	if trial.Score > gainAfterTrial*own {
		return keep("a briefly trained network", trial.Score)
	}
	network, err := f.fitLearned(ctx)
	if err != nil {
		return nil, err
	}
	theirs, err := f.relativeError(ctx, network, warmup)
	if err != nil {
		return nil, err
	}
	if own <= theirs {
		return keep("a network", theirs)
	}
	f.note(fmt.Sprintf("chose a network, since its validation error is %.3g against %.3g for the products of the leading components", theirs, own))
	return network, nil
}
