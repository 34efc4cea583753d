package dataview

// A Kind says what was measured. A view's own columns differ from these where angles are opened.
type Kind struct {
	States, Inputs, Units []string
	Angles                Angles // counted through the states and then the inputs
	Complex               []int  // the columns that hold real parts
	Frame                 []int
}

// kindOf asks data for all but its angles, through the optional methods that koopman.Data lists.
func kindOf(data Data) Kind {
	k := Kind{States: data.StateNames(), Inputs: data.InputNames()}
	if d, ok := data.(interface{ Units() []string }); ok {
		k.Units = d.Units()
	}
	if d, ok := data.(interface{ ComplexPairs() []int }); ok {
		k.Complex = d.ComplexPairs()
	}
	if d, ok := data.(interface{ FrameShape() []int }); ok {
		k.Frame = d.FrameShape()
	}
	return k
}

// AllComplex reports whether the states are pairs of a real and an imaginary part, and nothing else.
func (k Kind) AllComplex() bool {
	pairs := len(k.States) / 2
	if len(k.States)%2 != 0 || len(k.Complex) < pairs || len(k.Angles) > 0 {
		return false
	}
	for i, column := range k.Complex[:pairs] {
		if column != 2*i {
			return false
		}
	}
	return true
}

// Of returns a view of all the data, with its angles opened. The data may be a View already.
func Of(data Data) *View {
	v := Measured(data)
	if d, ok := data.(interface{ Periods() []float64 }); ok {
		return v.Open(v.findAngles(d.Periods()))
	}
	return v
}

// Measured is Of, but opens no angle.
func Measured(data Data) *View {
	if v, ok := data.(*View); ok {
		return v
	}
	return newView(data, kindOf(data))
}

func newView(data Data, kind Kind) *View {
	o := &origin{Kind: kind, source: data, states: len(data.StateNames()), inputs: len(data.InputNames()), step: data.TimeStep()}
	if d, ok := data.(timed); ok {
		o.uneven = d.Uneven()
	}
	v := &View{origin: o}
	for i, rows := range data.Lengths() {
		v.add(i, 0, rows)
	}
	return v
}
