package main

import (
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
)

type basinsCommand struct {
	Model string   `arg:"" help:"A model file."`
	Files []string `arg:"" name:"file" help:"States from all the basins."`
	Count int      `placeholder:"N" help:"Number of basins (default: that of the verified eigenvalues near 1)."`
	dataFlags
}

func (b *basinsCommand) Run(c *console) error {
	if b.Count < 0 {
		return usagef("--count is %d; give at least 1", b.Count)
	}
	return b.withModelAndData(c, b.Model, b.Files, func(m *koopman.Model, data dataset) error {
		lifted, err := sampleSheet(m, data, m.Functions(), func(rows *mat.Dense) (*mat.Dense, error) { return m.Lift(c.ctx, rows) })
		if err != nil {
			return err
		}
		basins, err := m.Basins(mat.NewDense(len(lifted.labels), len(lifted.names), lifted.values), b.Count)
		if err != nil {
			return err
		}
		for i := range basins.Centres.RawMatrix().Rows {
			var centre []string
			for j, name := range data.StateNames() {
				centre = append(centre, fmt.Sprintf("%s %.3g", name, basins.Centres.At(i, j)))
			}
			c.notef("basin %d settles near %s", i+1, shortList(centre))
		}
		s := sheet{labelNames: lifted.labelNames, names: []string{"basin"}, labels: lifted.labels}
		for _, label := range basins.Labels {
			s.values = append(s.values, float64(label+1))
		}
		text, err := s.encode(false)
		if err == nil {
			_, err = c.out.Write(text)
		}
		return err
	})
}
