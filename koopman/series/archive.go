package series

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
	"github.com/koopnode/koopnode/koopman/series/internal/npy"
	"github.com/koopnode/koopnode/koopman/series/internal/workbook"
)

var errArchive = errors.New("is a damaged or cut .npz, .xlsx or .zip file; copy or save it again")

// readArchive reads a workbook, a .npz file, or a zip file that holds one file of data.
func (r *request) readArchive(in io.Reader, budget *limit.Budget, layers int) (*Set, error) {
	data, err := whole(in, func(data []byte) ([]byte, error) { return data, nil })
	if err != nil {
		return nil, err
	}
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, errArchive
	}
	if len(archive.File) > limit.Arrays {
		return nil, fmt.Errorf("has more than the limit of %d arrays; save equal trajectories as one 3-D array", limit.Arrays)
	}
	var files []*zip.File
	for _, f := range archive.File {
		// Package zip fails any file that expands past the size that it declares.
		if err := budget.Spend(f.UncompressedSize64); err != nil {
			return nil, err
		}
		if !f.FileInfo().IsDir() && !strings.HasPrefix(f.FileInfo().Name(), ".") {
			files = append(files, f)
		}
	}
	has := func(suffix string) bool {
		return slices.ContainsFunc(files, func(f *zip.File) bool { return strings.HasSuffix(f.Name, suffix) })
	}
	switch {
	case has("workbook.xml"):
		r.format = formatWorkbook
		return r.readWorkbook(data, archive, budget)
	case has("content.xml"):
		return nil, errors.New("is an OpenDocument spreadsheet; save it as .xlsx or CSV")
	case has("data.pkl"):
		return nil, errors.New("is a PyTorch file, whose pickles are never loaded; save the tensor with numpy.save")
	case has(".npy"):
		r.format = formatNPZ
		return r.readNPZ(files)
	case len(files) != 1:
		return nil, fmt.Errorf("is a zip archive of %s, not .npz or .xlsx; unpack it, or save it as CSV", count(len(files), "file"))
	}
	member, err := files[0].Open()
	if err != nil {
		return nil, errArchive
	}
	defer member.Close() //nolint:errcheck // it lies in memory
	s, err := r.readStream(member, budget, layers)
	if errors.Is(err, zip.ErrChecksum) || errors.Is(err, zip.ErrFormat) {
		return nil, errArchive
	}
	return s, err
}

func (r *request) readNPZ(files []*zip.File) (*Set, error) {
	var vs variables
	for _, f := range files {
		name, ok := strings.CutSuffix(f.Name, ".npy")
		if !ok {
			continue
		}
		member, err := f.Open()
		if err != nil {
			return nil, errArchive
		}
		v := ndarray.Variable{Name: name}
		if a, err := npy.Read(member); err != nil {
			v.Err = err
		} else {
			v.Arrays, v.Unit, v.IsTime = []ndarray.Array{a}, a.Unit, a.Unit != ""
		}
		if _, err := io.Copy(io.Discard, member); errors.Join(err, member.Close()) != nil {
			return nil, errArchive
		}
		vs = append(vs, v)
	}
	return r.readVariables(vs)
}

func (r *request) readWorkbook(data []byte, archive *zip.Reader, budget *limit.Budget) (s *Set, err error) {
	book, err := workbook.Open(data, archive, budget)
	if err != nil {
		return nil, err
	}
	defer book.Close()
	names := []string{r.Variable}
	if r.Variable == "" {
		if names, err = book.SheetsWithNumbers(); err != nil {
			return nil, err
		}
	}
	switch {
	case len(names) == 0:
		return nil, r.noRows(0)
	case len(names) > 1:
		return nil, fmt.Errorf("has several sheets of numbers (%s); choose one with --variable", list(names))
	case !slices.ContainsFunc(book.Sheets(), func(name string) bool { return strings.EqualFold(name, names[0]) }):
		return nil, fmt.Errorf("no sheet %s; give --variable one of %s", show(names[0]), list(book.Sheets()))
	}
	sheet, err := book.Sheet(names[0], r.Skip)
	if err != nil {
		return nil, err
	}
	return r.newTable(sheet, 0, "row").read()
}
