package train

import (
	"testing"

	"github.com/koopnode/koopnode/koopman"
)

func TestFingerprintsKeepTheirFirstSpelling(t *testing.T) {
	type grown struct {
		Zero, Set int
		Term      koopman.Loss
	}
	for want, value := range map[string]any{
		"{}": koopman.Paper{},
		"{Horizon:0 Huber:0.01 Closure:0.001 Stride:0}":          Linear(),
		"{Horizon:0 Huber:0.1 Closure:0.25 Discount:1 Starts:0}": Rollout(),
		"{NoConstant:false}":                          koopman.Identity{},
		"{Degree:0}":                                  koopman.Polynomial{},
		"{Centres:3 Width:0}":                         koopman.RBF{Centres: 3},
		"{Features:0 Width:0}":                        koopman.Fourier{},
		"{Mode: Horizon:2 Warmup:0 Stride:0 Limit:0}": koopman.Trial{Horizon: 2},
		"{Set:1 Term:koopman.Paper}":                  grown{Set: 1, Term: koopman.Paper{}},
	} {
		if got := spellFields(value); got != want {
			t.Errorf("%T is spelt %s, want %s", value, got, want)
		}
	}
}
