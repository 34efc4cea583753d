//go:build linux

package main

import (
	"bufio"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/koopnode/koopnode/internal/store"
	"github.com/koopnode/koopnode/koopman"
)

// With this variable set, the test binary is the command.
const asCommand = "KOOPNODE_TEST_AS_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
	}
	os.Exit(m.Run())
}

// process prepares the command as a process of its own, started by the launcher if there is one.
func process(t testing.TB, line string, launcher ...string) *exec.Cmd {
	t.Helper()
	if testing.Short() {
		t.Skip("starts processes")
	}
	args := slices.Concat(launcher, []string{must(os.Executable())}, strings.Fields(line))
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	cmd.Env = append(os.Environ(), asCommand+"=1")
	return cmd
}

// limited is a launcher that applies ulimit.
func limited(limit string) []string {
	return []string{"sh", "-c", "ulimit " + limit + ` && exec "$@"`, "sh"}
}

func finish(t testing.TB, cmd *exec.Cmd) outcome {
	t.Helper()
	var out, log strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &log
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return outcome{cmd.ProcessState.ExitCode(), out.String(), log.String()}
}

// startUntil starts a process and waits for a word in its log. The function
// that it returns waits for the end, and gives the rest of the log.
func startUntil(t testing.TB, cmd *exec.Cmd, word string) (wait func() outcome) {
	t.Helper()
	log := bufio.NewReader(must(cmd.StderrPipe()))
	check(t, cmd.Start())
	for seen := ""; !strings.Contains(seen, word); {
		line, err := log.ReadString('\n')
		if seen += line; err != nil {
			t.Fatalf("the log ended without %q:\n%s", word, seen)
		}
	}
	return func() outcome {
		rest, _ := io.ReadAll(log) // the status tells of any failure
		_ = cmd.Wait()
		return outcome{status: cmd.ProcessState.ExitCode(), log: string(rest)}
	}
}

// sameModel compares what two files hold, since the order of a header's keys is not fixed.
func sameModel(t testing.TB, a, b string) bool {
	t.Helper()
	checksum := func(path string) string {
		_, err := koopman.Load(path)
		check(t, err)
		_, sum, _ := strings.Cut(content(t, path), `"sha256":"`)
		return sum[:64]
	}
	return checksum(a) == checksum(b)
}

func checkpointExists(t testing.TB, path string) bool {
	t.Helper()
	if matching(path) == nil {
		return false
	}
	_, _, err := store.Load[map[string]any](path, store.Kind{Name: "checkpoint", Version: 2})
	check(t, err)
	return true
}

// shortFit chooses its delays and ridge, and so passes through every stage.
const shortFit = "fit duffing.csv --iterations 30 --threads 1" + tinyNetwork + " --out "

func TestFiftyKillsLoseNothing(t *testing.T) {
	withDuffing(t, 12, 14)
	// A checkpoint after every iteration puts many kills in the middle of a write.
	const busy = " --checkpoint-every 1ns --resume"
	wait := startUntil(t, process(t, shortFit+"whole"+busy), "afresh")
	began := time.Now()
	if o := wait(); o.status != 0 {
		t.Fatal(o.log)
	}
	span, random := time.Since(began), rand.New(rand.NewPCG(8, 50))
	kills, checkpoints, unfinished := 0, 0, 0
	for kills < 50 {
		cmd := process(t, shortFit+"m"+busy)
		wait := startUntil(t, cmd, "afresh")
		time.Sleep(time.Duration(random.Int64N(int64(span))))
		_ = cmd.Process.Kill() // it may have ended
		if o := wait(); o.status == 0 {
			span = span * 9 / 10
		} else if kills++; o.status != -1 {
			t.Fatal(o.log)
		}
		if checkpointExists(t, "m.checkpoint") {
			checkpoints++
		}
		if unfinished += len(matching("*.tmp*")); matching("m") != nil && !sameModel(t, "m", "whole") {
			t.Fatalf("kill %d left another model", kills)
		}
		if succeed(t, shortFit+"m --resume"); !sameModel(t, "m", "whole") || len(matching("m*")) != 1 {
			t.Fatalf("after kill %d the resumed run differs, or leaves more than its model: %v", kills, matching("m*"))
		}
		check(t, os.Remove("m"))
	}
	t.Logf("50 kills left %d checkpoints and %d unfinished writes", checkpoints, unfinished)
	if checkpoints == 0 {
		t.Error("no kill came after a checkpoint")
	}
}

func TestSignalsLeaveACheckpoint(t *testing.T) {
	withDuffing(t, 12, 14)
	const endless = "fit duffing.csv --out m --delays 0 --ridge 1e-6 --iterations 1000000000 --checkpoint-every 1h --resume" + tinyNetwork
	for i, signal := range []os.Signal{os.Interrupt, syscall.SIGTERM} {
		cmd := process(t, endless)
		wait := startUntil(t, cmd, []string{"training: iteration 1 ", "resuming from m.checkpoint"}[i])
		check(t, cmd.Process.Signal(signal))
		o := wait()
		if mentions(t, o.log, "stopped; to go on from m.checkpoint", "--resume"); o.status != 1 || !checkpointExists(t, "m.checkpoint") || matching("m") != nil {
			t.Errorf("%v gave status %d and left %v", signal, o.status, matching("m*"))
		}
	}
	refuse(t, 1, endless+" --seed 5", "m.checkpoint", "seed was 0 and is now 5")
	refuse(t, 1, endless+" --rows 1:", "m.checkpoint", "other data")
}

func TestFullDiskLeavesEarlierFilesWhole(t *testing.T) {
	withDuffing(t, 12, 14)
	succeed(t, "fit duffing.csv --out m"+exactDMD)
	interrupt(t, shortFit+"m", "training: iteration 1 ")
	model, checkpoint := content(t, "m"), content(t, "m.checkpoint")
	o := finish(t, process(t, shortFit+"m --resume --checkpoint-every 1ns", limited("-f 1")...))
	mentions(t, o.log, "training goes on without a new checkpoint", "koopnode: cannot write m: ", "--resume goes on from m.checkpoint")
	if o.status != 1 || content(t, "m") != model || content(t, "m.checkpoint") != checkpoint || len(matching("m*")) != 2 {
		t.Errorf("status %d, with %v changed or left", o.status, matching("m*"))
	}

	full := must(os.OpenFile("/dev/full", os.O_WRONLY, 0))
	defer func() { check(t, full.Close()) }()
	for _, line := range []string{"simulate duffing", "predict m duffing.csv --steps 1", "eval m duffing.csv", "info m", "spectrum m --json"} {
		var log strings.Builder
		if status := run(&console{ctx: t.Context(), out: full, log: &log}, strings.Fields(line)); status != 1 || !strings.Contains(log.String(), "no space") {
			t.Errorf("%s into a full disk: status %d, %s", line, status, &log)
		}
	}
}
