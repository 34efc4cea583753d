package graph

import (
	"context"
	"fmt"
	"slices"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/fused"
	"github.com/koopnode/koopnode/internal/kernel"
)

// tape is the fused.Runner of any definition. A Gorgonia graph has a fixed
// batch size, so it keeps one recording for each of a few sizes and pads a batch
// up to the next, with copies of its last row and cotangents of zero.
type tape struct {
	*definition
	outputs    int
	probing    bool
	recordings map[int]*recording
	values     []float64
}

// recording is a trace and, once they are asked for, its gradients.
type recording struct {
	*trace
	replay
	rows    int
	loaded  bool
	forward []*instruction

	cotangent *G.Node
	gradients map[*G.Node]*G.Node // nil for the inputs that do not affect y
	// The instructions for y and the gradient of x, and those for the parameters' too.
	inputOnly, full []*instruction
}

func newTape(d *definition, outputs int) *tape {
	return &tape{definition: d, outputs: outputs, recordings: map[int]*recording{}}
}

func (d *definition) runners(outputs int) func() (fused.Runner, error) {
	return func() (fused.Runner, error) { return newTape(d, outputs), nil }
}

// padded is never 1 for a batch: several of Gorgonia's ops drop an axis of that length.
func (d *definition) padded(rows int) int {
	switch {
	case !d.batched:
		return 1
	case rows <= 4:
		return (rows + 1) &^ 1
	}
	return (rows + 7) &^ 7
}

func (p *tape) Load(params []float64) {
	p.values = params
	for _, r := range p.recordings {
		r.loaded = false
	}
}

func (p *tape) record(rows int) (*recording, error) {
	if r := p.recordings[rows]; r != nil {
		return r, nil
	}
	tr, err := p.trace(rows)
	if err != nil {
		return nil, fmt.Errorf("building the function for %d rows: %w", rows, err)
	}
	if size(tr.y.Shape()) != rows*p.outputs {
		return nil, fmt.Errorf("for %d rows the function returns shape %v: it must return %d values a row", rows, tr.y.Shape(), p.outputs)
	}
	r := &recording{trace: tr, rows: rows, replay: replay{slots: map[*G.Node]*slot{}, probing: p.probing}}
	r.declare(tr.t, true)
	r.declare(tr.x, true)
	for _, param := range tr.params {
		r.declare(param, false)
	}
	if r.forward, err = r.plan(tr.y); err != nil {
		return nil, err
	}
	p.recordings[rows] = r
	return r, nil
}

// feed returns the recording for x, with copies of all its inputs in place.
func (p *tape) feed(t float64, x []float64) (*recording, error) {
	rows := len(x) / p.width()
	r, err := p.record(p.padded(rows))
	if err != nil {
		return nil, err
	}
	r.data(r.t)[0] = t
	pad(r.data(r.x), x, rows)
	if !r.loaded {
		values := p.values
		for i, param := range r.params {
			n := p.paramSize(r, i, rows)
			pad(r.data(param), values[:n], rows)
			values = values[n:]
		}
		r.loaded = true
		r.generation++
	}
	return r, nil
}

func (p *tape) paramSize(r *recording, i, rows int) int {
	n := len(r.data(r.params[i]))
	if p.isPerRow(i) {
		return n / r.rows * rows
	}
	return n
}

// pad copies src to dst and fills the rest with the last of src's rows.
func pad(dst, src []float64, rows int) {
	last := src[len(src)-len(src)/rows:]
	for n := copy(dst, src); n < len(dst); {
		n += copy(dst[n:], last)
	}
}

func (p *tape) Forward(ctx context.Context, t float64, x, y, _ []float64) (err error) {
	defer guard(&err)
	r, err := p.feed(t, x)
	if err != nil {
		return err
	}
	if err := r.run(ctx, r.forward); err != nil {
		return err
	}
	copy(y, r.data(r.y))
	return nil
}

func (p *tape) Backward(ctx context.Context, t float64, x, _ []float64, v fused.VJP) (err error) {
	defer guard(&err)
	r, err := p.feed(t, x)
	if err != nil {
		return err
	}
	if r.cotangent == nil {
		if err := r.differentiate(); err != nil {
			delete(p.recordings, r.rows)
			return fmt.Errorf("the function cannot be differentiated: %w", err)
		}
	}
	cotangent := r.data(r.cotangent)
	clear(cotangent[copy(cotangent, v.DY):])
	instructions := r.full
	if v.Weight == 0 {
		instructions = r.inputOnly
	}
	if err := r.run(ctx, instructions); err != nil {
		return err
	}
	copy(v.Y, r.data(r.y))
	if dx := r.gradients[r.x]; dx != nil {
		copy(v.DX, r.data(dx))
	} else {
		clear(v.DX)
	}
	if v.Weight == 0 {
		return nil
	}
	grad := v.Grad
	for i, param := range r.params {
		n := p.paramSize(r, i, len(x)/p.width())
		if d := r.gradients[param]; d != nil {
			kernel.Axpy(grad[:n], v.Weight, r.data(d)[:n])
		}
		grad = grad[n:]
	}
	return nil
}

func (r *recording) differentiate() (err error) {
	defer guard(&err)
	r.cotangent = input(r.x.Graph(), "koopnode.cotangent", r.y.Dtype(), r.y.Shape())
	r.declare(r.cotangent, true)
	wrt := append(G.Nodes{r.x}, r.params...)
	gradients, err := backpropagate(r.y, r.cotangent, wrt)
	if err != nil {
		return err
	}
	r.gradients = map[*G.Node]*G.Node{}
	for i, n := range wrt {
		r.gradients[n] = gradients[i]
	}
	gradients = slices.DeleteFunc(gradients, func(n *G.Node) bool { return n == nil })
	roots := G.Nodes{r.y}
	if dx := r.gradients[r.x]; dx != nil {
		roots = append(roots, dx)
	}
	if r.inputOnly, err = r.plan(roots...); err != nil {
		return err
	}
	r.full, err = r.plan(append(roots, gradients...)...)
	return err
}
