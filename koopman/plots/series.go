package plots

import (
	"fmt"
	"slices"

	"github.com/koopnode/koopnode/koopman"
)

// A Series is a named curve. One without a name is left out of the legend.
type Series struct {
	Name string
	X, Y []float64
	// Low and High, unless both are nil, bound a range about each Y. They may
	// stop short of Y's end.
	Low, High []float64
}

func cloneSeries(all []Series) ([]Series, error) {
	all = slices.Clone(all)
	for i, s := range all {
		if len(s.X) != len(s.Y) {
			return nil, fmt.Errorf("the series %q has %d values of X and %d of Y; give one Y for each X", s.Name, len(s.X), len(s.Y))
		}
		if len(s.Low) != len(s.High) || len(s.Low) > len(s.Y) {
			return nil, fmt.Errorf("the series %q has %d values of Low and %d of High; give as many of each, and at most its %d of Y", s.Name, len(s.Low), len(s.High), len(s.Y))
		}
		all[i] = Series{s.Name, slices.Clone(s.X), slices.Clone(s.Y), slices.Clone(s.Low), slices.Clone(s.High)}
	}
	return all, nil
}

func (p plane) seriesBand(i int, s Series) {
	colour := seriesColour(i)
	colour.A = 50
	p.band(colour, s.X, s.Low, s.High)
}

// Forecast draws forecasts of one quantity against the truth over time, each
// with its range as a band. The vertical axis follows the truth, so a forecast
// that diverges leaves the panel.
func Forecast(l Labels, truth Series, forecasts ...Series) *Figure {
	all, err := cloneSeries(append([]Series{truth}, forecasts...))
	if err != nil {
		return &Figure{err: err}
	}
	truth, forecasts = all[0], all[1:]
	p := newPanel(l)
	p.x.include(truth.X...)
	p.y.include(truth.Y...)
	p.legend = []key{{name: truth.Name, line: truthLine}}
	var values [][]float64
	for i, s := range forecasts {
		p.x.include(s.X...)
		values = append(values, s.Y, slices.Concat(s.Low, s.High))
		p.legend = append(p.legend, key{name: s.Name, line: seriesLine(i)})
	}
	p.y = p.y.followed(values)
	p.content = func(c plane) {
		for i, s := range forecasts {
			c.seriesBand(i, s)
		}
		c.line(truthLine, truth.X, truth.Y)
		for i, s := range slices.Backward(forecasts) {
			c.line(seriesLine(i), s.X, s.Y)
		}
	}
	return single(p)
}

// Horizon draws errors, on a logarithmic axis, against how far ahead they were
// made: a model's and its baselines'. A positive limit is drawn as a rule.
func Horizon(l Labels, limit float64, errors ...Series) *Figure {
	p := newPanel(l)
	p.y.log = true
	return curves(p, errors, limit)
}

// Training draws the loss and the validation error of a record by iteration.
func Training(title string, r koopman.Record) *Figure {
	if len(r.Curve) == 0 {
		return failed("the model has no training curve, which only a dictionary with weights gives")
	}
	loss, validation := Series{Name: "training loss"}, Series{Name: "validation error"}
	for _, point := range r.Curve {
		if point.Loss != 0 {
			loss.X, loss.Y = append(loss.X, float64(point.Iteration)), append(loss.Y, point.Loss)
		}
		if point.Validation != 0 {
			validation.X, validation.Y = append(validation.X, float64(point.Iteration)), append(validation.Y, point.Validation)
		}
	}
	p := newPanel(Labels{title, "iteration", "loss"})
	p.x.whole, p.y.log = true, true
	if validation.X == nil {
		return curves(p, []Series{loss}, 0)
	}
	p.y.label = "loss and error"
	return curves(p, []Series{loss, validation}, 0)
}

// markedPoints is the length up to which a curve's points are marked.
const markedPoints = 12

// curves fills a panel with lines, and with a rule at a positive limit.
func curves(p panel, all []Series, limit float64) *Figure {
	all, err := cloneSeries(all)
	if err != nil {
		return &Figure{err: err}
	}
	keys := make([]key, len(all))
	for i, s := range all {
		p.x.include(s.X...)
		p.y.include(slices.Concat(s.Y, s.Low, s.High)...)
		if keys[i] = (key{name: s.Name, line: seriesLine(i)}); len(s.X) <= markedPoints {
			keys[i].marker = seriesMarker(i, 2.2)
		}
	}
	if p.legend = slices.Clone(keys); limit > 0 {
		p.y.include(limit)
		p.legend = append(p.legend, key{name: "limit", line: ruleLine})
	}
	p.content = func(c plane) {
		if at, ok := c.at(c.x.low, limit); ok && limit > 0 {
			c.StrokeLine2(ruleLine, c.Min.X, at.Y, c.Max.X, at.Y)
		}
		for i, s := range slices.Backward(all) {
			c.seriesBand(i, s)
			c.line(keys[i].line, s.X, s.Y)
			for j := range s.X {
				c.point(keys[i].marker, s.X[j], s.Y[j])
			}
		}
	}
	return single(p)
}

// LogLog draws series as joined points on two logarithmic axes, with a bar for
// each point's range, such as the least to the greatest error over seeds.
func LogLog(l Labels, series ...Series) *Figure {
	all, err := cloneSeries(series)
	if err != nil {
		return &Figure{err: err}
	}
	p := newPanel(l)
	p.x.log, p.y.log = true, true
	for i, s := range all {
		p.x.include(s.X...)
		p.y.include(slices.Concat(s.Y, s.Low, s.High)...)
		p.legend = append(p.legend, key{s.Name, seriesLine(i), seriesMarker(i, 3)})
	}
	p.content = func(c plane) {
		for i, s := range all {
			c.line(seriesLine(i), s.X, s.Y)
			for j := range s.Low {
				c.rangeBar(i, s.X[j], s.Low[j], s.High[j])
			}
			for j := range s.X {
				c.point(seriesMarker(i, 3), s.X[j], s.Y[j])
			}
		}
	}
	return single(p)
}

// rangeBar joins low to high. An end that cannot be shown runs to the edge, without a cap.
func (p plane) rangeBar(series int, x, low, high float64) {
	style := seriesLine(series)
	style.Width, style.Dashes = 0.9, nil
	bottom, hasBottom := p.at(x, low)
	top, hasTop := p.at(x, high)
	if hasBottom {
		p.StrokeLine2(style, bottom.X-2.5, bottom.Y, bottom.X+2.5, bottom.Y)
	} else {
		bottom.Y = p.Min.Y
	}
	if hasTop {
		p.StrokeLine2(style, top.X-2.5, top.Y, top.X+2.5, top.Y)
	} else {
		top.Y = p.Max.Y
	}
	if hasBottom || hasTop {
		p.StrokeLine2(style, bottom.X, bottom.Y, top.X, top.Y)
	}
}
