package odeint

import "context"

// checkpointed repeats the forward solve, with its last steps left on the tape,
// and pulls the cotangent back through them. Earlier steps are then recomputed
// a tapeful at a time.
func (s *Solver) checkpointed(ctx context.Context, sys Differentiable, solved Solved, cotangents []float64) error {
	p, tp := &s.stepper, &s.tape
	if err := s.depart(solved.T0, solved.Y0, solved.Times[len(solved.Times)-1]); err != nil {
		return err
	}
	tp.reset(s, sys, solved.Times, cotangents)

	steps := s.march.steps
	if s.done() {
		steps = 0
	} else if p.adaptive {
		p.startRecording()
		for ; !s.done(); steps++ {
			if err := s.advance(ctx); err != nil {
				return err
			}
			tp.grid = append(tp.grid, p.t1)
			if err := tp.record(steps); err != nil {
				return err
			}
		}
		untaped := max(0, steps-tp.capacity)
		if err := tp.pull(ctx, untaped, steps); err != nil {
			return err
		}
		steps = untaped
	}
	if err := tp.reverse(ctx, 0, steps, solved.Y0, 0); err != nil {
		return err
	}
	p.absorb(solved.T0, solved.Times, cotangents, tp.pending)
	return nil
}

// reverse pulls the cotangent back through steps lo to hi−1, given the state y
// before them and that depth snapshots are in use.
func (tp *tape) reverse(ctx context.Context, lo, hi int, y []float64, depth int) error {
	for hi > lo {
		if hi-lo <= tp.capacity {
			return tp.replay(ctx, lo, lo, hi, y)
		}
		free := tp.capacity - depth
		blocks := (hi - lo + tp.capacity - 1) / tp.capacity
		later := laterBlocks(blocks, free)
		mid := hi - later*tp.capacity
		if later == 1 {
			if err := tp.replay(ctx, lo, mid, hi, y); err != nil {
				return err
			}
			hi = mid
			continue
		}
		if err := tp.skip(ctx, lo, mid, y); err != nil {
			return err
		}
		if depth == len(tp.snapshots) {
			tp.snapshots = append(tp.snapshots, nil)
		}
		snapshot := resize(&tp.snapshots[depth], len(y))
		copy(snapshot, tp.stepper.state.y)
		if err := tp.reverse(ctx, mid, hi, snapshot, depth+1); err != nil {
			return err
		}
		hi = mid
	}
	return nil
}

// laterBlocks says how many of the blocks should follow the next snapshot. It
// is Griewank's binomial schedule: with s stored states and r passes over each
// block, C(s+r, s) blocks can be reversed.
func laterBlocks(blocks, free int) int {
	all, later := 1, 1 // for s = free+1 and for s = free
	for r := 1; all < blocks; r++ {
		all = all * (free + 1 + r) / r
		later = later * (free + r) / r
	}
	return min(later, blocks-1)
}

// skip takes steps lo to hi−1 from y without recording them.
func (tp *tape) skip(ctx context.Context, lo, hi int, y []float64) error {
	p := tp.stepper
	p.reset(tp.time(lo), y)
	for i := lo; i < hi; i++ {
		if err := interrupted(ctx, p.t); err != nil {
			return err
		}
		if err := p.step(tp.time(i + 1)); err != nil {
			return err
		}
		p.commit()
	}
	return nil
}

// replay starts from y before step lo, records steps mid to hi−1, and pulls
// the cotangent back through those.
func (tp *tape) replay(ctx context.Context, lo, mid, hi int, y []float64) error {
	if err := tp.skip(ctx, lo, mid, y); err != nil {
		return err
	}
	p := tp.stepper
	p.startRecording()
	for i := mid; i < hi; i++ {
		if err := interrupted(ctx, p.t); err != nil {
			return err
		}
		p.open(tp.time(i + 1))
		if i+1 < hi { // nothing needs the state after the last step
			if err := p.reach(p.tab.stages+1, 0); err != nil {
				return err
			}
		}
		if err := tp.record(i); err != nil {
			return err
		}
		if !p.adaptive {
			p.stats.Accepted++
		}
	}
	return tp.pull(ctx, mid, hi)
}
