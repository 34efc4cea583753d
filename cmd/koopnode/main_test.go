package main

import (
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"
)

func commandTree() []*kong.Node {
	return kong.Must(&commands{}, kong.Vars{"version": "", "systems": "duffing"}).Model.Children
}

// namesFlag does not take --modes for --mode.
func namesFlag(text, name string) bool {
	return regexp.MustCompile("--" + name + `[^a-z-]`).MatchString(text)
}

func TestHelpCoversEveryCommandAndFlag(t *testing.T) {
	overview := succeed(t, "--help").out
	for _, command := range commandTree() {
		mentions(t, overview, "\n  "+command.Name+" ")
		help := succeed(t, command.Name+" --help").out
		for _, flag := range command.Flags {
			if !namesFlag(help, flag.Name) || !strings.HasSuffix(flag.Help, ".") {
				t.Errorf("the help of %s --%s is missing or no sentence: %q", command.Name, flag.Name, flag.Help)
			}
		}
	}
	if o := call(t, ""); o.status != 2 || o.out != "" || o.log != overview {
		t.Errorf("without arguments: %+v", o)
	}
}

func TestReferenceCoversEveryCommandAndFlag(t *testing.T) {
	page := content(t, "../../docs/command-line.md")
	for _, command := range commandTree() {
		mentions(t, page, "koopnode "+command.Name)
		for _, flag := range command.Flags {
			if !namesFlag(page, flag.Name) {
				t.Errorf("docs/command-line.md lacks %s --%s", command.Name, flag.Name)
			}
		}
	}
}

func TestVersion(t *testing.T) {
	version = "v1.2.3"
	defer func() { version = "" }()
	mentions(t, succeed(t, "--version").out, "koopnode v1.2.3 (", runtime.GOARCH, clusterSupport)
}

func TestBadUsageIsStatusTwo(t *testing.T) {
	withSpiral(t)
	const fit, predict = "fit spiral.csv --out new ", "predict m spiral.csv "
	for line, cause := range map[string]string{
		"bogus":                                       "see koopnode --help",
		"fit spiral.csv":                              "--out=MODEL; see koopnode fit --help",
		fit + "--dictionry dmd":                       `did you mean "--dictionary"`,
		fit + "--dictionary cubic":                    "cubic",
		fit + "--delays -1":                           "--delays is -1",
		fit + "--iterations 0":                        "--iterations is 0",
		fit + "--ridge NaN":                           "--ridge is NaN",
		fit + "--validation 0.95":                     "--validation",
		fit + "--checkpoint-every 0s":                 "--checkpoint-every",
		fit + "--dt 0":                                "--dt is 0",
		fit + "--rows 5":                              "--rows",
		fit + "--every -2":                            "--every",
		predict:                                       "--steps",
		predict + "--steps 0":                         "at least 1",
		predict + "--steps 1 --interval 90":           "such as 0.9",
		predict + "--steps 1 --modes 0":               "from 1",
		predict + "--steps 1 --future spiral.csv":     "no inputs",
		predict + "--steps 1 --modes 1 --mode relift": "linear",
		"eval m spiral.csv --horizon 0":               "--horizon is 0",
		"spectrum m --bags 5":                         "training files",
		"export m":                                    "say what to export",
		"export m --lifted z.csv":                     "file of states",
		"basins m spiral.csv --count -1":              "--count",
		"update m spiral.csv --out new --forget 2":    "--forget",
		"sweep spiral.csv --seeds 0":                  "--seeds",
		"reproduce ks --seeds 0":                      "--seeds",
		"simulate duffing --trajectories 0":           "--trajectories",
		"simulate weather":                            "lorenz",
		"completion csh":                              "bash",
	} {
		refuse(t, 2, line, cause)
	}
	if left := matching("new*"); left != nil {
		t.Errorf("the refusals left %v", left)
	}
}

func TestSimulate(t *testing.T) {
	const line = "simulate duffing --trajectories 2 --steps 3 --seed "
	out := succeed(t, line+"1").out
	if !strings.HasPrefix(out, "trajectory,t,x1,x2\n") || out != succeed(t, line+"1").out || out == succeed(t, line+"2").out {
		t.Errorf("the header is wrong, or the seed does not decide:\n%s", out)
	}
	follows(t, out, "trajectory", 8, func(k int) float64 { return float64(k / 4) })
	follows(t, out, "t", 8, func(k int) float64 { return float64(k%4) / 4 })
}

func TestCompletion(t *testing.T) {
	mentions(t, succeed(t, "completion zsh").out, "bashcompinit", "complete -o default -F _koopnode koopnode")
	mentions(t, succeed(t, "completion fish").out, "-a predict", "-l dictionary", `model\'s`)
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip(err)
	}
	script := succeed(t, "completion bash").out
	for typed, want := range map[string][]string{
		"pre":                        {"predict"},
		"--v":                        {"--version"},
		"fit a.csv --di":             {"--dictionary"},
		"fit a.csv --dictionary d":   {"dmd"},
		"fit a.csv --dictionary = d": {"dmd"}, // bash splits a word at its equals sign
		"eval m a.csv --mode =":      {"relift", "linear"},
		"simulate l":                 {"lorenz"},
		"fit a":                      {}, // left to the completion of file names
	} {
		out, err := exec.Command("bash", "-c", script+`COMP_WORDS=(koopnode `+typed+`); COMP_CWORD=$((${#COMP_WORDS[@]}-1)); _koopnode; echo "${COMPREPLY[@]}"`).CombinedOutput()
		if err != nil || !slices.Equal(strings.Fields(string(out)), want) {
			t.Errorf("%q completes to %q (%v), want %v", typed, out, err, want)
		}
	}
}
