package odeint

// bosh3 is the 3(2) pair of Bogacki and Shampine (1989), with cubic Hermite
// interpolation.
var bosh3 = &tableau{
	stages:     3,
	c:          []float64{0, 0.5, 0.75, 1},
	a:          [][]float64{{}, {0.5}, {0, 0.75}, {2. / 9, 1. / 3, 4. / 9}},
	e:          []float64{5. / 72, -1. / 12, -1. / 9, 1. / 8},
	errorOrder: 3,
	dense: polynomials([][]float64{
		{1, -4. / 3, 5. / 9},
		{0, 1, -2. / 3},
		{0, 4. / 3, -8. / 9},
		{0, -1, 1},
	}),
	denseStages: 4,
	stability:   2.5,
}
