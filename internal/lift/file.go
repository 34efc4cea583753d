package lift

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/store"
	"github.com/koopnode/koopnode/layers"
)

// A Form describes a Map in a model file. docs/model-format.md specifies it.
type Form struct {
	Delays      int     `json:"delays"`
	Feedthrough bool    `json:"feedthrough,omitempty"`
	Rank        int     `json:"rank,omitempty"`
	Constant    bool    `json:"constant"`
	Parameters  []int   `json:"parameters,omitempty"`
	Features    []Entry `json:"features,omitempty"`
	Driven      []Entry `json:"driven,omitempty"`

	Complex  bool              `json:"complex,omitempty"`
	Smoother dataview.Smoother `json:"smoother,omitzero"`
}

// An Entry describes some Features.
type Entry struct {
	Kind         string          `json:"kind"`
	Architecture json.RawMessage `json:"architecture,omitempty"`
	Degree       int             `json:"degree,omitempty"`
	Count        int             `json:"count,omitempty"`
	Width        float64         `json:"width,omitempty"`
	Of           []Entry         `json:"of,omitempty"`
}

// VectorTensor returns v as a tensor, sharing its values.
func VectorTensor(v []float64) store.Tensor { return store.Tensor{Shape: []int{len(v)}, Data: v} }

// MatrixTensor returns a copy of m.
func MatrixTensor(m mat.Matrix) store.Tensor {
	raw := mat.DenseCopyOf(m).RawMatrix()
	return store.Tensor{Shape: []int{raw.Rows, raw.Cols}, Data: raw.Data}
}

// vectors names the tensors that have a value for each column of the data.
func (e *Embedding) vectors() map[string]*[]float64 {
	return map[string]*[]float64{
		"scaling.offset": &e.Offset, "scaling.scale": &e.Scale,
		"data.mean": &e.Columns.Mean, "data.deviation": &e.Columns.Deviation, "data.low": &e.Columns.Low, "data.high": &e.Columns.High,
	}
}

// Describe returns the map's Form, and adds its tensors.
func (m *Map) Describe(tensors store.Tensors) (f Form, err error) {
	f = Form{Delays: m.Delays, Feedthrough: m.Feedthrough == 1, Constant: m.Constant == 1, Parameters: m.Parameters}
	f.Complex, f.Smoother = m.Complex, m.Smoother
	for name, v := range m.vectors() {
		tensors[name] = VectorTensor(*v)
	}
	if m.Axes != nil {
		f.Rank = m.Reduced
		tensors["scaling.axes"] = store.Tensor{Shape: []int{m.States, m.Reduced}, Data: m.Axes}
	}
	if m.Limits != nil {
		tensors["scaling.limits"] = store.Tensor{Shape: []int{2, m.States}, Data: m.Limits}
	}
	f.Features, err = describeAll(m.Free, "features", tensors)
	if err != nil {
		return f, err
	}
	f.Driven, err = describeAll(m.Driven, "driven", tensors)
	return f, err
}

func describeAll(features []Features, group string, tensors store.Tensors) (entries []Entry, err error) {
	for i, f := range features {
		entry, err := f.Describe(fmt.Sprintf("%s.%d.", group, i), tensors)
		if err != nil {
			return nil, err
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

// A Restorer reads a model's parts from its tensors, and allocates nothing large
// that they do not bear out. It keeps the first error.
type Restorer struct {
	Tensors store.Tensors
	Custom  []layers.Layer // stand in, in order, for the layers that are Go code
	Err     error
}

// Fail records that the file is damaged, unless err is nil.
func (r *Restorer) Fail(err error) {
	if err != nil && r.Err == nil {
		r.Err = fmt.Errorf("%w (%w); restore it from a copy or fit it again", store.ErrDamaged, err)
	}
}

// Has reports whether the file has a tensor.
func (r *Restorer) Has(name string) bool { return r.Tensors[name].Data != nil }

// Values returns a tensor that must have the given shape.
func (r *Restorer) Values(name string, shape ...int) []float64 {
	v, err := r.Tensors.Get(name, shape...)
	if err == nil && len(v) == 0 {
		err = fmt.Errorf("the tensor %q is empty", name)
	}
	r.Fail(err)
	return v
}

// Matrix is Values as a matrix, or nil after an error.
func (r *Restorer) Matrix(name string, rows, cols int) *mat.Dense {
	v := r.Values(name, rows, cols)
	if r.Err != nil {
		return nil
	}
	return mat.NewDense(rows, cols, v)
}

// Map is the inverse of [Map.Describe]. It returns nil after an error.
func (r *Restorer) Map(f Form, states, inputs int) *Map {
	e := r.embedding(f, states, inputs)
	if r.Err != nil {
		return nil
	}
	size := e.Width()
	restoreAll := func(entries []Entry, group string, width int) (all []Features) {
		for i := 0; r.Err == nil && i < len(entries); i++ {
			features := r.features(entries[i], fmt.Sprintf("%s.%d.", group, i), width)
			if r.Err == nil {
				all = append(all, features)
				size += features.Count()
				r.Fail(CheckSize(size))
			}
		}
		return all
	}
	parts := Parts{restoreAll(f.Features, "features", e.Width()), restoreAll(f.Driven, "driven", e.Width()+inputs)}
	switch {
	case r.Err != nil:
		return nil
	case f.Constant:
		return NewMap(e, 1, parts)
	}
	return NewMap(e, 0, parts)
}

func (r *Restorer) embedding(f Form, states, inputs int) *Embedding {
	e, err := NewEmbedding(states, inputs, f.Delays, f.Rank, f.Feedthrough)
	r.Fail(err)
	if r.Err != nil {
		return nil
	}
	for name, v := range e.vectors() {
		*v = r.Values(name, e.RawWidth())
	}
	if slices.ContainsFunc(e.Scale, func(s float64) bool { return s <= 0 }) {
		r.Fail(errors.New("a scale is not positive"))
	}
	e.Parameters, e.Complex, e.Smoother = f.Parameters, f.Complex, f.Smoother
	if e.Complex && (e.States%2 != 0 || e.Reduced%2 != 0) {
		r.Fail(errors.New("its complex values are not pairs"))
	}
	if slices.ContainsFunc(e.Parameters, func(j int) bool { return j < 0 || j >= e.Reduced }) {
		r.Fail(errors.New("a parameter is not one of the states"))
	}
	if f.Rank > 0 {
		if axes := r.Values("scaling.axes", states, f.Rank); r.Err == nil {
			e.SetAxes(axes, f.Rank)
		}
	} else if r.Has("scaling.limits") {
		e.Limits = r.Values("scaling.limits", 2, states)
	}
	return e
}

func (r *Restorer) features(entry Entry, prefix string, width int) Features {
	switch entry.Kind {
	case "network":
		f, err := r.network(entry, prefix, width)
		r.Fail(err)
		return f
	case "custom":
		return r.custom(entry, prefix, width)
	case "bilinear":
		return r.products(entry, prefix, width)
	case "projected":
		return r.projected(entry, prefix, width)
	case "polynomial":
		_, err := CountMonomials(width, entry.Degree)
		r.Fail(err)
		if entry.Degree < 2 {
			r.Fail(errors.New("a polynomial's degree is below 2"))
		}
		if r.Err == nil {
			return NewMonomials(width, entry.Degree)
		}
	case "rbf":
		if entry.Width <= 0 {
			r.Fail(errors.New("the Gaussians have no width"))
		}
		if centres := r.Matrix(prefix+"centres", entry.Count, width); r.Err == nil {
			return &gaussians{linalg.View(centres), entry.Width}
		}
	case "fourier":
		return &waves{r.Matrix(prefix+"frequencies", width, entry.Count), r.Values(prefix+"phases", entry.Count)}
	default:
		r.Fail(fmt.Errorf("it has features of the unknown kind %q", entry.Kind))
	}
	return nil
}

func (r *Restorer) custom(entry Entry, prefix string, width int) Features {
	if len(r.Custom) == 0 {
		r.Err = errors.New("its dictionary is Go code, which a file cannot hold; open it from Go, giving koopman.Load the same layer")
		return nil
	}
	f, err := restoreNetwork(r.Custom[0], entry.Count, width, prefix, r.Tensors)
	if err != nil {
		r.Err = fmt.Errorf("the layer given is not the one that was saved: %w", err)
	}
	r.Custom = r.Custom[1:]
	return f
}

func (r *Restorer) network(entry Entry, prefix string, width int) (Features, error) {
	layer, err := layers.Unmarshal(entry.Architecture)
	if err != nil {
		return nil, err
	}
	if err := r.checkWeights(layer, prefix, entry.Count, width); err != nil {
		return nil, err
	}
	return restoreNetwork(layer, entry.Count, width, prefix, r.Tensors)
}

// checkWeights refuses an architecture that asks for more weights than the file
// has under prefix. It stops layers.New after the shapes are known and before
// any weight is drawn.
func (r *Restorer) checkWeights(layer layers.Layer, prefix string, components, width int) error {
	if components < 0 || components > width {
		return fmt.Errorf("a network reads %d components of %d values", components, width)
	}
	if components > 0 {
		width = components
	}
	spare, counted := 0, errors.New("counted")
	for name, t := range r.Tensors {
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
