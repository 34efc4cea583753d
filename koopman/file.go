package koopman

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/store"
	"github.com/koopnode/koopnode/layers"
)

// docs/model-format.md specifies the file.
var modelKind = store.Kind{Name: "model", Version: 1}

// The reasons for which a file is refused, for [errors.Is].
var (
	ErrDamaged = store.ErrDamaged
	ErrNewer   = store.ErrNewer
)

type description struct {
	Schema        Schema         `json:"data"`
	Delays        int            `json:"delays"`
	Feedthrough   bool           `json:"feedthrough,omitempty"`
	Rank          int            `json:"rank,omitempty"`
	Constant      bool           `json:"constant"`
	Features      []featureEntry `json:"features,omitempty"`
	KStep         KStep          `json:"k_step"`
	TrainingPairs float64        `json:"training_pairs"`
	HeldOutPairs  float64        `json:"held_out_pairs,omitempty"`
	BandSteps     map[Mode]int   `json:"band_steps,omitempty"`
	Record        Record         `json:"record"`
}

type featureEntry struct {
	Kind         string          `json:"kind"`
	Architecture json.RawMessage `json:"architecture,omitempty"`
	Degree       int             `json:"degree,omitempty"`
	Count        int             `json:"count,omitempty"`
	Width        float64         `json:"width,omitempty"`
}

func vectorTensor(v []float64) store.Tensor { return store.Tensor{Shape: []int{len(v)}, Data: v} }

func matrixTensor(m *mat.Dense) store.Tensor {
	raw := mat.DenseCopyOf(m).RawMatrix()
	return store.Tensor{Shape: []int{raw.Rows, raw.Cols}, Data: raw.Data}
}

func (e *embedding) vectors() map[string]*[]float64 {
	return map[string]*[]float64{
		"scaling.offset": &e.mean, "scaling.scale": &e.scale,
		"data.mean": &e.columns.mean, "data.deviation": &e.columns.deviation, "data.low": &e.columns.low, "data.high": &e.columns.high,
	}
}

// Save writes the model as one safetensors file. The path holds its old content
// or the new, whole, whatever happens.
func (m *Model) Save(path string) error {
	d := description{
		Schema: m.schema, Delays: m.delays, Feedthrough: m.Feedthrough(), Constant: m.constant == 1, KStep: m.kStep,
		TrainingPairs: m.training.pairs, HeldOutPairs: m.heldOut.pairs, BandSteps: map[Mode]int{}, Record: m.record,
	}
	tensors := store.Tensors{}
	for name, v := range m.vectors() {
		tensors[name] = vectorTensor(*v)
	}
	for name, v := range map[string]*mat.Dense{"K": m.k, "K.correction": m.correction, "gram.training": m.training.all, "gram.held_out": m.heldOut.all} {
		if v != nil {
			tensors[name] = matrixTensor(v)
		}
	}
	if m.axes != nil {
		d.Rank, tensors["scaling.axes"] = m.reduced, store.Tensor{Shape: []int{m.states, m.reduced}, Data: m.axes}
	}
	if m.residuals != nil {
		tensors["residuals"] = vectorTensor(m.residuals)
	}
	for mode, c := range m.bands {
		d.BandSteps[mode] = c.typical.RawMatrix().Rows
		tensors["bands."+string(mode)+".typical"], tensors["bands."+string(mode)+".quantiles"] = matrixTensor(c.typical), matrixTensor(c.quantiles)
	}
	for i, p := range m.parts {
		entry, err := p.describe(featurePrefix(i), tensors)
		if err != nil {
			return err
		}
		d.Features = append(d.Features, entry)
	}
	return store.Save(path, modelKind, d, tensors)
}

func featurePrefix(i int) string { return fmt.Sprintf("features.%d.", i) }

// Load reads a model. A file cannot hold Go code, so a dictionary that had
// layers.Func in it needs the same layers again, in their order.
func Load(path string, custom ...layers.Layer) (*Model, error) {
	d, tensors, err := store.Load[description](path, modelKind)
	if err != nil {
		return nil, err
	}
	r := restorer{tensors: tensors, custom: custom}
	m := r.model(d)
	if r.err != nil {
		return nil, fmt.Errorf("%s: %w", path, r.err)
	}
	return m, nil
}

// restorer keeps the first error, after which it returns zero values.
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
	if err == nil && (len(v) == 0 || !kernel.Finite(v)) {
		err = fmt.Errorf("the tensor %q is empty or not finite", name)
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
	b := r.basis(d)
	if r.err != nil {
		return nil
	}
	m := &Model{basis: b, schema: d.Schema, kStep: d.KStep, record: d.Record, bands: map[Mode]*calibration{}}
	m.training = gram{r.matrix("gram.training", b.joined(), b.joined()), b.regressors(), d.TrainingPairs}
	if r.has("gram.held_out") {
		m.heldOut = gram{r.matrix("gram.held_out", b.joined(), b.joined()), b.regressors(), d.HeldOutPairs}
	}
	if r.has("K.correction") {
		m.correction = r.matrix("K.correction", b.regressors(), b.lifted)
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

func (r *restorer) basis(d description) *basis {
	if len(d.Schema.States) == 0 || !(d.Schema.TimeStep > 0) {
		r.fail(errors.New("it has no states or no time step"))
		return nil
	}
	e, err := newEmbedding(d.Schema, Config{Dictionary: Identity{}, Delays: d.Delays, Feedthrough: d.Feedthrough, Rank: d.Rank})
	if r.fail(err); err != nil {
		return nil
	}
	for name, v := range e.vectors() {
		*v = r.values(name, e.rawWidth())
	}
	if slices.Contains(e.scale, 0) {
		r.fail(errors.New("a scale is zero"))
	}
	if d.Rank > 0 {
		if axes := r.values("scaling.axes", e.states, d.Rank); r.err == nil {
			e.setAxes(axes, d.Rank)
		}
	}
	var parts []features
	for i, entry := range d.Features {
		if parts = append(parts, r.features(entry, featurePrefix(i), e.width())); r.err != nil {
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
		f = &gaussians{kernel.Dense(r.values(prefix+"centres", entry.Count, width), entry.Count, width), entry.Width}
	case "fourier":
		f = &waves{r.matrix(prefix+"frequencies", width, entry.Count), r.values(prefix+"phases", entry.Count)}
	default:
		err = fmt.Errorf("it has features of the unknown kind %q", entry.Kind)
	}
	r.fail(err)
	return f
}
