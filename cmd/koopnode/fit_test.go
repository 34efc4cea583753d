package main

import (
	"fmt"
	"math"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/odeint"
	"github.com/koopnode/koopnode/train"
)

func TestFitSaysWhatItReadAndWrote(t *testing.T) {
	withDuffing(t, 20, 20)
	o := succeed(t, "fit duffing.csv --out m --delays 0 --ridge 1e-6 --iterations 30"+tinyNetwork)
	mentions(t, o.log, "read 420 rows in 20 trajectories from duffing.csv, step 0.25", "2 states: x1, x2", "training: iteration 30 of 30, loss ")
	mentions(t, o.out, "wrote m: node", "this model", "linear DMD", "repeating the last value")
	if strings.ContainsAny(o.log, "\r\x1b") || len(matching("m*")) != 1 {
		t.Errorf("a bar was drawn off a terminal, or %v is more than the model:\n%q", matching("m*"), o.log)
	}
	mentions(t, succeed(t, "info m").out, "x1, x2", "node", "steps ahead", "rollout loss")
	if v := decode[modelInfo](t, succeed(t, "info m --json").out).Validation; !(v.Model.Relative < v.Persistence.Relative/2) || v.Horizon != 3 {
		t.Errorf("the validation is %+v", v)
	}
}

func TestModelFlagsReachTheModel(t *testing.T) {
	withDuffing(t, 20, 20)
	const network = " --iterations 3 --width 8 --features 3"
	for flags, want := range map[string]string{
		"--dictionary dmd --k-step tls --stable":                              "dmd: 3 functions|tls, ridge 0.001, stable",
		"--dictionary poly --degree 2 --truncate 4":                           "poly: 6 functions|truncated to 4",
		"--dictionary rbf --features 9 --k-step fb":                           "rbf: 12 functions|fb,",
		"--dictionary fourier --features 8 --rank 1":                          "fourier: 10 functions",
		"--dictionary mlp --depth 2 --loss linear" + network:                  "mlp: 6 functions|linear loss",
		"--dictionary node --solver tsit5 --rtol 1e-4 --loss paper" + network: "node: 6 functions|paper loss",
	} {
		printed := succeed(t, "fit duffing.csv --out m --delays 0 --ridge 0.001 --json "+flags).out
		if stored := succeed(t, "info m --json").out; printed != stored {
			t.Errorf("%s: fit printed\n%s\nand info\n%s", flags, printed, stored)
		}
		mentions(t, succeed(t, "info m").out, strings.Split(want, "|")...)
	}
}

// The model's file does not show these, so they are followed as far as the settings.
func TestTrainingFlagsReachTheSettings(t *testing.T) {
	var parsed commands
	must(kong.Must(&parsed, kong.Vars{"version": "", "systems": "duffing"}).Parse(strings.Fields(
		"fit a.csv --out m --tolerance 1e-3 --optimizer adam --schedule constant --clip 0 --batch 7 --rate 0.5 --seed 9 --validation 0.3" +
			" --solver tsit5 --rtol 1e-4 --atol 1e-5 --gradient checkpointed --components 2 --no-saturation --precision float32")))
	got := must(parsed.Fit.settings(parsed.Fit.dictionaryFlags))
	want := train.Settings{
		Tolerance: 1e-3, Optimizer: train.Adam, Schedule: train.Constant, Clip: new(0.0), Batch: new(7), Rate: 0.5, Seed: 9, Validation: new(0.3), NoSaturation: true,
		Precision: train.Float32,
		Network:   train.Network{Components: 2, Solver: &odeint.Settings{Method: odeint.Tsit5, RelTol: 1e-4, AbsTol: 1e-5, Gradient: odeint.Checkpointed}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got\n%+v\nwant\n%+v", got, want)
	}
}

func TestPaperPresetHasThePapersSizes(t *testing.T) {
	withDuffing(t, 4, 10)
	for flags, want := range map[string]int{"node --width 120 --field-width 67": 23_591, "node": 23_591, "mlp --width 170": 62_412} {
		succeed(t, "fit duffing.csv --out m --preset paper --iterations 2 --dictionary "+flags)
		got := decode[struct{ Parameters, Functions, Iterations int }](t, succeed(t, "info m --json").out)
		if got.Parameters != want || got.Functions != 25 || got.Iterations != 2 {
			t.Errorf("%s: got %+v, want %d parameters", flags, got, want)
		}
	}
}

func TestBadDataIsOneLineAndLeavesTheModel(t *testing.T) {
	withSpiral(t)
	before := content(t, "m")
	withLine := func(line string) string {
		rows := strings.Split(content(t, "spiral.csv"), "\n")
		rows[20] = line
		return strings.Join(rows, "\n")
	}
	for name, bad := range map[string]struct{ text, words string }{
		"empty.csv":  {"", "is empty"},
		"header.csv": {"t,x,y\n", ""},
		"short.csv":  {withLine("9.5,1"), "line 21|2 values"},
		"long.csv":   {withLine("9.5,1,2,3"), "line 21|4 values"},
		"text.csv":   {withLine("9.5,1,oops"), "line 21|column y|oops"},
		"nan.csv":    {withLine("9.5,NaN,1"), "line 21|column x|NaN"},
		"back.csv":   {withLine("2,1,1"), "line 21|backwards"},
		"few.csv":    {"t,x,y\n0,1,2\n", "too few rows"},
	} {
		write(t, name, bad.text)
		words := append(strings.Split(bad.words, "|"), name)
		refuse(t, 1, "fit --out m "+name, words...)
		refuse(t, 1, "eval m "+name, words...)
	}
	refuse(t, 1, "fit absent.csv --out m", "absent.csv", "no such file")
	refuse(t, 1, "fit spiral.csv --out m --columns z", "spiral.csv", "no column z")
	refuse(t, 1, "fit spiral.csv --out m --delays 100", "spiral.csv", "too few rows", "100 delays")
	refuse(t, 1, "fit spiral.csv --out m --feedthrough", "needs inputs")
	write(t, "wide.csv", "1,2,3\n2,3,5\n4,4,4\n")
	refuse(t, 1, "predict m wide.csv --steps 1", "wide.csv", "3 columns", "the model has 2")
	if content(t, "m") != before || len(matching("m*")) != 1 {
		t.Errorf("failed fits changed the model, or left %v", matching("m*"))
	}
}

func TestUnwritableOutIsRefusedBeforeTraining(t *testing.T) {
	withSpiral(t)
	check(t, os.Mkdir("folder", 0o700))
	for out, cause := range map[string]string{"absent/m": "folder that exists", "folder": "a folder", "spiral.csv": "also an input", "m/m": "cannot write m/m"} {
		refuse(t, 1, "fit spiral.csv --iterations 1000000000 --out "+out, cause)
	}
}

func TestBadModelsAreRefusedByName(t *testing.T) {
	withSpiral(t)
	whole := content(t, "m")
	flipped := []byte(whole)
	flipped[len(flipped)-3] ^= 1
	for name, bad := range map[string]struct{ text, cause string }{
		"cut":     {whole[:len(whole)-8], "cut short"},
		"empty":   {"", "cut short"},
		"flipped": {string(flipped), "checksum"},
		"newer":   {strings.Replace(whole, `"format_version":"1"`, `"format_version":"9"`, 1), "newer koopnode"},
		"table":   {content(t, "spiral.csv"), "not a koopnode model"},
	} {
		write(t, name, bad.text)
		for _, line := range []string{"info %s", "spectrum %s", "predict %s spiral.csv --steps 1", "eval %s spiral.csv"} {
			refuse(t, 1, fmt.Sprintf(line, name), name+": ", bad.cause)
		}
	}
	refuse(t, 1, "info absent", "absent: ")
}

func TestFitReadsStandardInput(t *testing.T) {
	withSpiral(t)
	var printed strings.Builder
	c := &console{ctx: t.Context(), in: strings.NewReader(content(t, "spiral.csv")), out: &printed, log: &printed}
	if run(c, strings.Fields("fit - --out piped"+exactDMD)) != 0 || succeed(t, "spectrum piped").out != succeed(t, "spectrum m").out {
		t.Errorf("standard input gave another model:\n%s", &printed)
	}
}

func TestNegativeNumberIsAValue(t *testing.T) {
	withSpiral(t)
	write(t, "marked.csv", content(t, "spiral.csv")+"30,-99.99,0\n")
	mentions(t, succeed(t, "fit marked.csv --out m --missing -99.99"+exactDMD).log, "left out 1 row")
}

func TestLargeArrayIsStreamed(t *testing.T) {
	t.Chdir(t.TempDir())
	values := make([]float64, (32<<20)/8) // the size from which a file is streamed
	for k := range 2000 {
		values[2*k], values[2*k+1] = math.Cos(turn*float64(k)), math.Sin(turn*float64(k))
	}
	file := must(os.Create("large.npy"))
	check(t, series.WriteNPY(file, []int{len(values) / 2, 2}, values))
	check(t, file.Close())
	data := must((&dataFlags{Rows: ":2000"}).read(&console{}, []string{"large.npy"}, nil))
	defer release(data)
	if _, streamed := data.(*series.Array); !streamed {
		t.Errorf("the file was read as a %T", data)
	}
	succeed(t, "fit large.npy --rows :2000 --out m"+exactDMD)
	follows(t, succeed(t, "predict m large.npy --rows :2000 --steps 3").out, "x1", 3, func(k int) float64 { return math.Cos(turn * float64(2000+k)) })
}

func TestUpdateWeighsOldAndNewData(t *testing.T) {
	withSpiral(t)
	write(t, "new.csv", lines("t,x,y", 40, func(k int) string {
		return fmt.Sprint(float64(k)/2, ",", math.Cos(float64(k)), ",", math.Sin(float64(k)))
	}))
	rmse := func(forget string) float64 {
		succeed(t, "update m new.csv --out updated --forget "+forget)
		return decode[struct{ RMSE float64 }](t, succeed(t, "eval updated new.csv --json").out).RMSE
	}
	if alone, both := rmse("0"), rmse("1"); !(alone < 1e-6 && both > 0.01) {
		t.Errorf("the error on the new data is %g without the old, and %g with it", alone, both)
	}
}
