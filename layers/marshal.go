package layers

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"

	"github.com/koopnode/koopnode/odeint"
)

// ErrCustom reports a layer that is the caller's code, and so has no description.
var ErrCustom = errors.New("the layer is custom code")

const (
	maxDepth = 64
	maxJSON  = 1 << 20
)

// description is the JSON form of every layer of this package.
type description struct {
	Type       string          `json:"type"`
	Outputs    int             `json:"outputs,omitzero"`
	Activation Activation      `json:"activation,omitzero"`
	NoBias     bool            `json:"no_bias,omitzero"`
	Time       bool            `json:"time,omitzero"`
	Init       Initializer     `json:"init,omitzero"`
	BiasInit   Initializer     `json:"bias_init,omitzero"`
	Count      int             `json:"count,omitzero"`
	Duration   float64         `json:"duration,omitzero"`
	Augment    int             `json:"augment,omitzero"`
	Kinetic    float64         `json:"kinetic,omitzero"`
	Settings   odeint.Settings `json:"settings,omitzero"`
	Layers     []description   `json:"layers,omitempty"`
}

// Marshal describes an architecture in JSON. If any part of it is not a layer
// of this package, or is a [Func], the error wraps [ErrCustom].
func Marshal(layer Layer) ([]byte, error) {
	d, err := describe(layer, 0)
	if err != nil {
		return nil, fmt.Errorf("layers: cannot describe the architecture: %w", err)
	}
	return json.Marshal(d)
}

func describe(layer Layer, depth int) (d description, err error) {
	if depth > maxDepth {
		return d, fmt.Errorf("layers are nested more than %d deep", maxDepth)
	}
	var inner []Layer
	switch l := layer.(type) {
	case nil:
		return d, errors.New("a layer is nil")
	case invalid:
		return d, l.err
	case *Dense, *Activation, *Sequential, *Residual, *Repeat, *ODE:
		if pointer := reflect.ValueOf(l); !pointer.IsNil() {
			return describe(pointer.Elem().Interface().(Layer), depth)
		}
		return describe(nil, depth)
	case Dense:
		d = description{Type: "dense", Outputs: l.Outputs, Activation: l.Activation, NoBias: l.NoBias, Time: l.Time, Init: l.Init, BiasInit: l.BiasInit}
	case Activation:
		d = description{Type: "activation", Activation: l}
	case Sequential:
		d, inner = description{Type: "sequential"}, l
	case Residual:
		d, inner = description{Type: "residual"}, []Layer{l.Layer}
	case Repeat:
		d, inner = description{Type: "repeat", Count: l.Count}, []Layer{l.Layer}
	case ODE:
		if l.Settings.Norm != nil {
			return d, fmt.Errorf("%w (an ODE's Norm): save the weights alone, and build the layer again in code", ErrCustom)
		}
		d, inner = description{Type: "ode", Duration: l.Duration, Augment: l.Augment, Kinetic: l.Kinetic, Settings: l.Settings}, []Layer{l.Field}
	default:
		return d, fmt.Errorf("%w (%T): save the weights alone, and build the layer again in code", ErrCustom, layer)
	}
	d.Layers = make([]description, len(inner))
	for i, l := range inner {
		if d.Layers[i], err = describe(l, depth+1); err != nil {
			return d, err
		}
	}
	return d, nil
}

// Unmarshal returns the architecture that [Marshal] described. [New] checks its sizes.
func Unmarshal(text []byte) (Layer, error) {
	layer, err := unmarshal(text)
	if err != nil {
		return nil, fmt.Errorf("layers: cannot read the architecture: %w", err)
	}
	return layer, nil
}

func unmarshal(text []byte) (Layer, error) {
	if len(text) > maxJSON {
		return nil, fmt.Errorf("it has %d bytes, and the limit is %d", len(text), maxJSON)
	}
	var d description
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&d); err != nil {
		return nil, err
	}
	if len(bytes.TrimSpace(text[decoder.InputOffset():])) > 0 {
		return nil, errors.New("there is text after its end")
	}
	return d.layer(0)
}

func (d description) layer(depth int) (_ Layer, err error) {
	if depth > maxDepth {
		return nil, fmt.Errorf("layers are nested more than %d deep", maxDepth)
	}
	inner := make(Sequential, len(d.Layers))
	for i, part := range d.Layers {
		if inner[i], err = part.layer(depth + 1); err != nil {
			return nil, err
		}
	}
	switch {
	case d.Type == "sequential":
		return inner, nil
	case d.Type == "dense" && len(inner) == 0:
		return Dense{Outputs: d.Outputs, Activation: d.Activation, NoBias: d.NoBias, Time: d.Time, Init: d.Init, BiasInit: d.BiasInit}, nil
	case d.Type == "activation" && len(inner) == 0:
		return d.Activation, nil
	case d.Type == "residual" && len(inner) == 1:
		return Residual{inner[0]}, nil
	case d.Type == "repeat" && len(inner) == 1:
		return Repeat{inner[0], d.Count}, nil
	case d.Type == "ode" && len(inner) == 1:
		return ODE{Field: inner[0], Duration: d.Duration, Augment: d.Augment, Kinetic: d.Kinetic, Settings: d.Settings}, nil
	}
	return nil, fmt.Errorf("there is no layer of type %q with %d inner layers; a newer koopnode may have written it", d.Type, len(inner))
}
