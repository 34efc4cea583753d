// Package onnx writes one re-lifted step of a model as an ONNX file, so that the
// model can run where there is no Go.
//
// The file works in float64 and in the data's units, with the scaling, delays and
// limits inside, and uses standard operators only. Its inputs and its output are
//
//	history      batch × (delays + 1) × (states, then inputs), oldest row first
//	next_inputs  batch × inputs, only with feedthrough
//	next         batch × states
//
// docs/onnx.md shows how to forecast with it.
package onnx

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/store"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/odeint"
)

const historyName, nextInputsName, nextName = "history", "next_inputs", "next"

// ErrUnsupported reports a part of a model that has no form in ONNX. The error names the part.
var ErrUnsupported = errors.New("the model cannot be written as ONNX")

// An Export is a model in ONNX's form.
type Export struct {
	// Bytes are the file.
	Bytes []byte
	// Difference is the largest one between the file's step and the model's own, in
	// the data's units, over random histories within the training range.
	Difference float64
	// Notes say where the file is not the model to the last digits.
	Notes []string
}

// An adaptive solver is replaced by equal steps of standInMethod. Their number is
// doubled until the difference is negligible, or is the adaptive solver's own error.
const (
	standInMethod    = odeint.Dopri5
	mostStandInSteps = 64
	// leastGain is far below the 32 by which doubling cuts the error of a method of order 5.
	leastGain = 2
)

// Differences, as shares of the largest value in training.
const (
	negligible = 1e-10
	// wrong is more than rounding can explain, even through an ill-conditioned K.
	wrong = 1e-6
	// unstable is more than even a loose tolerance explains: the stand-in's steps are too long for the field.
	unstable = 0.1
)

// New converts a model. It works the graph through on trial samples, and
// refuses to return one that does not do what the model does.
func New(ctx context.Context, m *koopman.Model) (*Export, error) {
	if m == nil {
		return nil, errors.New("there is no model; fit or load one")
	}
	t, err := newTrial(ctx, m)
	if err != nil {
		return nil, err
	}
	best, err := bestDraft(ctx, m, t)
	if err != nil {
		return nil, err
	}
	if best.adaptive && best.share > unstable {
		return nil, fmt.Errorf("%w: no fixed steps within the limit follow its adaptive solver, as when a field is stiff; fit it with fixed steps (--solver rk4)", ErrUnsupported)
	}
	if !best.adaptive && best.share > wrong {
		return nil, fmt.Errorf("%w: the graph's step differs from the model's by %.2g; forecast with koopnode, or fit with a larger ridge", ErrUnsupported, best.difference)
	}
	return &Export{Bytes: file(best.body, metadata(m)), Difference: best.difference, Notes: best.notes()}, nil
}

// Save writes the file. The path holds its old content or the new, whole, whatever happens.
func (e *Export) Save(path string) error { return store.WriteFile(path, e.Bytes) }

// A draft is a graph, and how far it is from the model.
type draft struct {
	*writer
	difference, share float64
}

// bestDraft doubles the steps that stand in for any adaptive solver, while that gains and the graph has room.
func bestDraft(ctx context.Context, m *koopman.Model, t trial) (draft, error) {
	best, err := draftOf(ctx, m, t, 1)
	if err != nil {
		return best, err
	}
	for steps := 2; best.adaptive && best.share > negligible && steps <= mostStandInSteps; steps *= 2 {
		finer, err := draftOf(ctx, m, t, steps)
		if errors.Is(err, errTooLarge) {
			break
		}
		if err != nil {
			return best, err
		}
		// With very few steps the error need not fall yet, so one failure to gain is not the end.
		if leastGain*finer.share <= best.share {
			best = finer
		} else if steps > 2*best.standInSteps && best.share < wrong {
			break
		}
	}
	return best, nil
}

func draftOf(ctx context.Context, m *koopman.Model, t trial, standInSteps int) (draft, error) {
	w := &writer{graph: &graph{constants: map[string]string{}}, ctx: ctx, flow: dynamics.FlowOf(m), standInSteps: standInSteps}
	w.angles = t.angles
	next, err := w.step(t)
	if err != nil {
		return draft{}, err
	}
	difference, share := t.compare(next)
	return draft{w, difference, share}, nil
}

func (d draft) notes() (notes []string) {
	if d.adaptive {
		notes = append(notes, fmt.Sprintf("the adaptive solver is written as fixed steps of %v, %d for each solve; the measured difference in one step of the model is at most %.2g",
			standInMethod, d.standInSteps, d.difference))
	}
	if d.flow.Closed && d.flow.Delays > 0 {
		notes = append(notes, "this model's K also revises the delayed states, which a history cannot carry on, so only the first step of a longer forecast is koopnode's; "+
			"use the model's matrices, or fit it with the plain K-step")
	}
	if len(d.flow.Angles) > 0 && (d.flow.Field != nil || dynamics.Circles(d.flow.Map) == nil) {
		notes = append(notes, "a history holds each angle on its circle, while this model's forecast lets the cosine and the sine stray from it, "+
			"so the two agree in the first step and then part by about the model's own error")
	}
	return notes
}

// metadata lets a program find the columns without the model's own file.
func metadata(m *koopman.Model) [][2]string {
	schema := m.Schema()
	list := func(names []string) string {
		text, _ := json.Marshal(append([]string{}, names...)) // strings always have a JSON form
		return string(text)
	}
	return [][2]string{
		{"states", list(schema.States)}, {"inputs", list(schema.Inputs)}, {"delays", strconv.Itoa(m.Delays())},
		{"time_step", strconv.FormatFloat(schema.TimeStep, 'g', -1, 64)}, {"time_unit", schema.TimeUnit},
	}
}
