package main

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/store"
	"github.com/koopnode/koopnode/koopman"
)

var matrixFormats = []string{".csv", ".npy"}

// scalingLabel heads the names in scaling.csv, which scaling.npy lacks.
const scalingLabel = "column"

func matrixSheet(m *mat.Dense, columns []string) *sheet {
	return &sheet{names: columns, labels: make([][]string, m.RawMatrix().Rows), values: mat.DenseCopyOf(m).RawMatrix().Data}
}

// matrixSheets returns the tables of the lifted system by name. One that this model lacks is nil.
func matrixSheets(m *koopman.Model) map[string]*sheet {
	a, b, c := m.StateSpace()
	sheets := map[string]*sheet{"A": matrixSheet(a, m.Functions()), "B": nil, "C": matrixSheet(c, m.Functions())}
	states, inputs := m.Schema().Coordinates()
	scaling := m.Scaling()
	sheets["scaling"], sheets["axes"] = &sheet{labelNames: []string{scalingLabel}, names: []string{"offset", "scale"}}, nil
	for j, name := range slices.Concat(states, inputs) {
		sheets["scaling"].add([]string{name}, scaling.Offset[j], scaling.Scale[j])
	}
	if scaling.Axes != nil {
		sheets["axes"] = matrixSheet(scaling.Axes, lift.Numbered("pc", scaling.Axes.RawMatrix().Cols))
	}
	if b != nil {
		sheets["B"] = matrixSheet(b, inputs)
	}
	sheets["Ac"], sheets["Bc"] = nil, nil
	if !m.Schema().Uneven {
		return sheets
	}
	if a, b, err := m.Generator(); err == nil {
		sheets["Ac"] = matrixSheet(a, m.Functions())
		if b != nil {
			sheets["Bc"] = matrixSheet(b, inputs)
		}
	}
	return sheets
}

// exportMatrices claims all its files before it writes one, so that a refusal leaves no mixture of two models.
func exportMatrices(c *console, m *koopman.Model, dir string) error {
	sheets, files := matrixSheets(m), map[string]fileKind{}
	for name, s := range sheets {
		for _, format := range matrixFormats {
			if s != nil {
				files[name+format] = tableFile
			}
		}
	}
	if err := c.claimFolder(dir, files); err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(sheets)) {
		if err := spareData(sheets[name], filepath.Join(dir, name)); err != nil {
			return err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(sheets)) {
		if err := replaceMatrix(c, sheets[name], filepath.Join(dir, name)); err != nil {
			return err
		}
	}
	c.notef("ψ(k+1) = A·ψ(k) + B·u(k) and x = C·ψ, with x and u in the data's units; an entry of ψ that is named after a column holds (value − offset)/scale, by scaling.csv")
	if sheets["Ac"] != nil {
		c.notef("in continuous time, dψ/dt = Ac·ψ + Bc·u")
	} else if m.Schema().Uneven {
		c.notef("warning: no real logarithm reproduces this A, so there is no Ac; A is for a step of %.6g", m.Schema().TimeStep)
	}
	warnOfLinear(c, m, nil, m.Record().Validation.Horizon)
	return nil
}

// spareData refuses to write a sheet over a file that no export made. The user did not
// choose these names, and A.csv or B.npy may well be the data that the model came from.
func spareData(s *sheet, stem string) error {
	if s == nil || isExport(stem) {
		return nil
	}
	for _, format := range matrixFormats {
		path := stem + format
		if len(startOf(path)) > 0 && !hasShapeOf(s, path) {
			return fmt.Errorf("cannot write %s: it exists and is not from an export, so its content would be lost; name another folder, or delete it first", path)
		}
	}
	return nil
}

// hasShapeOf reports whether a file has the header and the rows of a sheet, as
// an earlier export does whose twin in the other format was deleted.
func hasShapeOf(s *sheet, path string) bool {
	npy := filepath.Ext(path) == ".npy"
	own, err := s.encode(npy)
	header, _, _ := bytes.Cut(own, []byte("\n"))
	if err != nil || !bytes.HasPrefix(startOf(path), header[:min(len(header), startBytes)]) {
		return false
	}
	if npy { // its header holds the shape
		return true
	}
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer closeInput(file)
	rows := csv.NewReader(file)
	for range 1 + len(s.labels) {
		if _, err := rows.Read(); err != nil {
			return false
		}
	}
	_, err = rows.Read()
	return errors.Is(err, io.EOF)
}

// replaceMatrix writes a sheet in both formats. For a nil one it removes what
// an earlier export left, and warns of any other file that could pass for it.
func replaceMatrix(c *console, s *sheet, stem string) error {
	exported := s == nil && isExport(stem)
	for _, format := range matrixFormats {
		path := stem + format
		info, err := os.Stat(path)
		switch {
		case s != nil:
			err = s.save(c, path)
		case err != nil:
			continue
		case exported && !c.guard.reads(info):
			err = removeStale(c, path)
		default:
			c.notef("warning: %s is not part of this model, which has no such matrix; it is left as it is", path)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func removeStale(c *console, path string) error {
	if err := os.Remove(path); err != nil {
		return fmt.Errorf("cannot write %s: an earlier model's %s is in the way (%w); delete it, or name another folder", filepath.Dir(path), filepath.Base(path), store.Cause(err))
	}
	c.notef("removed %s, which belonged to an earlier model", path)
	return nil
}

// isExport reports whether stem.csv and stem.npy are a pair as an export writes
// it: the same numbers, to the byte. A user's own B.csv has no such twin.
func isExport(stem string) bool {
	info, err := os.Stat(stem + ".csv")
	if err != nil || info.Size() > largestMatrixFile || !isRegularFile(stem+".npy") {
		return false
	}
	text, err := os.ReadFile(stem + ".csv")
	if err != nil {
		return false
	}
	rows, err := csv.NewReader(bytes.NewReader(text)).ReadAll()
	if err != nil || len(rows) < 2 {
		return false
	}
	if rows[0][0] == scalingLabel && filepath.Base(stem) == "scaling" {
		for i := range rows {
			rows[i] = rows[i][1:]
		}
	}
	s := sheet{names: rows[0], labels: make([][]string, len(rows)-1)}
	for _, cell := range slices.Concat(rows[1:]...) {
		v, err := strconv.ParseFloat(cell, 64)
		if err != nil {
			return false
		}
		s.values = append(s.values, v)
	}
	want, err := s.encode(true)
	info, errTwin := os.Stat(stem + ".npy")
	if err != nil || errTwin != nil || info.Size() != int64(len(want)) {
		return false
	}
	twin, err := os.ReadFile(stem + ".npy")
	return err == nil && bytes.Equal(twin, want)
}

// largestMatrixFile holds the A of the largest dictionary, so that a still larger data file of that name is not read.
const largestMatrixFile = 512 << 20
