package train

import (
	"context"
	"fmt"

	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/koopman"
)

const (
	// Polynomials up to mostDegree are tried, if each term has pairsPerTerm training pairs.
	mostDegree   = 4
	pairsPerTerm = 4
	// beyondLuck is a share of another model's error that no luck of the held-out rows explains.
	beyondLuck = 0.5
)

// acrossParameters returns a polynomial model in place of a searched network, if the runs
// differ in a parameter and it does better on the held-out ones. A network sees
// only a few values of a parameter, and may do anything between and beyond them.
func (f *fitter) acrossParameters(ctx context.Context, m *koopman.Model, again retrainer) (*koopman.Model, retrainer, error) {
	if len(m.Constants()) == 0 || !f.validates() || f.Network != (Network{}) {
		return m, again, nil
	}
	var ladder []koopman.Dictionary
	for degree := 2; degree <= mostDegree; degree++ {
		terms, err := lift.CountMonomials(f.width(*orDefault(f.Delays, 0)), degree)
		if err == nil && terms <= mostTerms && pairsPerTerm*terms <= f.kept.Pairs(0) {
			ladder = append(ladder, koopman.Polynomial{Degree: degree})
		}
	}
	polynomial, err := f.fitBestOf(ctx, ladder)
	if err != nil || polynomial == nil {
		return m, again, err
	}
	warmup := max(m.Delays(), polynomial.Delays()) + 1
	theirs, err := f.relativeError(ctx, m, warmup)
	if err != nil {
		return nil, nil, err
	}
	own, err := f.relativeError(ctx, polynomial, warmup)
	if err != nil || own > beyondLuck*theirs {
		return m, again, err
	}
	f.note(fmt.Sprintf("a polynomial is kept in its place, since it carries over better to the held-out rows (relative error %.3g against %.3g)", own, theirs))
	if again == nil {
		return polynomial, nil, nil
	}
	return polynomial, func(ctx context.Context, first *koopman.Model) (*koopman.Model, error) {
		return first.Update(ctx, f.held.After(first.Delays()+1), 1)
	}, nil
}
