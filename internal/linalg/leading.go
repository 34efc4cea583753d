package linalg

import (
	"math/rand/v2"

	"gonum.org/v1/gonum/lapack/lapack64"
	"gonum.org/v1/gonum/mat"
)

// Subspace iteration carries spare vectors beside the wanted ones, which makes
// a few rounds enough (Halko, Martinsson and Tropp, 2011).
const (
	spareVectors   = 10
	subspaceRounds = 2
)

// Leading returns the k largest eigenvalues of a positive semidefinite matrix,
// and their eigenvectors. Its time grows with the square of the size, not the cube.
func Leading(s *mat.Dense, k int) ([]float64, *mat.Dense, error) {
	n := s.RawMatrix().Rows
	k = min(k, n)
	basis := Identity(n)
	if k+spareVectors < n {
		random := rand.New(rand.NewPCG(1, 2)) // any start gives the same vectors
		basis = mat.NewDense(n, k+spareVectors, nil)
		basis.Apply(func(int, int, float64) float64 { return random.NormFloat64() }, basis)
		for range subspaceRounds {
			basis = Product(s, basis)
			orthonormalise(basis)
		}
	}
	values, vectors, err := Principal(Symmetric(Sandwich(s, basis), 0))
	if err != nil {
		return nil, nil, err
	}
	return values[:k], Product(basis, Block(vectors, 0, len(values), 0, k)), nil
}

// orthonormalise replaces a tall matrix with the Q of its QR factorisation.
func orthonormalise(m *mat.Dense) {
	const blockSize = 32 // LAPACK's, which sets the workspace that it can use
	a := m.RawMatrix()
	tau, work := make([]float64, a.Cols), make([]float64, blockSize*a.Cols)
	lapack64.Geqrf(a, tau, work, len(work))
	lapack64.Orgqr(a, tau, work, len(work))
}
