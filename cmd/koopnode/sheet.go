package main

import (
	"bytes"
	"cmp"
	"path/filepath"
	"slices"
	"strings"

	"github.com/koopnode/koopnode/internal/store"
	"github.com/koopnode/koopnode/koopman/series"
)

// sheet is a table of numbers whose rows have labels. A .npy file takes the numbers alone.
type sheet struct {
	labelNames, names []string
	labels            [][]string
	values            []float64
	// array, unless nil, is what a .npy file takes in their place.
	array []complex128
	shape []int
}

func (s *sheet) add(labels []string, values ...float64) {
	s.labels, s.values = append(s.labels, labels), append(s.values, values...)
}

func (s *sheet) encode(npy bool) ([]byte, error) {
	var b bytes.Buffer
	if npy && s.array != nil {
		err := series.WriteComplexNPY(&b, s.shape, s.array)
		return b.Bytes(), err
	}
	if npy {
		err := series.WriteNPY(&b, []int{len(s.labels), len(s.names)}, s.values)
		return b.Bytes(), err
	}
	out := series.NewCSVWriter(&b)
	err := out.Write(slices.Concat(s.labelNames, s.names))
	for i, labels := range s.labels {
		err = cmp.Or(err, out.Write(labels, s.values[i*len(s.names):][:len(s.names)]...))
	}
	err = cmp.Or(err, out.Flush())
	return b.Bytes(), err
}

func (s *sheet) save(c *console, path string) error {
	raw, err := s.encode(strings.EqualFold(filepath.Ext(path), ".npy"))
	if err == nil {
		err = store.WriteFile(path, raw)
	}
	if err == nil {
		c.notef("wrote %s", path)
	}
	return err
}
