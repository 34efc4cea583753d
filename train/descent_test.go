package train

import (
	"testing"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/koopman"
)

// shifted is the paper's loss plus a constant, which changes no gradient.
type shifted float64

func (s shifted) Cost(p koopman.Pairs) (*G.Node, error) {
	return G.Add(must(koopman.Paper{}.Cost(p)), G.NewConstant(float64(s)*p.Share))
}

func TestANegativeLossTrains(t *testing.T) {
	data := duffing(t, 30, 10)
	fit := func(shift, clip float64) koopman.Record {
		return fitted(t, data, Settings{
			Loss: koopman.Custom(shifted(shift)), Network: Network{Family: MLP, Width: 8, Features: 6},
			Delays: new(0), Ridge: new(1e-4), Clip: &clip, Iterations: 60,
		}).Record()
	}
	plain := fit(0, 0)
	if got := fit(-1000, 0); got.Validation.Model != plain.Validation.Model {
		t.Errorf("the shifted loss validates at %v, and the plain one at %v", got.Validation.Model, plain.Validation.Model)
	}
	// The second shift makes the loss cross zero on the way.
	for _, shift := range []float64{-1000, -plain.Curve[10].Loss} {
		got := fit(shift, 2)
		if last := got.Curve[len(got.Curve)-1]; last.Loss >= 0 || got.Validation.Model.Relative > 2*plain.Validation.Model.Relative {
			t.Errorf("shift %g ends at %+v, against the plain loss's error of %g", shift, last, plain.Validation.Model.Relative)
		}
	}
}
