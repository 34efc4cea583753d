// LQR steers a nonlinear system to rest. It fits a Koopman model to runs under
// random inputs, and designs a linear-quadratic regulator on the model's lifted
// matrices. The gain is linear in the lifted state, and so nonlinear in the state.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/train"
)

const effort = 0.1 // the cost of a step is ‖x‖² + effort·u²

func main() {
	if _, _, err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

// plant is the system to steer. Left alone, x₂ runs away.
func plant(x []float64, u float64) []float64 {
	return []float64{0.95 * x[0], 1.05*x[1] - 0.3*x[0]*x[0] + 0.2*u}
}

// experiment records short runs under random inputs.
func experiment() (*series.Set, error) {
	random := rand.New(rand.NewPCG(1, 1))
	var states, inputs []mat.Matrix
	for range 100 {
		x, u := mat.NewDense(11, 2, nil), mat.NewDense(10, 1, nil)
		x.SetRow(0, []float64{random.NormFloat64(), random.NormFloat64()})
		for k := range 10 {
			u.Set(k, 0, random.NormFloat64())
			x.SetRow(k+1, plant(x.RawRowView(k), u.At(k, 0)))
		}
		states, inputs = append(states, x), append(inputs, u)
	}
	data, err := series.New(1, states...)
	if err != nil {
		return nil, err
	}
	return data.WithInputs(inputs...)
}

// regulator returns the gain F of u = −F·ψ, by the Riccati recursion over 50
// steps. The recursion need have no limit: ψ holds the constant and other
// functions that neither decay nor can be steered.
func regulator(a, b, c *mat.Dense) *mat.Dense {
	var q, gain, closed, bp, bpb mat.Dense
	q.Mul(c.T(), c)
	p := mat.DenseCopyOf(&q)
	for range 50 {
		bp.Mul(b.T(), p)
		bpb.Mul(&bp, b)
		gain.Mul(&bp, a)
		gain.Scale(1/(effort+bpb.At(0, 0)), &gain)
		closed.Mul(b, &gain)
		closed.Sub(a, &closed)
		var next mat.Dense
		next.Product(a.T(), p, &closed)
		p.Add(&q, &next)
	}
	return &gain
}

// steer fits a model, runs the plant under its regulator, and returns the total cost.
func steer(ctx context.Context, data koopman.Data, d koopman.Dictionary) (cost float64, err error) {
	model, err := train.Fit(ctx, data, train.Settings{Dictionary: d, Delays: new(0), Ridge: new(0.0)})
	if err != nil {
		return 0, err
	}
	gain, x := regulator(model.StateSpace()), []float64{2, -1}
	for range 100 {
		// A row holds the states and the input, which Lift reads only with delays or feedthrough.
		psi, err := model.Lift(ctx, mat.NewDense(1, 3, []float64{x[0], x[1], 0}))
		if err != nil {
			return 0, err
		}
		u := -mat.Dot(gain.RowView(0), psi.RowView(0))
		cost += x[0]*x[0] + x[1]*x[1] + effort*u*u
		x = plant(x, u)
	}
	return cost, nil
}

// run returns the costs with a quadratic dictionary and with a linear model.
func run(ctx context.Context, out io.Writer) (lifted, linear float64, err error) {
	data, err := experiment()
	if err != nil {
		return 0, 0, err
	}
	lifted, errLifted := steer(ctx, data, koopman.Polynomial{Degree: 2})
	linear, errLinear := steer(ctx, data, koopman.Identity{})
	if err := errors.Join(errLifted, errLinear); err != nil {
		return 0, 0, err
	}
	_, err = fmt.Fprintf(out, "cost over 100 steps: %.1f with the lifted model, %.1f with a linear one\n", lifted, linear)
	return lifted, linear, err
}
