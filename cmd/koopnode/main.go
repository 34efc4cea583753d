// Command koopnode learns a Koopman model from time series, forecasts with it
// and explains it. docs/command-line.md describes every command.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/systems"
)

type commands struct {
	Demo       demoCommand       `cmd:"" help:"Learn the Duffing oscillator, and write pictures and a report. Needs no file."`
	Simulate   simulateCommand   `cmd:"" help:"Print trajectories of a built-in system as CSV."`
	Inspect    inspectCommand    `cmd:"" help:"Show how files would be read, without fitting."`
	Fit        fitCommand        `cmd:"" help:"Learn a model from files."`
	Predict    predictCommand    `cmd:"" help:"Continue each trajectory of a file."`
	Plan       planCommand       `cmd:"" help:"Find the inputs that steer each trajectory of a file to a target."`
	Eval       evalCommand       `cmd:"" help:"Score a model's forecasts on files."`
	Spectrum   spectrumCommand   `cmd:"" help:"List a model's eigenvalues, with their residuals."`
	Attractors attractorsCommand `cmd:"" help:"Find the equilibria, cycles and chaotic sets to which a model takes the states of files."`
	Info       infoCommand       `cmd:"" help:"Describe a model."`
	Report     reportCommand     `cmd:"" help:"Judge and explain a model in one HTML page."`
	Export     exportCommand     `cmd:"" help:"Write a model's matrices, modes, eigenfunctions or pseudospectrum, or its step as ONNX."`
	Basins     basinsCommand     `cmd:"" help:"Sort the states of files into basins of attraction."`
	Update     updateCommand     `cmd:"" help:"Refit a model's K to new data, without the old."`
	Reproduce  reproduceCommand  `cmd:"" help:"Redo the paper's tables and figures, and go beyond them."`
	Sweep      sweepCommand      `cmd:"" help:"Compare MLPs and NODEs of several sizes on files."`
	Completion completionCommand `cmd:"" help:"Print a completion script for bash, zsh or fish."`

	Version kong.VersionFlag `help:"Print the version."`
}

// console is all that a command may touch besides its files. Results go to out
// and everything else to log.
type console struct {
	ctx      context.Context
	in       io.Reader
	out, log io.Writer
	cluster  koopman.Cluster // nil outside MPI
	given    []*kong.Flag    // those that have had no note; see require
	guard    *fileGuard
}

// notef prints one line of progress or warning.
func (c *console) notef(format string, args ...any) {
	_, _ = fmt.Fprintln(c.log, plain(fmt.Sprintf(format, args...))) // there is nowhere to report a broken log
}

// fail prints an error as one line.
func (c *console) fail(err error) {
	c.notef("koopnode: %s", strings.ReplaceAll(err.Error(), "\n", "; "))
}

// usageError is a fault in the flags rather than in the data.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// version is set when a release is built.
var version string

func versionText() string {
	v := version
	if info, ok := debug.ReadBuildInfo(); ok && v == "" {
		v = info.Main.Version
	}
	return fmt.Sprintf("koopnode %s (%s, %s/%s, %s kernels, %s)", v, runtime.Version(), runtime.GOOS, runtime.GOARCH, kernel.Level(), clusterSupport)
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(run(&console{ctx: ctx, in: os.Stdin, out: os.Stdout, log: os.Stderr}, os.Args[1:]))
}

// joinNegatives ties a negative number to the flag before it, since the parser would take it for a flag.
func joinNegatives(args []string) (joined []string) {
	flag, negative := regexp.MustCompile(`^--[a-z-]+$`), regexp.MustCompile(`^-\.?\d`)
	for i, arg := range args {
		if i > 0 && flag.MatchString(args[i-1]) && negative.MatchString(arg) {
			joined[len(joined)-1] += "=" + arg
		} else {
			joined = append(joined, arg)
		}
	}
	return joined
}

// helpFor names the command whose flags a parse failed on.
func helpFor(err error) string {
	if failed, ok := errors.AsType[*kong.ParseError](err); ok && failed.Context.Selected() != nil {
		return "koopnode " + failed.Context.Selected().Name
	}
	return "koopnode"
}

// runCommand gives every command plain output, guarded files and notes on idle flags.
func runCommand(c *console, parsed *kong.Context) error {
	own := *c
	own.out, own.given = &plainWriter{to: c.out}, givenFlags(parsed)
	if err := own.agree(own.guardOutputs(parsed)); err != nil {
		return err
	}
	return parsed.Run(&own)
}

// run returns the exit status.
func run(c *console, args []string) int {
	status := -1
	parser := kong.Must(&commands{},
		kong.Name("koopnode"), kong.Description("Learn a Koopman model from time series, forecast with it and explain it."),
		kong.Writers(c.out, c.log), kong.Exit(func(code int) { status = code }),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.Vars{"version": versionText(), "systems": strings.Join(systems.Names(), ",")})
	bare := len(args) == 0
	if bare {
		args, parser.Stdout = []string{"--help"}, c.log
	}
	command, err := parser.Parse(joinNegatives(args))
	switch {
	case bare:
		return 2
	case status >= 0:
		return status
	case err != nil:
		err = usagef("%w; see %s --help", err, helpFor(err))
	default:
		err = runInCluster(c, command)
	}
	if err == nil {
		return 0
	}
	if errors.Is(err, context.Canceled) {
		err = errors.New("stopped")
	}
	c.fail(err)
	if errors.As(err, new(usageError)) {
		return 2
	}
	return 1
}
