//go:build linux

package main

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

// npyHeader starts a file of float64 with a shape such as "3, 2".
func npyHeader(shape string) string {
	return fmt.Sprintf("\x93NUMPY\x01\x00\x76\x00%-117s\n", "{'descr': '<f8', 'fortran_order': False, 'shape': ("+shape+"), }")
}

// peakMegabytes is the greatest resident memory of a process that has ended.
// Linux starts the count at the size of its parent.
func peakMegabytes(cmd *exec.Cmd) float64 {
	return float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) * 1024 / 1e6
}

func TestLimitsRefuseUnderAGigabyte(t *testing.T) {
	if testing.Short() {
		t.Skip("starts processes")
	}
	withSpiral(t)
	write(t, "ks.csv", succeed(t, "simulate ks --trajectories 3 --steps 20").out)
	write(t, "columns.csv", strings.Repeat(strings.Repeat("1,", 1<<20)+"1\n", 2))
	write(t, "line.csv", strings.Repeat("1", 33<<20))
	write(t, "declared.npy", npyHeader("100000000000, 4")+"12345678")
	write(t, "promised.npy", npyHeader("200000000, 4")+"12345678")
	var member bytes.Buffer
	packer := gzip.NewWriter(&member)
	must(packer.Write(bytes.Repeat([]byte("0.000000000000000,0.000000000000000\n"), 1<<15)))
	check(t, packer.Close())
	write(t, "packed.gz", strings.Repeat(member.String(), 2000))
	// Both are sparse, and so take no room.
	for name, start := range map[string]string{"huge.npy": npyHeader("187500000, 1"), "padded": content(t, "m")} {
		write(t, name, start)
		check(t, os.Truncate(name, 1_500_000_000))
	}

	const fit, huge = "fit --out new ", " 1000000000000"
	for line, cause := range map[string]string{
		fit + "columns.csv":  "limit of 1048576 columns",
		"info huge.npy":      "not a koopnode model",
		"info padded":        "does not fit its length",
		fit + "line.csv":     "limit",
		fit + "packed.gz":    "expands to more than the limit",
		fit + "declared.npy": "declares",
		fit + "promised.npy": "cut short",
		fit + "ks.csv --dictionary poly --rank 20 --degree 9": "limit of 4096 functions",
		fit + "spiral.csv --delays" + huge:                    "limit",
		fit + "spiral.csv --width" + huge:                     "limit",
		fit + "spiral.csv --depth" + huge:                     "limit",
		fit + "spiral.csv --solver-steps" + huge:              "limit",
		fit + "spiral.csv --features" + huge:                  "limit",
		"predict m spiral.csv --steps 100000000":              "limit",
		"predict m spiral.csv --modes 1 --steps" + huge:       "limit",
		"predict m spiral.csv --steps 9 --substeps" + huge:    "limit",
		"spectrum m spiral.csv --bags" + huge:                 "limit",
		"simulate duffing --steps" + huge:                     "limit",
		"simulate duffing --trajectories" + huge:              "limit",
	} {
		cmd := process(t, line, limited("-d 1000000")...)
		o := finish(t, cmd)
		if o.status < 1 || strings.Count(o.log, "\n") != 1 || !strings.Contains(o.log, cause) {
			t.Errorf("%s: status %d, want one line with %q:\n%.400s", line, o.status, cause, o.log)
		}
		t.Logf("%.2f s of processor time: %s", (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds(), line)
	}
}
