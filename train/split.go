package train

import (
	"math"
	"slices"

	"github.com/koopnode/koopnode/koopman"
)

// portion is some rows of some trajectories of other data.
type portion struct {
	koopman.Data
	pieces []piece
}

type piece struct{ trajectory, first, rows int }

func (p portion) Lengths() []int {
	lengths := make([]int, len(p.pieces))
	for i, piece := range p.pieces {
		lengths[i] = piece.rows
	}
	return lengths
}

func (p portion) ReadRows(trajectory, first int, dst []float64) error {
	piece := p.pieces[trajectory]
	return p.Data.ReadRows(piece.trajectory, piece.first+first, dst)
}

func (p portion) Units() []string {
	if d, ok := p.Data.(interface{ Units() []string }); ok {
		return d.Units()
	}
	return nil
}

// after returns the pieces with up to `history` earlier rows each, from which a
// forecast of their first rows can start.
func (p portion) after(history int) portion {
	p.pieces = slices.Clone(p.pieces)
	for i, piece := range p.pieces {
		lead := min(history, piece.first)
		p.pieces[i].first, p.pieces[i].rows = piece.first-lead, piece.rows+lead
	}
	return p
}

// pairs counts the pairs left by that many delays.
func (p portion) pairs(delays int) (n int) {
	for _, piece := range p.pieces {
		n += max(0, piece.rows-1-delays)
	}
	return n
}

// typicalRows is the length of the piece in which the median row lies.
func (p portion) typicalRows() int {
	lengths, rows := p.Lengths(), p.pairs(-1)/2
	slices.Sort(lengths)
	for _, n := range lengths {
		if rows -= n; rows < 0 {
			return n
		}
	}
	return 0
}

// mostHeldOut bounds the held-out trajectories, past which more teach nothing.
const mostHeldOut = 100_000

// split holds out a share of the data. Of many trajectories, none dominant, it
// takes whole ones, evenly spread. Otherwise it takes the last rows.
func split(data koopman.Data, share float64) (kept, held portion) {
	lengths, total := data.Lengths(), 0
	for _, n := range lengths {
		total += n
	}
	kept, held = portion{data, make([]piece, 0, len(lengths))}, portion{Data: data}
	byTrajectory := len(lengths) >= 10 && slices.Max(lengths) <= total/8
	left := total - int(math.Round(share*float64(total)))
	share = min(share, mostHeldOut/float64(len(lengths)))
	for i, n := range lengths {
		cut := min(n, max(left, 0))
		if left -= n; byTrajectory {
			if cut = n; int(share*float64(i+1)) > int(share*float64(i)) {
				cut = 0
			}
		}
		if cut > 0 {
			kept.pieces = append(kept.pieces, piece{i, 0, cut})
		}
		if cut < n {
			held.pieces = append(held.pieces, piece{i, cut, n - cut})
		}
	}
	return kept, held
}
