package koopman

import "slices"

// A Record says how a model was trained, and is saved with it.
type Record struct {
	// Dictionary and Loss are names for people.
	Dictionary string `json:"dictionary,omitempty"`
	Loss       string `json:"loss,omitempty"`
	// Iterations were run, and the weights are those after iteration Best.
	Iterations int     `json:"iterations,omitempty"`
	Best       int     `json:"best,omitempty"`
	Curve      []Point `json:"curve,omitempty"`
	// Validation is zero if no data was held out.
	Validation Validation `json:"validation,omitzero"`
	// Feedback names the inputs that the states explained in the training data,
	// whose effect therefore cannot be told from the plant's own dynamics.
	Feedback []string `json:"feedback,omitempty"`
	// Timed says that the training files had times or told their step, so that
	// other files are held to theirs.
	Timed bool `json:"timed,omitempty"`
	// Notes are sentences on what was chosen and what went wrong.
	Notes []string `json:"notes,omitempty"`
}

// A Point is one sample of a training curve.
type Point struct {
	Iteration int     `json:"iteration"`
	Loss      float64 `json:"loss"`
	// Validation is the [Score.Relative] error, or zero where it was not measured.
	Validation float64 `json:"validation,omitempty"`
}

// Validation holds the errors of forecasts on held-out data.
type Validation struct {
	Horizon int  `json:"horizon"`
	Mode    Mode `json:"mode"`
	// Model is the model's error, DMD that of linear DMD with DMDDelays delays,
	// and Persistence that of repeating the last value.
	Model       Misfit `json:"model"`
	DMD         Misfit `json:"dmd"`
	DMDDelays   int    `json:"dmd_delays"`
	Persistence Misfit `json:"persistence"`
	// Relift and Linear are the errors of the model's two forecasts, one of which is Model.
	// They and the Agreement are zero in the record of an older release.
	Relift    Misfit    `json:"relift,omitzero"`
	Linear    Misfit    `json:"linear,omitzero"`
	Agreement Agreement `json:"agreement,omitzero"`
}

func (r Record) clone() Record {
	r.Curve, r.Feedback, r.Notes = slices.Clone(r.Curve), slices.Clone(r.Feedback), slices.Clone(r.Notes)
	return r
}

// Record returns how the model was trained.
func (m *Model) Record() Record { return m.record.clone() }

// WithRecord returns the same model with another record.
func (m *Model) WithRecord(r Record) *Model {
	c := *m
	c.record = r.clone()
	return &c
}
