package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/koopnode/koopnode/koopman"
)

type infoCommand struct {
	Model string `arg:"" help:"A model file."`
	JSON  bool   `help:"Print one JSON object."`
}

type modelInfo struct {
	koopman.Schema
	Dictionary  string             `json:"dictionary"`
	Parameters  int                `json:"parameters"`
	Functions   int                `json:"functions"`
	LookAhead   int                `json:"look_ahead"`
	Rank        int                `json:"rank"`
	Delays      int                `json:"delays"`
	Feedthrough bool               `json:"feedthrough"`
	KStep       koopman.KStep      `json:"k_step"`
	Paths       []string           `json:"paths,omitempty"`
	Loss        string             `json:"loss,omitempty"`
	Iterations  int                `json:"iterations"`
	Best        int                `json:"best_iteration"`
	Validation  koopman.Validation `json:"validation,omitzero"`
	Notes       []string           `json:"notes,omitempty"`
}

func describeModel(m *koopman.Model) modelInfo {
	r := m.Record()
	rank, _ := m.Rank()
	return modelInfo{
		m.Schema(), cmp.Or(r.Dictionary, "unnamed"), m.Parameters(), len(m.Functions()), m.LookAheadSteps(), rank, m.Delays(), m.Feedthrough(),
		m.KStep(), m.Paths(), r.Loss, r.Iterations, r.Best, r.Validation, r.Notes,
	}
}

func (i *infoCommand) Run(c *console) error {
	model, err := koopman.Load(i.Model)
	if err != nil {
		return err
	}
	d := describeModel(model)
	if i.JSON {
		return printJSON(c.out, d)
	}
	var t table
	t.row("states", shortList(d.States))
	if len(d.Inputs) > 0 {
		t.row("inputs", shortList(d.Inputs))
		t.row("feedthrough", d.Feedthrough)
	}
	t.row("time step", strings.TrimSpace(fmt.Sprintf("%g %s", d.TimeStep, d.TimeUnit)))
	describeKinds(&t, model)
	t.row("delays", d.Delays)
	functions := fmt.Sprintf("%s, of effective rank %d", counted(d.Functions, "function"), d.Rank)
	if d.LookAhead > 0 {
		t.row("dictionary", d.Dictionary)
		t.row("linear model", "looks "+counted(d.LookAhead, "step")+" ahead: "+functions)
	} else {
		t.row("dictionary", d.Dictionary+": "+functions)
	}
	t.row("parameters", d.Parameters)
	for _, path := range slices.Compact(slices.Clone(d.Paths)) { // an ensemble's members all run alike
		t.row("network", path)
	}
	step := fmt.Sprintf("%s, ridge %.3g", cmp.Or(d.KStep.Method, koopman.LeastSquares), d.KStep.Ridge)
	if d.KStep.Rank > 0 {
		step += fmt.Sprintf(", truncated to %d", d.KStep.Rank)
	}
	if d.KStep.Stable {
		step += ", stable"
	}
	t.row("K-step", step)
	if d.Iterations > 0 {
		t.row("training", fmt.Sprintf("%s loss, weights of iteration %d of %d", d.Loss, d.Best, d.Iterations))
	}
	for _, note := range d.Notes {
		t.row("note", note)
	}
	return cmp.Or(t.print(c.out), validationTable(model.Record()).print(c.out))
}

// describeKinds adds a row for uneven time, angles, complex values and frames, where the model has them.
func describeKinds(t *table, m *koopman.Model) {
	s := m.Schema()
	if _, continuous := m.Field(); continuous {
		t.row("times", "any: the model is a vector field, and the step above is the typical one")
	} else if s.Uneven {
		t.row("times", "any: the model goes by the step above, and interpolates")
	}
	for _, a := range s.Angles {
		t.row("angle", fmt.Sprintf("%s, from %.6g to %.6g", slices.Concat(s.States, s.Inputs)[a.Column], a.Start, a.Start+a.Period))
	}
	if len(s.Complex) > 0 {
		t.row("complex", counted(len(s.Complex), "pair")+" of columns")
	}
	if s.Frame != nil {
		t.row("frames", strings.ReplaceAll(strings.Trim(fmt.Sprint(s.Frame), "[]"), " ", " x "))
	}
}
