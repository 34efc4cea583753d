package plots_test

import (
	"context"
	"fmt"
	"image/png"
	"log"
	"os"
	"path/filepath"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/plots"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/train"
)

// A model's eigenvalues are drawn beside one of its eigenfunctions.
func Example() {
	ctx := context.Background()
	data, err := systems.Simulate(ctx, systems.SlowManifold(), 50, 10, 1)
	check(err)
	model, err := train.Fit(ctx, data, train.Settings{Dictionary: koopman.Polynomial{Degree: 2}, Delays: new(0)})
	check(err)

	spectrum, err := model.Spectrum()
	check(err)
	pseudospectrum, err := plots.SamplePseudospectrum(ctx, model)
	check(err)
	phi, err := plots.SampleEigenfunction(ctx, model, 1)
	check(err)
	figure := plots.Row(
		plots.Eigenvalues("Eigenvalues", spectrum, pseudospectrum),
		plots.Eigenfunction(plots.Labels{Title: "The slowest eigenfunction", X: "x1", Y: "x2"}, phi),
	)

	dir, err := os.MkdirTemp("", "plots")
	check(err)
	path := filepath.Join(dir, "spectrum.png") // or .svg, or .pdf
	check(figure.Save(path))

	file, err := os.Open(path)
	check(err)
	size, err := png.DecodeConfig(file)
	check(err)
	check(file.Close())
	check(os.RemoveAll(dir))
	fmt.Println(size.Width, "by", size.Height, "pixels")
	// Output: 1440 by 560 pixels
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
