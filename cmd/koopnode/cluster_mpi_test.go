//go:build mpi && linux

package main

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
)

// onRanks prepares the command on ranks of this machine. Each first runs the
// shell text `before`, in which $rank is its number.
func onRanks(t testing.TB, ranks int, before, line string) *exec.Cmd {
	launcher := strings.Fields("mpirun --mca btl self,vader --mca oob_tcp_if_include lo --oversubscribe --bind-to none -np " + strconv.Itoa(ranks))
	if os.Geteuid() == 0 {
		launcher = append(launcher, "--allow-run-as-root")
	}
	cmd := process(t, line, append(launcher, "sh", "-c", "rank=$OMPI_COMM_WORLD_RANK\n"+before+"\nexec \"$@\"", "sh")...)
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) } // so that mpirun ends its ranks
	return cmd
}

func succeedOnRanks(t testing.TB, ranks int, line string) outcome {
	t.Helper()
	o := finish(t, onRanks(t, ranks, "", line))
	if o.status != 0 {
		t.Fatalf("%s: status %d\n%s", line, o.status, o.log)
	}
	return o
}

// forecastGap is the greatest difference between two models' forecasts.
func forecastGap(t testing.TB, a, b string) (gap float64) {
	t.Helper()
	first, second := succeed(t, "predict "+a+" duffing.csv --rows :10 --steps 20").out, succeed(t, "predict "+b+" duffing.csv --rows :10 --steps 20").out
	for _, name := range []string{"x1", "x2"} {
		gap = max(gap, floats.Distance(column(t, first, name), column(t, second, name), math.Inf(1)))
	}
	return gap
}

func TestMPIGivesTheForecastsOfOneProcess(t *testing.T) {
	const paper = " --preset paper --width 16 --field-width 8"
	for name, c := range map[string]struct {
		ranks, trajectories, steps int
		flags                      string
	}{
		"two ranks, paper":           {2, 100, 10, paper},
		"two ranks, validation":      {2, 100, 12, tinyNetwork},
		"three ranks, uneven shares": {3, 110, 10, paper},
		"three ranks, one task":      {3, 10, 10, paper},
		"two ranks, one trajectory":  {2, 1, 1100, paper},
	} {
		t.Run(name, func(t *testing.T) {
			withDuffing(t, c.trajectories, c.steps)
			fit := "fit duffing.csv --iterations 20 --threads 1" + c.flags + " --out "
			succeed(t, fit+"alone")
			if o := succeedOnRanks(t, c.ranks, fit+"shared"); strings.Count(o.out, "wrote") != 1 || strings.Count(o.log, "states: ") != 1 {
				t.Errorf("not only rank 0 printed: %+v", o)
			}
			gap := forecastGap(t, "alone", "shared")
			t.Logf("the forecasts differ by at most %.3g", gap)
			near(t, "the difference", gap, 0, 1e-6)
		})
	}
}

func TestMPIResumesAfterARankIsKilled(t *testing.T) {
	withDuffing(t, 50, 10)
	const fit = "fit duffing.csv --iterations 200 --threads 1 --delays 0 --ridge 1e-6" + tinyNetwork + " --out "
	succeed(t, fit+"alone")
	wait := startUntil(t, onRanks(t, 2, "echo $$ >pid$rank", fit+"m --checkpoint-every 1ns"), "training: iteration 1 ")
	for range 5000 {
		if matching("m.checkpoint") == nil {
			time.Sleep(time.Millisecond)
		}
	}
	check(t, syscall.Kill(must(strconv.Atoi(strings.TrimSpace(content(t, "pid1")))), syscall.SIGKILL))
	if o := wait(); o.status == 0 || !checkpointExists(t, "m.checkpoint") {
		t.Fatalf("the job ended with %+v and left %v", o, matching("m*"))
	}
	mentions(t, succeedOnRanks(t, 2, fit+"m --resume").log, "resuming from m.checkpoint")
	gap := forecastGap(t, "alone", "m")
	t.Logf("the forecasts differ by at most %.3g", gap)
	near(t, "the difference", gap, 0, 1e-6)
}

func TestMPIErrorOnOneRankEndsAll(t *testing.T) {
	withDuffing(t, 50, 10)
	check(t, os.Mkdir("bare", 0o700))
	check(t, os.Mkdir("stale", 0o700))
	write(t, "stale/duffing.csv", succeed(t, "simulate duffing --trajectories 40 --steps 10").out)
	check(t, os.Mkdir("edited", 0o700))
	rows := strings.Split(content(t, "duffing.csv"), "\n")
	rows[300] = rows[300][:strings.LastIndex(rows[300], ",")] + ",0.5"
	write(t, "edited/duffing.csv", strings.Join(rows, "\n"))
	for folder, cause := range map[string]string{"bare": "rank 1: duffing.csv: no such file", "stale": "read different data", "edited": "read different data"} {
		o := finish(t, onRanks(t, 2, "[ $rank = 0 ] || cd "+folder, "fit duffing.csv --out m"))
		if mentions(t, o.log, cause); o.status != 1 || strings.Count(o.log, "koopnode: ") != 1 || matching("m*") != nil {
			t.Errorf("%s: %+v, leaving %v", folder, o, matching("m*"))
		}
	}
}

// BenchmarkMPI sets two ranks of one thread against one process of two, on the
// paper's Duffing NODE. The times include starting and reading.
func BenchmarkMPI(b *testing.B) {
	withDuffing(b, 1000, 10)
	fit := func(threads int, out string) string {
		return fmt.Sprintf("fit duffing.csv --preset paper --iterations 20 --threads %d --out %s", threads, out)
	}
	seconds := func(cmd *exec.Cmd) float64 {
		began := time.Now()
		if o := finish(b, cmd); o.status != 0 {
			b.Fatal(o.log)
		}
		return time.Since(began).Seconds()
	}
	var threads, ranks float64
	for b.Loop() {
		threads += seconds(process(b, fit(2, "alone")))
		ranks += seconds(onRanks(b, 2, "", fit(1, "shared")))
	}
	b.ReportMetric(threads/float64(b.N), "threads-s")
	b.ReportMetric(ranks/float64(b.N), "ranks-s")
	b.ReportMetric(100*threads/ranks, "speed-%")
	b.ReportMetric(forecastGap(b, "alone", "shared"), "difference")
	b.ReportMetric(0, "ns/op")
}
