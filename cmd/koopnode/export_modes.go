package main

import (
	"strconv"

	"github.com/koopnode/koopnode/koopman"
)

// modeSheet has a row for each mode. Of frames, a .npy file takes the modes alone, as complex pictures.
func modeSheet(m *koopman.Model) (*sheet, error) {
	spectrum, err := m.Spectrum()
	if err != nil {
		return nil, err
	}
	names, modes, err := m.Modes()
	if err != nil {
		return nil, err
	}
	values := modes.RawCMatrix().Data
	s := &sheet{labelNames: []string{"mode"}, names: complexNames(append([]string{"eigenvalue"}, names...))}
	for i, p := range spectrum.Pairs {
		s.add([]string{strconv.Itoa(i + 1)}, complexParts(append([]complex128{p.Value}, values[i*len(names):][:len(names)]...))...)
	}
	if frame := m.Schema().Frame; frame != nil {
		s.shape, s.array = append([]int{len(spectrum.Pairs)}, frame...), values
	}
	return s, nil
}
