package koopman

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/layers"
)

// A Dictionary supplies the features in Ψ(z) = [1, z, features(z)]. It is one of
// [Learned], which takes any Gorgonia graph, [Identity], [Polynomial], [RBF],
// [Fourier], [Concat], [Projected], [Driven] and [Bilinear].
type Dictionary interface {
	// size returns the number of features, without making them.
	size(a argument) (int, error)
	// build makes them, and adds them to the Parts.
	build(a argument, to *lift.Parts) error
}

// argument is what a dictionary's features read.
type argument struct {
	width  int           // of a row
	inputs int           // the columns of the drive that it could read as well
	sample kernel.Matrix // rows from the data: the argument, then those inputs
	random *rand.Rand
}

// rows returns the sample's values of the argument.
func (a argument) rows() kernel.Matrix {
	all := mat.NewDense(a.sample.Rows, a.sample.Cols, a.sample.Data)
	return linalg.View(mat.DenseCopyOf(linalg.Block(all, 0, a.sample.Rows, 0, a.width)))
}

// MaxLifted is the largest length of Ψ. Memory grows with its square and the
// time of the K-step with its cube.
const MaxLifted = lift.MaxSize

// Learned takes its features from a network whose weights are trained. The
// layer may be layers.NODE, layers.MLP or, through layers.Func, any Gorgonia
// graph that treats each row on its own.
type Learned struct {
	Layer layers.Layer
	// Components, if positive, lets the network read only that many leading
	// principal components of z. On wide data that keeps it from memorising rare
	// directions, which the linear part of Ψ still has.
	Components int
}

// size is known only once the network is built, and is checked again then.
func (l Learned) size(a argument) (int, error) {
	if l.Layer == nil {
		return 0, errors.New("the learned dictionary has no layer; give one such as layers.NODE")
	}
	if l.Components < 0 || l.Components > a.width {
		return 0, fmt.Errorf("the network is to read %d components of %d values; give from 1 to %[2]d", l.Components, a.width)
	}
	return 0, nil
}

func (l Learned) build(a argument, to *lift.Parts) (err error) {
	var axes *mat.Dense
	if l.Components > 0 {
		axes, err = lift.LeadingAxes(a.rows(), l.Components)
		if err != nil {
			return err
		}
	}
	n, err := lift.NewNetwork(l.Layer, axes, a.width, a.random.Uint64())
	to.Free = append(to.Free, n)
	return err
}

// Identity adds no features, which makes the model that of DMD.
type Identity struct {
	// NoConstant makes Ψ = z, as in textbook DMD, whose dynamics must rest at
	// the origin. It has no effect inside a [Concat].
	NoConstant bool
}

func (Identity) size(argument) (int, error) { return 0, nil }

func (Identity) build(argument, *lift.Parts) error { return nil }

// Polynomial makes Ψ all the monomials of z up to a degree. Zero means 3.
type Polynomial struct{ Degree int }

// The sizes of the fixed dictionaries where none is given.
const (
	defaultDegree   = 3
	defaultFeatures = 100
)

func (p Polynomial) size(a argument) (int, error) {
	if p.Degree < 0 {
		return 0, fmt.Errorf("the degree is %d; it must be positive", p.Degree)
	}
	return lift.CountMonomials(a.width, cmp.Or(p.Degree, defaultDegree))
}

func (p Polynomial) build(a argument, to *lift.Parts) error {
	if p.Degree != 1 {
		to.Free = append(to.Free, lift.NewMonomials(a.width, cmp.Or(p.Degree, defaultDegree)))
	}
	return nil
}

// RBF adds Gaussians exp(−‖z − c‖²/2w²) whose centres c are found by k-means.
type RBF struct {
	// Centres is their number; zero means 100. Data with fewer distinct samples gets fewer.
	Centres int
	// Width is w, in the units of z. Zero means twice the typical distance
	// from a centre to its nearest neighbour.
	Width float64
}

func (r RBF) size(argument) (int, error) { return countFeatures(r.Centres, r.Width) }

func (r RBF) build(a argument, to *lift.Parts) error {
	to.Free = append(to.Free, lift.NewGaussians(a.rows(), cmp.Or(r.Centres, defaultFeatures), r.Width, a.random))
	return nil
}

// Fourier adds random features cos(z·ω + b), which approximate a Gaussian
// kernel (Rahimi and Recht, 2007).
type Fourier struct {
	// Features is their number; zero means 100.
	Features int
	// Width is the kernel's, in the units of z. Zero means half the typical
	// distance between two samples.
	Width float64
}

func (f Fourier) size(argument) (int, error) { return countFeatures(f.Features, f.Width) }

func (f Fourier) build(a argument, to *lift.Parts) error {
	to.Free = append(to.Free, lift.NewWaves(a.rows(), cmp.Or(f.Features, defaultFeatures), f.Width, a.random))
	return nil
}

// countFeatures checks the settings of RBF and Fourier.
func countFeatures(count int, width float64) (int, error) {
	if count < 0 || width < 0 || !linalg.Finite(width) {
		return 0, fmt.Errorf("%d features of width %g: neither may be negative", count, width)
	}
	return cmp.Or(count, defaultFeatures), lift.CheckSize(count)
}

// Concat sets the features of several dictionaries side by side.
type Concat []Dictionary

func (c Concat) size(a argument) (total int, err error) {
	for _, d := range c {
		if d == nil {
			return 0, errors.New("a Concat holds a nil dictionary; remove it")
		}
		n, err := d.size(a)
		if err != nil {
			return 0, err
		}
		total += n
	}
	return total, nil
}

func (c Concat) build(a argument, to *lift.Parts) error {
	for _, d := range c {
		if err := d.build(a, to); err != nil {
			return err
		}
	}
	return nil
}

// Driven lets a dictionary read the present inputs beside z, for a plant on
// which their effect depends on the state. Its features serve [Relift]
// forecasts. They are no part of Ψ, which is a function of the state alone.
type Driven struct{ Dictionary Dictionary }

// widened returns the argument [z, drive].
func (Driven) widened(a argument) argument {
	a.width, a.inputs = a.width+a.inputs, 0
	return a
}

func (d Driven) size(a argument) (int, error) {
	if d.Dictionary == nil || a.inputs == 0 {
		return 0, errors.New("a Driven dictionary needs another inside it, and data with inputs; name the input columns, or leave it out")
	}
	return d.Dictionary.size(d.widened(a))
}

func (d Driven) build(a argument, to *lift.Parts) error {
	var inner lift.Parts
	err := d.Dictionary.build(d.widened(a), &inner)
	to.Driven = append(to.Driven, inner.Free...)
	return err
}

// Projected lets a fixed dictionary read only the leading principal components
// of z, as [Learned.Components] does for a network. On wide data that keeps a
// polynomial small, while the linear part of Ψ still has every state.
type Projected struct {
	Dictionary Dictionary
	Components int
}

func (p Projected) size(a argument) (int, error) {
	if p.Dictionary == nil || p.Components < 1 || p.Components > a.width {
		return 0, fmt.Errorf("a Projected dictionary is to read %d components of %d values; give it a dictionary, and from 1 to %[2]d", p.Components, a.width)
	}
	return p.Dictionary.size(argument{width: p.Components})
}

func (p Projected) build(a argument, to *lift.Parts) error {
	rows := a.rows()
	axes, err := lift.LeadingAxes(rows, p.Components)
	if err != nil {
		return err
	}
	sample := linalg.Product(mat.NewDense(rows.Rows, rows.Cols, rows.Data), axes)
	var inner lift.Parts
	if err := p.Dictionary.build(argument{width: p.Components, sample: linalg.View(sample), random: a.random}, &inner); err != nil {
		return err
	}
	for _, f := range inner.Free {
		switch f.(type) {
		case *lift.Network, *lift.Projected:
			return errors.New("a Projected dictionary holds a network or another projection; set the Components of that instead")
		}
		to.Free = append(to.Free, &lift.Projected{Features: f, Axes: axes})
	}
	return nil
}
