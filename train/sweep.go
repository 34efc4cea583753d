package train

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/store"
	"github.com/koopnode/koopnode/koopman"
)

// A Plan is a comparison of networks on the same data with the same budget.
type Plan struct {
	// Settings are those of every fit but for the Network. Delays and a ridge
	// that they leave open are chosen once, with the first network.
	Settings Settings
	Networks []Network
	// Seeds is the number of fits of each, with seeds from Settings.Seed on. Zero means 3.
	Seeds int
	// Test is what the models forecast. nil sets aside a fifth of the data, which no fit sees.
	Test  koopman.Data
	Trial koopman.Trial
	// Journal, unless empty, is a file of the finished fits. A sweep that finds it
	// goes on from there, also with further networks or seeds.
	Journal string
}

// A Run is one fit of a sweep.
type Run struct {
	Network    Network
	Seed       uint64
	Parameters int
	Seconds    float64
	// ERecon, MedianERecon and RMSE are those of the [koopman.Score] on the test data.
	ERecon, MedianERecon, RMSE float64
}

var journalKind = store.Kind{Name: "sweep", Version: 1}

// journal identifies a sweep. Its file has a tensor for each finished run.
type journal struct {
	Identity map[string]string `json:"identity"`
	Delays   *int              `json:"delays"`
	Ridge    *float64          `json:"ridge"`

	path string
	runs store.Tensors
}

// Sweep fits each network with each seed, and scores it on the test data.
func Sweep(ctx context.Context, data koopman.Data, p Plan) (runs []Run, err error) {
	if data == nil || len(p.Networks) == 0 || p.Seeds < 0 || p.Settings.Dictionary != nil || p.Settings.Cluster != nil {
		return nil, errors.New("a sweep takes data, at least one network and one seed, and neither a dictionary nor a cluster")
	}
	if p.Settings.Optimizer == GaussNewton {
		return nil, errors.New("a sweep gives each network the same gradient steps; use soap or adam")
	}
	if p.Test == nil {
		data, p.Test = dataview.Of(data).Split(0.2)
	}
	j, err := p.openJournal(ctx, data)
	if err != nil {
		return nil, err
	}
	for seed := range uint64(cmp.Or(p.Seeds, 3)) {
		for _, n := range p.Networks {
			run, err := p.run(ctx, data, j, n, p.Settings.Seed+seed)
			if err != nil {
				return runs, err
			}
			runs = append(runs, run)
		}
	}
	return runs, nil
}

func (p Plan) openJournal(ctx context.Context, data koopman.Data) (j *journal, err error) {
	f := newFitter(p.Settings)
	f.open = false
	f.Network, f.Checkpoint, f.Resume = p.Networks[0], "", false
	if err := f.check(); err != nil {
		return nil, err
	}
	j = &journal{Identity: newFitter(p.Settings).fingerprint(), path: p.Journal, runs: store.Tensors{}}
	j.Identity["trial"] = spellFields(p.Trial)
	for name, d := range map[string]koopman.Data{"data": data, "test data": p.Test} {
		if j.Identity[name], err = digest(ctx, d); err != nil {
			return nil, err
		}
	}
	if _, err := os.Stat(p.Journal); p.Journal != "" && !errors.Is(err, fs.ErrNotExist) {
		saved, runs, err := store.Load[journal](p.Journal, journalKind)
		if err != nil {
			return nil, err
		}
		if name, differs := firstDifference(saved.Identity, j.Identity); differs {
			return nil, fmt.Errorf("%s is from a sweep that differs in its %s; use another folder, or delete it to start afresh", p.Journal, name)
		}
		j.Delays, j.Ridge, j.runs = saved.Delays, saved.Ridge, runs
		return j, nil
	}
	whole, err := dataview.Load(ctx, data)
	if err != nil {
		return nil, err
	}
	f.divide(whole)
	c, err := f.chooseLearned(ctx)
	if err != nil {
		return nil, err
	}
	j.Delays, j.Ridge = &c.Delays, orDefault(f.Ridge, c.Ridge*float64(f.kept.Pairs(c.Delays)))
	return j, j.save()
}

func (j *journal) save() error {
	if j.path == "" {
		return nil
	}
	return store.Save(j.path, journalKind, j, j.runs)
}

// run fits afresh even after a stop, so that its time is that of a whole fit.
func (p Plan) run(ctx context.Context, data koopman.Data, j *journal, n Network, seed uint64) (Run, error) {
	s := p.Settings
	n.Family = cmp.Or(n.Family, NODE)
	s.Network, s.Seed, s.Delays, s.Ridge, s.Checkpoint, s.Resume = n, seed, j.Delays, j.Ridge, "", false
	if s.LookAhead == nil && s.LinearFunctions == 0 { // a sweep compares the trained dictionaries
		s.LookAhead = new(0)
	}
	key := fmt.Sprint(spell(n), " seed ", seed)
	if report := s.Progress; report != nil {
		s.Progress = func(now Progress) {
			now.Stage = fmt.Sprintf("%s of width %d, seed %d", n.Family, n.Width, seed)
			report(now)
		}
	}
	if len(j.runs[key].Data) != 5 {
		start := time.Now()
		m, err := Fit(ctx, data, s)
		if err != nil {
			return Run{}, err
		}
		seconds := time.Since(start).Seconds()
		score, err := m.Evaluate(ctx, p.Test, p.Trial)
		if err != nil {
			return Run{}, fmt.Errorf("on the test data: %w", err)
		}
		j.runs[key] = store.Tensor{Shape: []int{5}, Data: []float64{float64(m.Parameters()), seconds, score.ERecon, score.MedianERecon, score.RMSE}}
		if err := j.save(); err != nil {
			return Run{}, err
		}
	}
	v := j.runs[key].Data
	return Run{n, seed, int(v[0]), v[1], v[2], v[3], v[4]}, nil
}

// A Size sums up the runs of one network.
type Size struct {
	Family     Family
	Parameters int
	// Error is the median over seeds of the median E_recon, between Least and Greatest.
	Error, Least, Greatest float64
	// Seconds is the median time of a fit.
	Seconds float64
}

// Sizes sums up runs, in order of family and then of parameters.
func Sizes(runs []Run) (sizes []Size) {
	groups := map[Size][2][]float64{}
	for _, r := range runs {
		key := Size{Family: r.Network.Family, Parameters: r.Parameters}
		groups[key] = [2][]float64{append(groups[key][0], r.MedianERecon), append(groups[key][1], r.Seconds)}
	}
	for size, group := range groups {
		errs, seconds := slices.Sorted(slices.Values(group[0])), slices.Sorted(slices.Values(group[1]))
		size.Error, size.Least, size.Greatest = stat.Quantile(0.5, stat.Empirical, errs, nil), errs[0], errs[len(errs)-1]
		size.Seconds = stat.Quantile(0.5, stat.Empirical, seconds, nil)
		sizes = append(sizes, size)
	}
	slices.SortFunc(sizes, func(a, b Size) int { return cmp.Or(cmp.Compare(a.Family, b.Family), a.Parameters-b.Parameters) })
	return sizes
}

// Fewest returns the fewest parameters with which a family reaches an error, or 0 if it never does.
func Fewest(sizes []Size, family Family, target float64) (parameters int) {
	for _, s := range sizes {
		if s.Family == family && s.Error <= target && (parameters == 0 || s.Parameters < parameters) {
			parameters = s.Parameters
		}
	}
	return parameters
}
