package layers

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
)

// An Initializer draws a parameter's first values. The zero value is uniform in
// ±1/√inputs, as in PyTorch. A parameter's inputs are its first length, and its
// outputs its last.
type Initializer struct {
	kind  string
	scale float64
}

// Uniform draws uniformly from ±bound.
func Uniform(bound float64) Initializer { return Initializer{"uniform", bound} }

// Normal draws from a normal distribution with mean zero.
func Normal(deviation float64) Initializer { return Initializer{"normal", deviation} }

// Fill sets every element to value.
func Fill(value float64) Initializer { return Initializer{"fill", value} }

// Glorot draws uniformly from ±gain·√(6/(inputs + outputs)).
func Glorot(gain float64) Initializer { return Initializer{"glorot", gain} }

// He draws from a normal distribution of deviation gain·√(2/inputs).
func He(gain float64) Initializer { return Initializer{"he", gain} }

// forShape settles a scale that depends on the shape.
func (i Initializer) forShape(shape []int) Initializer {
	inputs, outputs := 1.0, 1.0
	if len(shape) > 0 {
		inputs, outputs = float64(shape[0]), float64(shape[len(shape)-1])
	}
	switch i.kind {
	case "":
		return Uniform(1 / math.Sqrt(inputs))
	case "glorot":
		return Uniform(i.scale * math.Sqrt(6/(inputs+outputs)))
	case "he":
		return Normal(i.scale * math.Sqrt(2/inputs))
	}
	return i
}

func (i Initializer) fill(values []float64, shape []int, random *rand.Rand) {
	i = i.forShape(shape)
	for j := range values {
		switch i.kind {
		case "uniform":
			values[j] = i.scale * (2*random.Float64() - 1)
		case "normal":
			values[j] = i.scale * random.NormFloat64()
		default:
			values[j] = i.scale
		}
	}
}

func (i Initializer) check() error {
	if !(math.Abs(i.scale) < 1e300) || i.scale < 0 && i.kind != "fill" {
		return fmt.Errorf("the initializer %s has the scale %g: it must be finite and not negative", i.kind, i.scale)
	}
	return nil
}

// MarshalText implements [encoding.TextMarshaler]. The text is like
// "normal 0.1", or empty for the zero value.
func (i Initializer) MarshalText() ([]byte, error) {
	if i.kind == "" {
		return nil, nil
	}
	return fmt.Appendf(nil, "%s %v", i.kind, i.scale), i.check()
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (i *Initializer) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*i = Initializer{}
		return nil
	}
	kind, number, _ := strings.Cut(string(text), " ")
	scale, err := strconv.ParseFloat(number, 64)
	switch kind {
	case "uniform", "normal", "fill", "glorot", "he":
		if err == nil {
			*i = Initializer{kind, scale}
			return i.check()
		}
	}
	return fmt.Errorf("unknown initializer %q: use uniform, normal, fill, glorot or he, a space and a number", text)
}
