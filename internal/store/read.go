package store

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
)

// A file starts with its header's length in 8 bytes, and the header with a brace.
const (
	lengthBytes = 8
	// longestHeader is the limit of the safetensors format.
	longestHeader = 100_000_000
)

// header is what can be known of a file without reading its tensors.
type header struct {
	raw      []byte // the file up to its tensors
	metadata map[string]string
	size     int64 // of the whole file
}

var errForeign = errors.New("not a safetensors file")

func damaged(why string) error {
	return fmt.Errorf("%w (%s); restore it from a copy or make it again", ErrDamaged, why)
}

// readHeader reads no further than the header, and takes no memory for bytes that are not there.
func readHeader(r io.Reader) (h header, err error) {
	var raw bytes.Buffer
	fill := func(length uint64) error {
		_, err := io.CopyN(&raw, r, int64(length)-int64(raw.Len()))
		if errors.Is(err, io.EOF) {
			return damaged("its header does not fit its length")
		}
		return err
	}
	if err := fill(lengthBytes + 1); err != nil {
		return h, err
	}
	length := binary.LittleEndian.Uint64(raw.Bytes())
	if raw.Bytes()[lengthBytes] != '{' || length > longestHeader {
		return h, errForeign
	}
	err = fill(lengthBytes + length)
	h.raw = raw.Bytes()
	if err != nil {
		return h, err
	}
	var named struct {
		Metadata map[string]string `json:"__metadata__"`
	}
	var tensors map[string]struct {
		Offsets [2]int64 `json:"data_offsets"`
	}
	text := h.raw[lengthBytes:]
	if json.Unmarshal(text, &named) != nil || json.Unmarshal(text, &tensors) != nil {
		return h, damaged("its header is malformed")
	}
	h.metadata = named.Metadata
	for _, tensor := range tensors {
		h.size = max(h.size, min(tensor.Offsets[1], MaxBytes))
	}
	h.size += int64(len(h.raw))
	return h, nil
}

// readHeaderOf also requires a file of the kind, in a version that can be read.
func readHeaderOf(kind Kind, r io.Reader) (header, error) {
	h, err := readHeader(r)
	switch format := h.metadata["format"]; {
	case errors.Is(err, errForeign):
		return h, fmt.Errorf("this is not a koopnode %s, or its start is damaged; give the file that koopnode wrote", kind.Name)
	case err != nil:
		return h, err
	case format != prefix+kind.Name:
		return h, fmt.Errorf("this is not a koopnode %s: its format is %q; give the file that koopnode wrote", kind.Name, format)
	}
	switch version, err := strconv.Atoi(h.metadata["format_version"]); {
	case err != nil || version < 1:
		return h, damaged("it has no format version")
	case version > kind.Version:
		return h, fmt.Errorf("%w (format version %d, where this one reads up to %d); upgrade koopnode", ErrNewer, version, kind.Version)
	}
	return h, nil
}

// Read returns a file's bytes for [Decode]. A file of another kind, or of
// another size than its header gives, is refused before its body is read.
// The errors name the path.
func Read(path string, kind Kind) ([]byte, error) {
	raw, err := read(path, kind)
	if cause := Cause(err); errors.As(err, new(*os.PathError)) {
		return nil, fmt.Errorf("%s: %w; check the path", path, cause)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return raw, nil
}

func read(path string, kind Kind) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if info.Size() > MaxBytes {
		return nil, fmt.Errorf("at %d bytes it is over the limit of %d for a %s; check the path", info.Size(), int64(MaxBytes), kind.Name)
	}
	h, err := readHeaderOf(kind, file)
	if err != nil {
		return nil, err
	}
	raw := bytes.NewBuffer(h.raw)
	if info.Mode().IsRegular() { // a pipe tells no size
		if info.Size() != h.size {
			return nil, damaged("its header does not fit its length")
		}
		raw.Grow(int(h.size) - raw.Len() + bytes.MinRead)
	}
	// One byte more lets Decode see that a pipe holds too much.
	_, err = raw.ReadFrom(io.LimitReader(file, h.size-int64(raw.Len())+1))
	return raw.Bytes(), err
}

// KindOf returns the name of the kind that a regular file holds, or "" if
// koopnode did not write it. It reads the header alone, and knows a damaged
// file as long as the entry that names the format is whole.
func KindOf(path string) string {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer func() { _ = file.Close() }() // it was only read
	h, _ := readHeader(file)            // what there is of the header will do
	format := h.metadata["format"]
	if _, rest, found := bytes.Cut(h.raw, []byte(`"format":"`)); found && format == "" {
		format, _, _ = strings.Cut(string(rest), `"`)
	}
	if name, ours := strings.CutPrefix(format, prefix); ours {
		return name
	}
	return ""
}
