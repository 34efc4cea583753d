package series_test

import (
	"bufio"
	"io"
	"math/rand/v2"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/koopnode/koopnode/koopman/series"
)

// allocated returns the bytes that work allocates, which bound its peak memory.
func allocated(work func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestLimits(t *testing.T) {
	nested := matlab.doubles("", ramp(2), 2, 1)
	for range 17 {
		nested = matlab.cells("c", nested)
	}
	for name, c := range map[string]struct{ content, want string }{
		"columns":        {strings.Repeat("1,", 1<<20+1), "1048576 columns"},
		"line":           {strings.Repeat("1", 33<<20), "32 MiB"},
		"gzip":           {strings.Repeat(gzipped(strings.Repeat("#"+strings.Repeat(" ", 1022)+"\n", 1<<12)), 100), "expands"},
		"layers":         {gzipped(gzipped(gzipped(clean))), "2 times over"},
		"zip":            {zipped("x.npy", strings.Repeat("\x00", 24<<20)), "expands"},
		"npy size":       {rawNPY("<f8", "False", "1000000000, 100", ramp(1)), "8 GiB"},
		"npy promise":    {rawNPY("<f8", "False", "100000000, 10", ramp(1)), "cut short"},
		"npy shape":      {rawNPY("<f8", "False", "4611686018427387904, 4", ramp(1)), "impossible shape"},
		"npy header":     {"\x93NUMPY\x02\x00\xff\xff\xff\xff", "header of 4294967295 bytes"},
		"npy columns":    {rawNPY("|u1", "False", "1, 1, 1048577", make([]byte, 1<<20+1)), "1048576 columns"},
		"mat nesting":    {matlab.file(nested), "limit of 16"},
		"mat cells":      {matlab.file(matlab.array("c", 1, []int32{1 << 20, 1 << 20})), "cells and fields"},
		"mat shape":      {matlab.file(matlab.doubles("x", ramp(1), 1<<20, 1<<20)), "declares an array"},
		"mat promise":    {matlab.file(matlab.pack([]uint32{14, 1<<32 - 8})), "cut short"},
		"mat compressed": {matlab.file(matlab.compressed(matlab.pack([]uint32{14, 1<<32 - 8}))), "expands"},
	} {
		t.Run(name, func(t *testing.T) {
			var err error
			if bytes := allocated(func() { _, err = read(opts{}, c.content) }); bytes > 200<<20 {
				t.Errorf("allocated %d MiB", bytes>>20)
			}
			refused(t, err, c.want)
		})
	}
}

// csvOverhead reads a generated file of a time and four states, of about the
// given size, and returns the bytes allocated for each byte of its numbers.
func csvOverhead(size int) float64 {
	r, w := io.Pipe()
	go func() {
		out, random := bufio.NewWriter(w), rand.New(rand.NewPCG(1, 2))
		line := []byte("t,a,b,c,d\n")
		for k := 0; size > 0; k++ {
			size -= must(out.Write(line))
			line = strconv.AppendInt(line[:0], int64(k), 10)
			for range 4 {
				line = strconv.AppendFloat(append(line, ','), random.NormFloat64(), 'g', 7, 64)
			}
			line = append(line, '\n')
		}
		w.CloseWithError(out.Flush())
	}()
	var s *series.Set
	bytes := allocated(func() { s = must(series.Read(opts{Stdin: r}, "-")) })
	return float64(bytes) / float64(s.Lengths()[0]*5*8)
}

func TestCSVTakesLittleMoreThanItsNumbers(t *testing.T) {
	if ratio := csvOverhead(16 << 20); ratio > 2 {
		t.Errorf("allocated %.2f times the size of the numbers", ratio)
	}
}

func BenchmarkRead500MB(b *testing.B) {
	const size = 500e6
	b.SetBytes(size)
	for b.Loop() {
		b.ReportMetric(csvOverhead(size), "allocated/numbers")
	}
}

func TestArrayMemoryIsIndependentOfSize(t *testing.T) {
	path := save(t, "x.npy", npy(ramp(1<<20), 1<<19, 2, 1))
	last := make([]float64, 2)
	bytes := allocated(func() {
		a := must(series.OpenArray(opts{}, path))
		check(a.ReadRows(a.Len()-1, 0, last))
		check(a.Close())
	})
	if same(t, "last trajectory", last, []float64{1<<20 - 2, 1<<20 - 1}); bytes > 1<<20 {
		t.Errorf("allocated %d bytes", bytes)
	}
}
