package koopman

import (
	"encoding/json"
	"fmt"

	"gonum.org/v1/gonum/mat"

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
	for name, v := range map[string]*mat.Dense{"K": m.k, "gram.training": m.training.all, "gram.held_out": m.heldOut.all} {
		if v != nil {
			tensors[name] = matrixTensor(v)
		}
	}
	if m.axes != nil {
		d.Rank, tensors["scaling.axes"] = m.reduced, store.Tensor{Shape: []int{m.states, m.reduced}, Data: m.axes}
	}
	if m.limits != nil {
		tensors["scaling.limits"] = store.Tensor{Shape: []int{2, m.states}, Data: m.limits}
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
