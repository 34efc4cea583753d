package train

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/koopnode/koopnode/koopman"
)

// A fingerprint is stored in checkpoints and sweep journals, which must go on
// opening as the structs that it spells gain fields. So a setting that the first
// version lacked is spelt only when it is not zero.

// fingerprint spells each setting on which the result depends.
func (f *fitter) fingerprint() map[string]string {
	all := map[string]string{"loss": lossName(f.Loss), "dictionary": "a network"}
	if all["loss"] != "custom" {
		all["loss"] += spellFields(f.Loss)
	}
	if f.Dictionary != nil {
		all["dictionary"] = describe(f.Dictionary, true)
	}
	n := f.Network
	for name, value := range map[string]any{
		"family": n.Family, "features": n.Features, "width": n.Width, "field width": n.FieldWidth, "depth": n.Depth, "solver": n.Solver,
		"components": n.Components,
		"delays":     f.Delays, "ridge": f.Ridge, "feedthrough": f.Feedthrough, "rank": f.Rank, "raw": f.Raw, "no saturation": f.NoSaturation,
		"estimator": f.Estimator, "truncate": f.Truncate, "stable": f.Stable, "horizon": f.Horizon, "validation": f.Validation,
		"iterations": f.Iterations, "tolerance": f.Tolerance, "optimizer": f.Optimizer, "rate": f.Rate, "schedule": f.Schedule,
		"clip": f.Clip, "batch": f.Batch, "seed": f.Seed,
	} {
		all[name] = spell(value)
	}
	for name, value := range f.laterSettings() {
		if !reflect.ValueOf(value).IsZero() {
			all[name] = spell(value)
		}
	}
	return all
}

// laterSettings are those that the first version of the files lacked.
func (f *fitter) laterSettings() map[string]any {
	effort := f.Effort
	if effort == Normal {
		effort = ""
	}
	return map[string]any{
		"max delays": f.MaxDelays, "effort": effort, "look-ahead": *orDefault(f.LookAhead, 0), "linear functions": f.LinearFunctions,
		"precision": f.Precision.unlessDefault(),
	}
}

// firstDifference returns the first name that two fingerprints spell differently, or that one lacks.
func firstDifference(saved, now map[string]string) (name string, differs bool) {
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(saved)), slices.Sorted(maps.Keys(now))) {
		_, spelt := saved[name]
		if saved[name] != now[name] && (spelt || now[name] != "false") { // a switch that a file lacks was off
			return name, true
		}
	}
	return "", false
}

// spell follows pointers, as a format would not. The structs that it meets leave zero fields out of their JSON.
func spell(value any) string {
	text, _ := json.Marshal(value) // a value that has no JSON form is refused before it is used
	return string(text)
}

// firstFields lists the fields that are spelt even when they are zero.
var firstFields = map[reflect.Type][]string{
	reflect.TypeFor[koopman.LinearLoss]():  {"Horizon", "Huber", "Closure", "Stride"},
	reflect.TypeFor[koopman.RolloutLoss](): {"Horizon", "Huber", "Closure", "Discount", "Starts"},
	reflect.TypeFor[koopman.Identity]():    {"NoConstant"},
	reflect.TypeFor[koopman.Polynomial]():  {"Degree"},
	reflect.TypeFor[koopman.RBF]():         {"Centres", "Width"},
	reflect.TypeFor[koopman.Fourier]():     {"Features", "Width"},
	reflect.TypeFor[koopman.Trial]():       {"Mode", "Horizon", "Warmup", "Stride", "Limit"},
}

// spellFields spells a struct as {Name:value ...}. Of a user's code it can tell only the type.
func spellFields(value any) string {
	v := reflect.ValueOf(value)
	if v.Kind() != reflect.Struct {
		return fmt.Sprintf("%+v", value)
	}
	first := firstFields[v.Type()]
	spellOne := func(name string) string {
		switch field := v.FieldByName(name); {
		case field.Kind() == reflect.Func:
			return name + ":func"
		case field.Kind() == reflect.Interface:
			return name + ":" + field.Elem().Type().String()
		default:
			return fmt.Sprintf("%s:%+v", name, reflect.Indirect(field))
		}
	}
	var fields []string
	for _, name := range first {
		fields = append(fields, spellOne(name))
	}
	for i := range v.NumField() {
		if name := v.Type().Field(i).Name; !slices.Contains(first, name) && !v.Field(i).IsZero() {
			fields = append(fields, spellOne(name))
		}
	}
	return "{" + strings.Join(fields, " ") + "}"
}
