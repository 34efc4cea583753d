package series_test

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/koopnode/koopnode/koopman/series"
)

func TestMeasuredSetsLoadAsPublished(t *testing.T) {
	root := os.Getenv("KOOPNODE_DATA")
	if root == "" {
		t.Skip("skipping the measured sets: KOOPNODE_DATA is not set")
	}
	const tanks, pendulum = "cascaded-tanks/dataBenchmark.csv", "multiarm-pendulum/SinglePendulumDataForParameterEstimation.mat"
	for _, c := range []struct {
		file string
		opts
		rows, trajectories int
		step               float64
		first              []float64
	}{
		{"silverbox/SNLS80mV.csv", opts{Columns: names{"V2"}, Inputs: names{"V1"}}, 131072, 1, 1, []float64{0.0093978, 0.0057756}},
		{"silverbox/SNLS80mV.csv", opts{Columns: names{"V2"}, Inputs: names{"V1"}, Step: 0.0016384, Rows: series.Range{From: 40650, To: 105712}}, 65062, 1, 0.0016384, nil},
		{tanks, opts{Columns: names{"yEst"}, Inputs: names{"uEst"}, Step: 4}, 1024, 1, 4, []float64{5.205, 3.2567}},
		{tanks, opts{Columns: names{"yVal"}, Inputs: names{"uVal"}, Match: &series.Schema{States: names{"yEst"}, Inputs: names{"uEst"}, Step: 4}}, 1024, 1, 4, []float64{4.9728, 0.97619}},
		{pendulum, opts{Variable: "Y_id", Step: 0.001}, 4 * 9167, 4, 0.001, nil},
		{pendulum, opts{Variable: "Y_vad", Time: "Time_vad"}, 9167 + 9166, 2, 0.001, nil},
		{"elnino/elnino.csv", opts{RowByRow: true}, 732, 1, 1, []float64{23.11, 24.2}},
		{"co2/co2.csv", opts{}, 2225, 23, 7, []float64{316.1, 317.3}},
		{"santafe-laser/santafe_laser.npy", opts{Rows: series.Range{To: 8000}}, 8000, 1, 1, []float64{86, 141}},
	} {
		t.Run(c.file, func(t *testing.T) {
			s, rows := must(series.Read(c.opts, filepath.Join(root, c.file))), 0
			for _, n := range s.Lengths() {
				rows += n
			}
			same(t, "rows and trajectories", []int{rows, s.Len()}, []int{c.rows, c.trajectories})
			same(t, "step", s.TimeStep(), c.step)
			if got := values(s)[0][:len(c.first)]; !slices.Equal(got, c.first) {
				t.Errorf("starts with %v, want %v", got, c.first)
			}
		})
	}
}
