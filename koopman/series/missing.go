package series

import (
	"bytes"
	"math"
	"slices"
	"strconv"
	"strings"
)

// missing holds the markers of Options.Missing.
type missing struct {
	texts   [][]byte
	numbers []float64
}

func newMissing(markers []string) (m missing) {
	for _, marker := range markers {
		marker = strings.TrimSpace(marker)
		m.texts = append(m.texts, []byte(marker))
		if v, err := strconv.ParseFloat(marker, 64); err == nil {
			m.numbers = append(m.numbers, v)
		}
	}
	return m
}

func (m *missing) hasText(text []byte) bool {
	return slices.ContainsFunc(m.texts, func(marker []byte) bool { return bytes.EqualFold(marker, text) })
}

// hasNumber also knows a marker that was stored in single precision.
func (m *missing) hasNumber(v float64) bool {
	for _, marker := range m.numbers {
		if v == marker || math.IsNaN(v) && math.IsNaN(marker) || math.Abs(marker) <= math.MaxFloat32 && marker != 0 && v == float64(float32(marker)) {
			return true
		}
	}
	return false
}
