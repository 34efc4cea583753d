package odeint_test

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

// circle has the solution (sin t, cos t).
var circle = odeint.Func(func(_ float64, y, d vec) { d[0], d[1] = y[1], -y[0] })

// level is the event that the first component reaches a value.
func level(value float64, crossing odeint.Crossing) odeint.Event {
	return odeint.Event{Condition: func(_ float64, y vec) float64 { return y[0] - value }, Crossing: crossing}
}

func until(t *testing.T, settings odeint.Settings, sys odeint.System, t0 float64, y0, times vec, events ...odeint.Event) (odeint.Stop, vec) {
	t.Helper()
	out := make(vec, len(times)*len(y0))
	stop, _, err := newSolver(t, settings).SolveUntil(t.Context(), sys, t0, y0, times, out, events...)
	if err != nil {
		t.Fatalf("%v: %v", settings.Method, err)
	}
	return stop, out
}

func TestEventTimes(t *testing.T) {
	for _, c := range []struct {
		name   string
		end    float64
		events []odeint.Event
		event  int
		time   float64
	}{
		{"either way", 4, []odeint.Event{level(0.5, odeint.EitherWay)}, 0, math.Pi / 6},
		{"rising", 4, []odeint.Event{level(0.5, odeint.Rising)}, 0, math.Pi / 6},
		{"falling", 4, []odeint.Event{level(0.5, odeint.Falling)}, 0, 5 * math.Pi / 6},
		{"falling in reverse", -4, []odeint.Event{level(-0.5, odeint.Falling)}, 0, -math.Pi / 6},
		{"rising in reverse", -4, []odeint.Event{level(-0.5, odeint.Rising)}, 0, -5 * math.Pi / 6},
		{"zero at the start", 4, []odeint.Event{level(0, odeint.EitherWay)}, 0, math.Pi},
		{"the earlier of two", 4, []odeint.Event{level(0.5+1e-9, odeint.Rising), level(0.5, odeint.Rising)}, 1, math.Pi / 6},
		{"a tie", 4, []odeint.Event{level(2, odeint.Rising), level(0.5, odeint.Rising), level(0.5, odeint.Rising)}, 1, math.Pi / 6},
		{"at the end", 4, []odeint.Event{{Condition: func(t float64, _ vec) float64 { return t - 4 }}}, 0, 4},
		{"never", 4, []odeint.Event{level(2, odeint.EitherWay)}, -1, 4},
		{"no events", 4, nil, -1, 4},
		{"no interval", 0, []odeint.Event{level(0, odeint.EitherWay)}, -1, 0},
	} {
		for _, settings := range settingsFor(methods) {
			stop, _ := until(t, settings, circle, 0, vec{0, 1}, vec{c.end}, c.events...)
			name, tol := c.name+", "+settings.Method.String(), 2e-6
			if settings.Steps > 0 {
				tol = 3e-3
			}
			if stop.Event != c.event {
				t.Errorf("%s: event %d, want %d", name, stop.Event, c.event)
			}
			reference.Close(t, name, append(stop.Y, stop.T), vec{math.Sin(c.time), math.Cos(c.time), c.time}, tol)
		}
	}
}

func TestEventLeavesEarlierOutputsAlone(t *testing.T) {
	times := vec{0, 0.3, 0.5235, 0.5237, 1}
	for _, settings := range settingsFor(adaptive) {
		want, _ := solve(t, settings, circle, 0, vec{0, 1}, times)
		stop, out := until(t, settings, circle, 0, vec{0, 1}, times, level(0.5, odeint.Rising))
		if stop.Rows != 3 || !slices.Equal(out[:6], want[:6]) || slices.ContainsFunc(out[6:], func(v float64) bool { return !math.IsNaN(v) }) {
			t.Errorf("%v: %+v with %v; without the event %v", settings.Method, stop, out, want)
		}
		if over := stop.Y[0] - 0.5; over < 0 || over > 1e-15 {
			t.Errorf("%v: the condition is %g at the event", settings.Method, over)
		}
	}
}

func TestResumedSolveFindsTheNextZero(t *testing.T) {
	stop := odeint.Stop{Y: vec{0, 1}}
	for i := 1.0; i <= 10; i++ {
		stop, _ = until(t, odeint.Settings{}, circle, stop.T, stop.Y, vec{100}, level(0, odeint.EitherWay))
		reference.Close(t, "zero", vec{stop.T}, vec{i * math.Pi}, 1e-6)
	}
}

func TestTwoZerosInOneStep(t *testing.T) {
	thrown := odeint.Func(func(_ float64, y, d vec) { d[0], d[1] = y[1], -2 })
	stop, _ := until(t, odeint.Settings{Method: odeint.RK4, Steps: 1}, thrown, 0, vec{0, 2}, vec{2}, level(0.75, odeint.Falling))
	reference.Close(t, "time", vec{stop.T}, vec{1.5}, 1e-14)
}

// With g the condition, the cotangent −∇g/(dg/dt) gives the event time's gradient.
func TestEventTimeCanBeDifferentiated(t *testing.T) {
	const rate, start = -0.7, 3.0
	stop, _ := until(t, odeint.Settings{}, relax{rate: rate}, 0, vec{start}, vec{10}, level(1, odeint.Falling))
	solved := odeint.Solved{Y0: vec{start}, Times: vec{stop.T}, States: stop.Y}
	for _, mode := range gradients {
		g := odeint.Gradients{Y0: vec{0}, Params: vec{0}}
		_, err := newSolver(t, odeint.Settings{Gradient: mode}).Backward(t.Context(), relax{rate: rate}, solved, vec{-1 / (rate * stop.Y[0])}, g)
		if err != nil {
			t.Fatal(err)
		}
		// The time is −log(start)/rate.
		reference.Close(t, mode.String(), flat(g), vec{-1 / (start * rate), math.Log(start) / (rate * rate)}, 1e-6)
	}
}

func TestBadEvents(t *testing.T) {
	s, out := newSolver(t, odeint.Settings{}), make(vec, 4)
	try := func(e odeint.Event) (odeint.Stop, error) {
		stop, _, err := s.SolveUntil(t.Context(), circle, 0, vec{0, 1}, vec{1, 4}, out, level(2, odeint.Rising), e)
		return stop, err
	}
	_, err := try(odeint.Event{})
	wantMessage(t, err, "event 1 has no Condition")
	_, err = try(level(0, 3))
	wantMessage(t, err, "use EitherWay, Rising or Falling")
	stop, err := try(odeint.Event{Condition: func(_ float64, y vec) float64 { return 1 + math.Sqrt(y[0]) }})
	wantMessage(t, err, "the condition of event 1")
	if !errors.Is(err, odeint.ErrNonFinite) || stop.Rows != 1 || stop.Event != -1 {
		t.Errorf("%+v, %v", stop, err)
	}
}
