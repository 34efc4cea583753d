package koopman

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/lookahead"
	"github.com/koopnode/koopnode/internal/score"
	"github.com/koopnode/koopnode/internal/store"
	"github.com/koopnode/koopnode/layers"
)

// newestModel is the latest format that is read. docs/model-format.md specifies the file.
var newestModel = store.Kind{Name: "model", Version: 2}

// The reasons for which a file is refused, for [errors.Is].
var (
	ErrDamaged = store.ErrDamaged
	ErrNewer   = store.ErrNewer
)

type description struct {
	Schema Schema `json:"data"`
	lift.Form
	KStep         KStep           `json:"k_step"`
	Trained       bool            `json:"trained_readout,omitempty"`
	Closed        bool            `json:"closed,omitempty"`
	LookAhead     *lookAheadEntry `json:"look_ahead,omitempty"`
	Substep       float64         `json:"field_substep,omitempty"`
	Members       int             `json:"members,omitempty"`
	TrainingPairs float64         `json:"training_pairs"`
	HeldOutPairs  float64         `json:"held_out_pairs,omitempty"`
	BandSteps     map[Mode]int    `json:"band_steps,omitempty"`
	Record        Record          `json:"record"`
}

// lookAheadEntry describes a derived linear model, whose tensors' names start with lookAheadPrefix.
type lookAheadEntry struct {
	lookahead.Plan
	TrainingPairs float64 `json:"training_pairs"`
	HeldOutPairs  float64 `json:"held_out_pairs,omitempty"`
}

const lookAheadPrefix = "linear."

// kind returns the oldest format that holds the model, so that as many releases as possible open it.
func (d description) kind() store.Kind {
	newKind := d.Complex || d.Schema.Uneven || len(d.Schema.Angles) > 0
	projected := slices.ContainsFunc(d.Features, func(e lift.Entry) bool { return e.Kind == "projected" })
	if projected || len(d.Driven) > 0 || d.Trained || d.Closed || d.LookAhead != nil || newKind {
		return store.Kind{Name: newestModel.Name, Version: 2}
	}
	return store.Kind{Name: newestModel.Name, Version: 1}
}

// Save writes the model as one safetensors file. The path holds its old content
// or the new, whole, whatever happens.
func (m *Model) Save(path string) error {
	flow, tensors := m.flow(), store.Tensors{}
	form, err := flow.Describe(tensors)
	if err != nil {
		return err
	}
	d := description{
		Schema: m.schema, Form: form, KStep: m.KStep(), Trained: flow.Trained, Closed: flow.Closed,
		TrainingPairs: flow.Training.Pairs, HeldOutPairs: flow.HeldOut.Pairs, BandSteps: map[Mode]int{}, Record: m.record,
	}
	addOperator(tensors, "", flow)
	if m.recipe != nil {
		d.LookAhead = &lookAheadEntry{m.recipe.Plan, m.linear.Training.Pairs, m.linear.HeldOut.Pairs}
		addOperator(tensors, lookAheadPrefix, m.linear)
		if err := m.recipe.Describe(m.linear, lookAheadPrefix, tensors); err != nil {
			return err
		}
	}
	if flow.Field != nil {
		d.Substep, tensors["field.rates"] = flow.Field.Substep, lift.MatrixTensor(flow.Field.Rates)
	}
	if flow.Spread != nil {
		d.Members, tensors["spread"] = flow.Spread.RawMatrix().Cols/flow.Reduced, lift.MatrixTensor(flow.Spread)
	}
	if m.residuals != nil {
		tensors["residuals"] = lift.VectorTensor(m.residuals)
	}
	for mode, b := range m.bands {
		d.BandSteps[mode] = b.Typical.RawMatrix().Rows
		tensors["bands."+string(mode)+".typical"] = lift.MatrixTensor(b.Typical)
		tensors["bands."+string(mode)+".quantiles"] = lift.MatrixTensor(b.Quantiles)
	}
	return store.Save(path, d.kind(), d, tensors)
}

func addOperator(tensors store.Tensors, prefix string, o *dynamics.Operator) {
	for name, v := range map[string]*mat.Dense{"K": o.K, "gram.training": o.Training.All, "gram.held_out": o.HeldOut.All} {
		if v != nil {
			tensors[prefix+name] = lift.MatrixTensor(v)
		}
	}
}

// Load reads a model. A file cannot hold Go code, so a dictionary that had
// layers.Func in it needs the same layers again, in their order.
func Load(path string, custom ...layers.Layer) (*Model, error) {
	d, tensors, err := store.Load[description](path, newestModel)
	if err != nil {
		return nil, err
	}
	r := &lift.Restorer{Tensors: tensors, Custom: custom}
	m := d.restore(r)
	if r.Err != nil {
		return nil, fmt.Errorf("%s: %w", path, r.Err)
	}
	return m, nil
}

func (d description) restore(r *lift.Restorer) *Model {
	r.Fail(d.check(r.Tensors))
	if r.Err != nil {
		return nil
	}
	states, inputs := d.Schema.Coordinates()
	lifting := r.Map(d.Form, len(states), len(inputs))
	if r.Err != nil {
		return nil
	}
	lifting.Angles, _ = d.Schema.angles().Split(len(d.Schema.States))
	flow := dynamics.Operator{Map: lifting, KStep: d.KStep.internal(), Trained: d.Trained, Closed: d.Closed}
	flow.Training.Pairs, flow.HeldOut.Pairs = d.TrainingPairs, d.HeldOutPairs
	flow.Field = restoreField(r, lifting, d.Substep)
	if d.Members != 0 {
		flow.Spread = r.Matrix("spread", flow.Regressors(), d.Members*flow.Reduced)
	}
	restored := restoreOperator(r, "", flow)
	if r.Err != nil {
		return nil
	}
	m, err := Model{schema: d.Schema}.withFlow(restored)
	r.Fail(err)
	if r.Err == nil && d.LookAhead != nil {
		m.recipe, m.linear = d.LookAhead.restore(r, restored)
	}
	if r.Err != nil {
		return nil
	}
	m.record, m.bands = d.Record, map[Mode]*score.Bands{}
	if r.Has("residuals") {
		m.residuals = r.Values("residuals", m.linear.Eigenvalues())
	}
	for mode, steps := range d.BandSteps {
		prefix := "bands." + string(mode)
		m.bands[mode] = &score.Bands{Typical: r.Matrix(prefix+".typical", steps, flow.Measured()), Quantiles: r.Matrix(prefix+".quantiles", steps, len(score.Levels))}
	}
	return m
}

func (e lookAheadEntry) restore(r *lift.Restorer, flow *dynamics.Operator) (*lookahead.Recipe, *dynamics.Operator) {
	recipe, lifting := lookahead.Restore(r, e.Plan, flow, lookAheadPrefix)
	if r.Err != nil {
		return nil, nil
	}
	linear := dynamics.Operator{Map: lifting, KStep: dynamics.KStep{Ridge: lookahead.Ridge * e.TrainingPairs, Stable: e.Stable}}
	linear.Training.Pairs, linear.HeldOut.Pairs = e.TrainingPairs, e.HeldOutPairs
	return recipe, restoreOperator(r, lookAheadPrefix, linear)
}

// restoreOperator is the inverse of addOperator, for an operator that has all but its matrices.
func restoreOperator(r *lift.Restorer, prefix string, o dynamics.Operator) *dynamics.Operator {
	o.Training.All, o.Training.Regressors = r.Matrix(prefix+"gram.training", o.Joined(), o.Joined()), o.Regressors()
	if r.Has(prefix + "gram.held_out") {
		o.HeldOut.All, o.HeldOut.Regressors = r.Matrix(prefix+"gram.held_out", o.Joined(), o.Joined()), o.Regressors()
	}
	if o.Training.Pairs < 1 || o.HeldOut.All != nil && o.HeldOut.Pairs < 1 {
		r.Fail(errors.New("it has no count of pairs"))
	}
	return o.WithK(r.Matrix(prefix+"K", o.Regressors(), o.Size))
}

func (d description) check(tensors store.Tensors) error {
	for name, t := range tensors {
		if !kernel.Finite(t.Data) {
			return fmt.Errorf("the tensor %q is not finite", name)
		}
	}
	switch s := d.Schema; {
	case len(s.States) == 0 || s.TimeStep <= 0:
		return errors.New("it has no states or no time step")
	case len(s.Units) != 0 && len(s.Units) != len(s.States)+len(s.Inputs):
		return errors.New("its units do not match its columns")
	case d.Closed && len(d.Features)+len(d.Driven) > 0:
		return errors.New("it is marked closed, but has features")
	}
	return cmp.Or(d.Schema.checkKinds(), d.KStep.Check())
}
