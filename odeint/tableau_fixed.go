package odeint

// The classical methods. Their dense outputs cost no evaluation and converge
// at the order of the method.
var (
	euler = &tableau{
		stages:      1,
		c:           []float64{0, 1},
		a:           [][]float64{{}, {1}},
		dense:       polynomials([][]float64{{1}}),
		denseStages: 1,
	}
	midpoint = &tableau{
		stages:      2,
		c:           []float64{0, 0.5, 1},
		a:           [][]float64{{}, {0.5}, {0, 1}},
		dense:       polynomials([][]float64{{1, -1}, {0, 1}}),
		denseStages: 2,
	}
	heun = &tableau{
		stages:      2,
		c:           []float64{0, 1, 1},
		a:           [][]float64{{}, {1}, {0.5, 0.5}},
		dense:       polynomials([][]float64{{1, -0.5}, {0, 0.5}}),
		denseStages: 2,
	}
	rk4 = &tableau{
		stages: 4,
		c:      []float64{0, 0.5, 0.5, 1, 1},
		a:      [][]float64{{}, {0.5}, {0, 0.5}, {0, 0, 1}, {1. / 6, 1. / 3, 1. / 3, 1. / 6}},
		dense: polynomials([][]float64{
			{1, -1.5, 2. / 3},
			{0, 1, -2. / 3},
			{0, 1, -2. / 3},
			{0, -0.5, 2. / 3},
		}),
		denseStages: 4,
	}
)
