package graph

import (
	"slices"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/fused"
)

// InFloat32 returns f computed on the float32 kernels, to about six digits. Its
// arguments, results and sums of gradients stay float64, and its ODEs are solved
// at tolerances no tighter than 1e-5 (relative) and 1e-7. What [Function.Path]
// says is on the tape stays float64, and so does an ODE with Radau5 or with jumps.
func (f *Function) InFloat32() *Function {
	c := *f
	if f.program != nil {
		c.program = f.program.InFloat32().WithSolvesInFloat32()
		c.runner = c.program.NewRunner
	}
	return &c
}

// float32Rounding is the tightest relative tolerance that a field computed in
// float32 can be held to. A float32 graph that asks for more gets the float64 kernels.
const float32Rounding = 1e-7

// imageTileValues is the size of a tile of images whose stages stay in the second-level cache.
const imageTileValues = 8192

// useProgram makes a lowered field the integrator's, in the precision of h0.
func (it *integrator) useProgram(ode ODE, program *fused.Program, h0 *G.Node) {
	tightest := it.settings.RelTol
	if len(it.settings.RelTols) > 0 {
		tightest = slices.Min(it.settings.RelTols)
	}
	reachable := tightest >= float32Rounding || it.settings.Steps > 0
	if h0.Dtype() == G.Float32 && reachable && fused.SuitsFloat32(it.settings.Method) {
		program = program.InFloat32()
		if h0.Dims() > 2 && ode.TileRows == 0 {
			it.tileRows = max(1, min(it.tileRows, imageTileValues/program.Inputs()))
		}
	}
	it.field = fused.ProgramField(program)
	if it.event != nil {
		it.field = fused.OpaqueField(it.field.Width, program.NewRunner) // the condition reads h itself
	}
	it.path.Narrow = it.path.Narrow || it.field.Narrow()
}
