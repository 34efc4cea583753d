// Package store is the container of everything koopnode saves: a safetensors
// file of float64 tensors whose metadata holds a kind, a format version, a JSON
// description and a checksum. docs/model-format.md specifies it.
package store

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/nlpodyssey/safetensors"
)

// Kind is what a file holds, and the newest version of its format.
type Kind struct {
	Name    string
	Version int
}

// Tensor is a row-major array.
type Tensor struct {
	Shape []int
	Data  []float64
}

// Tensors maps names to arrays.
type Tensors map[string]Tensor

// Get returns the values of a tensor that must have the given shape.
func (t Tensors) Get(name string, shape ...int) ([]float64, error) {
	v, ok := t[name]
	if !ok {
		return nil, fmt.Errorf("the tensor %q is missing", name)
	}
	if !slices.Equal(v.Shape, shape) {
		return nil, fmt.Errorf("the tensor %q has shape %v where %v is needed", name, v.Shape, shape)
	}
	return v.Data, nil
}

// The reasons for which a file is refused.
var (
	ErrDamaged = errors.New("the file is cut short or damaged")
	ErrNewer   = errors.New("the file was written by a newer koopnode")
)

// MaxBytes is the size of the largest file that is opened.
const MaxBytes = 2 << 30

const prefix = "koopnode-"

// Encode returns the bytes of a file.
func Encode[D any](kind Kind, description D, tensors Tensors) ([]byte, error) {
	text, err := json.Marshal(description)
	if err != nil {
		return nil, err
	}
	views := map[string]safetensors.TensorView{}
	for name, t := range tensors {
		shape := make([]uint64, len(t.Shape))
		for i, n := range t.Shape {
			shape[i] = uint64(n)
		}
		raw := make([]byte, 0, 8*len(t.Data))
		for _, v := range t.Data {
			raw = binary.LittleEndian.AppendUint64(raw, math.Float64bits(v))
		}
		if views[name], err = safetensors.NewTensorView(safetensors.F64, shape, raw); err != nil {
			return nil, fmt.Errorf("tensor %q: %w", name, err)
		}
	}
	meta := map[string]string{"format": prefix + kind.Name, "format_version": strconv.Itoa(kind.Version), "description": string(text)}
	meta["sha256"] = checksum(meta["description"], views)
	return safetensors.Serialize(views, meta)
}

func checksum(description string, views map[string]safetensors.TensorView) string {
	content := []byte(description)
	for _, name := range slices.Sorted(maps.Keys(views)) {
		content = fmt.Appendf(content, "\n%s %v\n", name, views[name].Shape())
		content = append(content, views[name].Data()...)
	}
	return fmt.Sprintf("%x", sha256.Sum256(content))
}

// Decode checks and unpacks the bytes of a file.
func Decode[D any](kind Kind, raw []byte) (description D, tensors Tensors, err error) {
	defer func() {
		if recover() != nil { // the safetensors reader trusts some of its header
			err = damaged("its header is malformed")
		}
	}()
	h, err := readHeaderOf(kind, bytes.NewReader(raw))
	if err != nil {
		return description, nil, err
	}
	if h.size != int64(len(raw)) {
		return description, nil, damaged("its header does not fit its length")
	}
	meta := h.metadata
	file, err := safetensors.Deserialize(raw)
	if err != nil {
		return description, nil, damaged(err.Error())
	}
	views := map[string]safetensors.TensorView{}
	tensors = Tensors{}
	for _, named := range file.Tensors() {
		if named.TensorView.DType() != safetensors.F64 {
			return description, nil, damaged("a tensor is not float64")
		}
		views[named.Name], tensors[named.Name] = named.TensorView, decodeTensor(named.TensorView)
	}
	if checksum(meta["description"], views) != meta["sha256"] {
		return description, nil, damaged("its checksum does not match")
	}
	if err := json.Unmarshal([]byte(meta["description"]), &description); err != nil {
		return description, nil, damaged(err.Error())
	}
	return description, tensors, nil
}

func decodeTensor(view safetensors.TensorView) Tensor {
	t := Tensor{Data: make([]float64, len(view.Data())/8)}
	for _, n := range view.Shape() {
		t.Shape = append(t.Shape, int(n))
	}
	for i := range t.Data {
		t.Data[i] = math.Float64frombits(binary.LittleEndian.Uint64(view.Data()[8*i:]))
	}
	return t
}

// Save encodes a file and writes it atomically.
func Save[D any](path string, kind Kind, description D, tensors Tensors) error {
	raw, err := Encode(kind, description, tensors)
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return WriteFile(path, raw)
}

// Load reads and decodes a file. Its errors name the path.
func Load[D any](path string, kind Kind) (description D, tensors Tensors, err error) {
	raw, err := Read(path, kind)
	if err != nil {
		return description, nil, err
	}
	if description, tensors, err = Decode[D](kind, raw); err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return description, tensors, err
}
