package koopman_test

import (
	"math"
	"math/rand/v2"
	"path/filepath"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/layers"
)

func TestBilinearModelHasABilinearPlantExactly(t *testing.T) {
	plant := func(x float64, u []float64) float64 { return 0.5*x + 0.3*u[0]*x*x - 0.4*u[1]*x + u[1] }
	random := rand.New(rand.NewPCG(1, 1))
	x, u := mat.NewDense(200, 1, nil), mat.NewDense(200, 2, nil)
	u.Apply(func(int, int, float64) float64 { return random.Float64() - 0.3 }, u)
	for k := range 199 {
		x.Set(k+1, 0, plant(x.At(k, 0), u.RawRowView(k)))
	}
	data := must(must(series.New(1, x)).WithInputs(u))
	miss := func(d koopman.Dictionary) float64 {
		p := must(koopman.NewProblem(t.Context(), data, koopman.Config{Dictionary: d}))
		path := filepath.Join(t.TempDir(), "model")
		if err := must(p.Model(t.Context(), nil, koopman.Objective{})).Save(path); err != nil {
			t.Fatal(err)
		}
		next := must(must(koopman.Load(path)).Forecast(t.Context(), mat.NewDense(1, 3, []float64{0.9, 0.6, -0.2}), koopman.Request{Steps: 1}))
		return math.Abs(next.At(0, 0) - plant(0.9, []float64{0.6, -0.2}))
	}
	quadratic := koopman.Polynomial{Degree: 2}
	if with, without := miss(koopman.Bilinear{Dictionary: quadratic}), miss(quadratic); !(with < 1e-9 && without > 1e-2) {
		t.Errorf("the error is %g with the products and %g without", with, without)
	}
	if wide := miss(koopman.Bilinear{Dictionary: koopman.Concat{koopman.RBF{Centres: 3}, quadratic}}); !(wide < 1e-5) {
		t.Errorf("with further features the error is %g", wide)
	}
	for name, c := range map[string]struct {
		data koopman.Data
		d    koopman.Dictionary
	}{"a network": {data, koopman.Learned{Layer: layers.MLP(4, 2, 2)}}, "no inputs": {must(series.New(1, x)), quadratic}} {
		if _, err := koopman.NewProblem(t.Context(), c.data, koopman.Config{Dictionary: koopman.Bilinear{Dictionary: c.d}}); err == nil {
			t.Errorf("a bilinear form was made with %s", name)
		}
	}
}
