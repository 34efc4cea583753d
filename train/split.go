package train

import (
	"math"
	"slices"
	"sort"

	"github.com/koopnode/koopnode/koopman"
)

// portion is some rows of some trajectories of other data.
type portion struct {
	koopman.Data
	pieces []piece
}

// piece is the same rows of `count` successive trajectories, so that millions of
// equal ones take little memory. In the portion they are numbered from `start`.
type piece struct{ trajectory, first, rows, start, count int }

func (p portion) trajectories() int {
	if len(p.pieces) == 0 {
		return 0
	}
	last := p.pieces[len(p.pieces)-1]
	return last.start + last.count
}

func (p *portion) add(trajectory, first, rows int) {
	if n := len(p.pieces); n > 0 {
		if last := &p.pieces[n-1]; last.trajectory+last.count == trajectory && last.first == first && last.rows == rows {
			last.count++
			return
		}
	}
	p.pieces = append(p.pieces, piece{trajectory, first, rows, p.trajectories(), 1})
}

func (p portion) Lengths() []int {
	lengths := make([]int, 0, p.trajectories())
	for _, piece := range p.pieces {
		for range piece.count {
			lengths = append(lengths, piece.rows)
		}
	}
	return lengths
}

func (p portion) ReadRows(trajectory, first int, dst []float64) error {
	piece := p.pieces[sort.Search(len(p.pieces), func(i int) bool { return p.pieces[i].start > trajectory })-1]
	return p.Data.ReadRows(piece.trajectory+trajectory-piece.start, piece.first+first, dst)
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
		n += piece.count * max(0, piece.rows-1-delays)
	}
	return n
}

// typicalRows is the length of the trajectory in which the median row lies.
func (p portion) typicalRows() int {
	rows := p.pairs(-1) / 2
	for _, piece := range slices.SortedFunc(slices.Values(p.pieces), func(a, b piece) int { return a.rows - b.rows }) {
		if rows -= piece.count * piece.rows; rows < 0 {
			return piece.rows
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
	kept, held = portion{Data: data}, portion{Data: data}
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
			kept.add(i, 0, cut)
		}
		if cut < n {
			held.add(i, cut, n-cut)
		}
	}
	return kept, held
}
