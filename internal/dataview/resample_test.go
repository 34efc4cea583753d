package dataview

import (
	"math"
	"testing"

	"github.com/koopnode/koopnode/internal/kernel"
)

func samplesOf(f func(t float64) float64, times ...float64) Samples {
	s := Samples{times, kernel.Dense(make([]float64, len(times)), len(times), 1)}
	for k, t := range times {
		s.Values.Data[k] = f(t)
	}
	return s
}

func TestSamplesAreReadBetweenTheirTimes(t *testing.T) {
	wave := func(t float64) float64 { return math.Sin(0.4 * t) }
	uneven, gapped := samplesOf(wave, 0, 0.3, 1.9, 2.2, 3.8, 4.1, 5.5, 7, 7.2), samplesOf(wave, 0, 1, 2, 4, 5, 7)
	for name, c := range map[string]struct {
		s               Samples
		by              Smoother
		t, want, within float64
	}{
		"kriging":                       {uneven, Smoother{8, 1e-13}, 3, wave(3), 1e-5},
		"a straight line":               {gapped, Smoother{}, 3, (wave(2) + wave(4)) / 2, 1e-15},
		"a sample among missing values": {gapped, Smoother{2, 1}, 4, wave(4), 0},
		"before the first":              {uneven, Smoother{}, -5, 0, 0},
	} {
		got := make([]float64, 1)
		c.s.At(c.by, c.t, got)
		if !(math.Abs(got[0]-c.want) <= c.within) {
			t.Errorf("%s gives %v, want %v", name, got[0], c.want)
		}
	}
}

func TestHeldValuesAreAveragedOverAStep(t *testing.T) {
	s := samplesOf(func(t float64) float64 { return 4 * t }, 0, 0.25, 0.5, 2)
	for from, want := range map[float64]float64{0: 1.25, 0.5: 2, 1.5: 5, 2: 8, 9: 8} {
		got := make([]float64, 1)
		s.MeanOver(from, got)
		if got[0] != want {
			t.Errorf("from %v the mean is %v, want %v", from, got[0], want)
		}
	}
}
