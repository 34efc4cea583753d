package odeint

// radau5 describes Radau IIA of order 5 to the code that it shares with the
// explicit methods. Slopes 1 to 3 hold (Yᵢ − y)/h at the collocation points,
// which [radau] solves for, and the dense output is the collocation cubic.
var radau5 = &tableau{
	stages:     4,
	c:          []float64{0, 0.15505102572168222, 0.6449489742783178, 1, 1},
	e:          []float64{1, -10.048809399827414, 1.382142733160748, -1. / 3},
	errorOrder: 4,
	dense: polynomials([][]float64{
		{},
		{10.048809399827414, -25.62959144707664, 15.580782047249224},
		{-1.382142733160748, 10.296258113743303, -8.914115380582556},
		{1. / 3, -8. / 3, 10. / 3},
	}),
	denseStages: 4,
}

// The inverse of the method's matrix is T·Λ·T⁻¹, where Λ has the real
// eigenvalue γ and a rotation block for the pair α ± iβ.
const (
	radauGamma = 3.637834252744496
	radauAlpha = 2.6810828736277523
	radauBeta  = 3.050430199247411
)

var (
	radauLambda = [3][3]float64{
		{radauGamma, 0, 0},
		{0, radauAlpha, radauBeta},
		{0, -radauBeta, radauAlpha},
	}
	radauT = [3][3]float64{
		{0.09443876248897524, -0.1412552950209542, 0.03002919410514742},
		{0.2502131229653333, 0.20412935229379994, -0.3829421127572619},
		{1, 1, 0},
	}
	radauTInverse = [3][3]float64{
		{4.178718591551904, 0.32768282076106237, 0.5233764454994495},
		{-4.178718591551904, -0.32768282076106237, 0.47662355450055044},
		{0.5028726349457868, -2.571926949855605, 0.5960392048282249},
	}
)
