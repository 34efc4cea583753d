package main

import (
	"fmt"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/onnx"
)

type exportCommand struct {
	Model          string   `arg:"" help:"A model file."`
	Files          []string `arg:"" optional:"" name:"file" help:"The states for --eigenfunctions, --principal and --lifted."`
	Matrices       string   `placeholder:"DIR" writes:"folder" help:"Write the lifted system's A, B and C and their scaling there, each as .csv and .npy."`
	Modes          string   `placeholder:"OUT" writes:"table" help:"Write each mode's real and imaginary parts (.csv or .npy). Of frames, a .npy file holds complex pictures."`
	Eigenfunctions string   `placeholder:"OUT" writes:"table" help:"Write the eigenfunctions' values at each row of the files (.csv or .npy)."`
	Principal      string   `placeholder:"OUT" writes:"table" help:"Write the attractor, isostable and phase of each row of the files (.csv or .npy)."`
	Lifted         string   `placeholder:"OUT" writes:"table" help:"Write the lifted state at each row of the files (.csv or .npy)."`
	Pseudospectrum string   `placeholder:"OUT" writes:"table" help:"Write re, im and the least residual on a grid over ±1.2 (.csv or .npy)."`
	ONNX           string   `name:"onnx" placeholder:"OUT" writes:"onnx" help:"Write one re-lifted step, in the data's units, as an ONNX file."`
	Grid           int      `default:"41" placeholder:"N" needs:"grid" help:"Points along each side of that grid (default 41)."`
	holdFlags
	dataFlags
}

func (e *exportCommand) Run(c *console) error {
	switch {
	case e.Matrices+e.Modes+e.Eigenfunctions+e.Principal+e.Lifted+e.Pseudospectrum+e.ONNX == "":
		return usagef("say what to export: --matrices, --modes, --eigenfunctions, --principal, --lifted, --pseudospectrum or --onnx")
	case e.Eigenfunctions+e.Principal+e.Lifted != "" && len(e.Files) == 0:
		return usagef("--eigenfunctions, --principal and --lifted need a file of states after the model")
	case e.Grid < 2 || e.Grid > 1001:
		return usagef("--grid is %d; give from 2 to 1001", e.Grid)
	}
	c.require("held", e.Principal != "", "no --principal is written")
	c.require("grid", e.Pseudospectrum != "", "no --pseudospectrum is written")
	if e.Eigenfunctions+e.Principal+e.Lifted == "" && len(e.Files) > 0 {
		c.notef("note: %s is ignored, since only --eigenfunctions, --principal and --lifted read data", shortList(e.Files))
		e.Files = nil
	}
	c.require("files", len(e.Files) > 0, "no data file is read")
	return e.withModelAndData(c, e.Model, e.Files, func(m *koopman.Model, data dataset) error {
		if e.ONNX != "" {
			if err := exportONNX(c, m, e.ONNX); err != nil {
				return err
			}
		}
		if e.Matrices != "" {
			if err := exportMatrices(c, m, e.Matrices); err != nil {
				return err
			}
		}
		for _, item := range []struct {
			path string
			make func() (*sheet, error)
		}{
			{e.Modes, func() (*sheet, error) { return modeSheet(m) }},
			{e.Eigenfunctions, func() (*sheet, error) { return eigenfunctionSheet(c, m, data) }},
			{e.Principal, func() (*sheet, error) { return e.principalSheet(c, m, data) }},
			{e.Lifted, func() (*sheet, error) {
				return sampleSheet(m, data, m.Functions(), func(rows *mat.Dense) (*mat.Dense, error) { return m.Lift(c.ctx, rows) })
			}},
			{e.Pseudospectrum, func() (*sheet, error) { return pseudospectrumSheet(c, m, e.Grid) }},
		} {
			if item.path == "" {
				continue
			}
			s, err := item.make()
			if err == nil {
				err = s.save(c, item.path)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func exportONNX(c *console, m *koopman.Model, path string) error {
	export, err := onnx.New(c.ctx, m)
	if err == nil {
		err = export.Save(path)
	}
	if err != nil {
		return err
	}
	for _, note := range export.Notes {
		c.notef("note: %s", note)
	}
	c.notef("wrote %s, whose input history has the shape batch × %d × %d: %s", path,
		m.Delays()+1, len(m.Schema().States)+len(m.Schema().Inputs), shortList(append(m.Schema().States, m.Schema().Inputs...)))
	return nil
}

// complexNames names the two parts of each value.
func complexNames(names []string) (both []string) {
	for _, name := range names {
		both = append(both, name+"_re", name+"_im")
	}
	return both
}

func complexParts(values []complex128) (both []float64) {
	for _, v := range values {
		both = append(both, real(v), imag(v))
	}
	return both
}

func eigenfunctionSheet(c *console, m *koopman.Model, data dataset) (*sheet, error) {
	spectrum, err := m.Spectrum()
	if err != nil {
		return nil, err
	}
	var names []string
	for i := range spectrum.Pairs {
		names = append(names, fmt.Sprint("phi", i+1))
	}
	return sampleSheet(m, data, complexNames(names), func(rows *mat.Dense) (*mat.Dense, error) {
		phi, err := m.Eigenfunctions(c.ctx, rows)
		if err != nil {
			return nil, err
		}
		return mat.NewDense(phi.RawCMatrix().Rows, 2*len(names), complexParts(phi.RawCMatrix().Data)), nil
	})
}

// sampleSheet has a row for each sample with the model's delays before it.
func sampleSheet(m *koopman.Model, data dataset, names []string, values func(rows *mat.Dense) (*mat.Dense, error)) (*sheet, error) {
	s := &sheet{labelNames: []string{"trajectory", "t"}, names: names}
	for i, n := range data.Lengths() {
		if n <= m.Delays() {
			continue
		}
		rows, err := valuesAlong(m, data, i, n, values)
		if err != nil {
			return nil, err
		}
		for k := m.Delays(); k < n; k++ {
			s.add([]string{data.Label(i), data.Stamp(i, k)}, rows.RawRowView(k-m.Delays())...)
		}
	}
	if s.labels == nil {
		return nil, fmt.Errorf("too few rows: the model's %s take %d in one trajectory; give more", counted(m.Delays(), "delay"), m.Delays()+1)
	}
	return s, nil
}

// valuesAlong returns the values of each of a trajectory's n rows that has the model's delays before it.
func valuesAlong(m *koopman.Model, data dataset, trajectory, n int, values func(rows *mat.Dense) (*mat.Dense, error)) (*mat.Dense, error) {
	if !m.Schema().Uneven || m.Delays() == 0 {
		rows, err := readRows(data, trajectory, 0, n)
		if err != nil {
			return nil, err
		}
		return values(rows)
	}
	var all []float64
	for last := m.Delays(); last < n; last++ { // each row has its own interpolated delays
		rows, err := m.History(data, trajectory, last)
		if err == nil {
			rows, err = values(rows)
		}
		if err != nil {
			return nil, err
		}
		all = append(all, rows.RawRowView(0)...)
	}
	return mat.NewDense(n-m.Delays(), len(all)/(n-m.Delays()), all), nil
}

func pseudospectrumSheet(c *console, m *koopman.Model, n int) (*sheet, error) {
	axis := floats.Span(make([]float64, n), float64(1-n), float64(n-1))
	floats.Scale(1.2/float64(n-1), axis) // exactly symmetric, which halves the work
	residuals, err := m.Pseudospectrum(c.ctx, axis, axis)
	if err != nil {
		return nil, err
	}
	s := &sheet{names: []string{"re", "im", "residual"}}
	for i, im := range axis {
		for j, re := range axis {
			s.add(nil, re, im, residuals.At(i, j))
		}
	}
	return s, nil
}
