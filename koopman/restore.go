package koopman

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/store"
	"github.com/koopnode/koopnode/layers"
)

// restorer makes a model from a file, and allocates nothing large that the
// tensors do not bear out. It keeps the first error.
type restorer struct {
	tensors store.Tensors
	custom  []layers.Layer
	err     error
}

func (r *restorer) fail(err error) {
	if err != nil && r.err == nil {
		r.err = fmt.Errorf("%w (%w); restore it from a copy or fit it again", ErrDamaged, err)
	}
}

func (r *restorer) values(name string, shape ...int) []float64 {
	v, err := r.tensors.Get(name, shape...)
	if err == nil && len(v) == 0 {
		err = fmt.Errorf("the tensor %q is empty", name)
	}
	r.fail(err)
	return v
}

func (r *restorer) matrix(name string, rows, cols int) *mat.Dense {
	if v := r.values(name, rows, cols); r.err == nil {
		return mat.NewDense(rows, cols, v)
	}
	return nil
}

func (r *restorer) has(name string) bool { return r.tensors[name].Data != nil }

func (r *restorer) model(d description) *Model {
	if r.fail(d.check(r.tensors)); r.err != nil {
		return nil
	}
	b := r.basis(d)
	if r.err != nil {
		return nil
	}
	m := &Model{basis: b, schema: d.Schema, kStep: d.KStep, record: d.Record, bands: map[Mode]*calibration{}}
	m.training = gram{r.matrix("gram.training", b.joined(), b.joined()), b.regressors(), d.TrainingPairs}
	if r.has("gram.held_out") {
		m.heldOut = gram{r.matrix("gram.held_out", b.joined(), b.joined()), b.regressors(), d.HeldOutPairs}
	}
	if r.has("residuals") {
		m.residuals = r.values("residuals", len(b.evolving()))
	}
	for mode, steps := range d.BandSteps {
		prefix := "bands." + string(mode)
		m.bands[mode] = &calibration{r.matrix(prefix+".typical", steps, b.states), r.matrix(prefix+".quantiles", steps, len(bandLevels))}
	}
	m.setK(r.matrix("K", b.regressors(), b.lifted))
	return m
}

func (d description) check(tensors store.Tensors) error {
	for name, t := range tensors {
		if !kernel.Finite(t.Data) {
			return fmt.Errorf("the tensor %q is not finite", name)
		}
	}
	_, heldOut := tensors["gram.held_out"]
	switch s := d.Schema; {
	case len(s.States) == 0 || s.TimeStep <= 0:
		return errors.New("it has no states or no time step")
	case len(s.Units) != 0 && len(s.Units) != len(s.States)+len(s.Inputs):
		return errors.New("its units do not match its columns")
	case d.TrainingPairs < 1 || heldOut && d.HeldOutPairs < 1:
		return errors.New("it has no count of pairs")
	}
	return d.KStep.Check()
}

func (r *restorer) basis(d description) *basis {
	e, err := newEmbedding(d.Schema, Config{Dictionary: Identity{}, Delays: d.Delays, Feedthrough: d.Feedthrough, Rank: d.Rank})
	if r.fail(err); err != nil {
		return nil
	}
	for name, v := range e.vectors() {
		*v = r.values(name, e.rawWidth())
	}
	if slices.ContainsFunc(e.scale, func(s float64) bool { return s <= 0 }) {
		r.fail(errors.New("a scale is not positive"))
	}
	if d.Rank > 0 {
		if axes := r.values("scaling.axes", e.states, d.Rank); r.err == nil {
			e.setAxes(axes, d.Rank)
		}
	} else if r.has("scaling.limits") {
		e.limits = r.values("scaling.limits", 2, e.states)
	}
	var parts []features
	lifted := e.width()
	for i, entry := range d.Features {
		if parts = append(parts, r.features(entry, featurePrefix(i), e.width())); r.err != nil {
			return nil
		}
		lifted += parts[i].count()
		if r.fail(checkLifted(lifted)); r.err != nil {
			return nil
		}
	}
	if d.Constant {
		return newBasis(e, 1, parts)
	}
	return newBasis(e, 0, parts)
}

func (r *restorer) features(entry featureEntry, prefix string, width int) (f features) {
	var err error
	switch entry.Kind {
	case "network":
		var layer layers.Layer
		if layer, err = layers.Unmarshal(entry.Architecture); err == nil {
			err = r.holds(layer, prefix, entry.Count, width)
		}
		if err == nil {
			f, err = restoreNetwork(layer, entry.Count, width, prefix, r.tensors)
		}
	case "custom":
		if len(r.custom) == 0 {
			r.err = errors.New("its dictionary is Go code, which a file cannot hold; open it from Go, giving koopman.Load the same layer")
		} else if f, err = restoreNetwork(r.custom[0], entry.Count, width, prefix, r.tensors); err != nil {
			r.err = fmt.Errorf("the layer given is not the one that was saved: %w", err)
		}
		r.custom = r.custom[min(1, len(r.custom)):]
	case "polynomial":
		if _, err = (Polynomial{entry.Degree}).size(width); err == nil && entry.Degree < 2 {
			err = errors.New("a polynomial's degree is below 2")
		} else if err == nil {
			f = newMonomials(width, entry.Degree)
		}
	case "rbf":
		if centres := r.matrix(prefix+"centres", entry.Count, width); entry.Width <= 0 {
			err = errors.New("the Gaussians have no width")
		} else if centres != nil {
			f = &gaussians{view(centres), entry.Width}
		}
	case "fourier":
		f = &waves{r.matrix(prefix+"frequencies", width, entry.Count), r.values(prefix+"phases", entry.Count)}
	default:
		err = fmt.Errorf("it has features of the unknown kind %q", entry.Kind)
	}
	r.fail(err)
	return f
}

// holds refuses an architecture that asks for more weights than the file has
// under prefix. It stops layers.New after the shapes are known and before any
// weight is drawn.
func (r *restorer) holds(layer layers.Layer, prefix string, components, width int) error {
	if components < 0 || components > width {
		return fmt.Errorf("a network reads %d components of %d values", components, width)
	}
	if components > 0 {
		width = components
	}
	spare, counted := 0, errors.New("counted")
	for name, t := range r.tensors {
		if strings.HasPrefix(name, prefix) {
			spare += len(t.Data)
		}
	}
	_, err := layers.New(layers.Func(func(s *layers.Scope, x *G.Node) (*G.Node, error) {
		if _, err := layer.Apply(s, x); err != nil {
			return nil, err
		}
		for _, n := range x.Graph().AllNodes() {
			if n.IsVar() && n != x && n.Value() == nil {
				spare -= n.Shape().TotalSize()
			}
		}
		return nil, counted
	}), width, 0)
	switch {
	case !errors.Is(err, counted):
		return err
	case spare < 0:
		return errors.New("a network has more weights than the file holds")
	}
	return nil
}
