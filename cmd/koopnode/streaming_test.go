//go:build linux

package main

import (
	"bufio"
	"encoding/binary"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"testing"
	"time"
)

var (
	streamMegabytes = flag.Int("megabytes", 2000, "size of BenchmarkStreaming's larger file")
	streamRows      = flag.Int("rows", 1000, "rows in each trajectory of BenchmarkStreaming")
)

// writeRotations writes trajectories of 8 states: four pairs that turn at a rate set by their radius.
func writeRotations(b *testing.B, path string, bytes, rows int) {
	const states = 8
	rows = min(rows, bytes/(8*states))
	trajectories, file := bytes/(8*states*rows), must(os.Create(path))
	out, random := bufio.NewWriter(file), rand.New(rand.NewPCG(1, 2))
	must(out.WriteString(npyHeader(fmt.Sprintf("%d, %d, %d", trajectories, rows, states))))
	var row []byte
	for range trajectories {
		var z, turns [states / 2]complex128
		for j := range z {
			x, y := 2*random.Float64()-1, 2*random.Float64()-1
			sin, cos := math.Sincos(0.1 * (float64(j+1) + x*x + y*y))
			z[j], turns[j] = complex(x, y), complex(cos, sin)
		}
		for range rows {
			row = row[:0]
			for j := range z {
				z[j] *= turns[j]
				row = binary.LittleEndian.AppendUint64(row, math.Float64bits(real(z[j])))
				row = binary.LittleEndian.AppendUint64(row, math.Float64bits(imag(z[j])))
			}
			must(out.Write(row))
		}
	}
	check(b, out.Flush())
	check(b, file.Close())
}

// BenchmarkStreaming sets the time and memory on a large .npy file against those on a tenth of it.
func BenchmarkStreaming(b *testing.B) {
	b.Chdir(b.TempDir())
	writeRotations(b, "large.npy", *streamMegabytes*1e6, *streamRows)
	writeRotations(b, "tenth.npy", *streamMegabytes*1e5, *streamRows)
	// This process does no fitting, since its size would count towards its children's peaks.
	if o := finish(b, process(b, "fit tenth.npy --out m --iterations 1 --dictionary node --delays 0 --ridge 0.001")); o.status != 0 {
		b.Fatal(o.log)
	}
	for _, task := range [][2]string{
		{"fit", "fit %s --out new --iterations 20"},
		{"dmd", "fit %s --out new --dictionary dmd"},
		{"eval", "eval m %s --horizon 10"},
	} {
		b.Run(task[0], func(b *testing.B) {
			measure := func(name string) (seconds float64) {
				cmd, began := process(b, fmt.Sprintf(task[1], name+".npy")), time.Now()
				if o := finish(b, cmd); o.status != 0 {
					b.Fatal(o.log)
				}
				seconds = time.Since(began).Seconds()
				b.ReportMetric(seconds, name+"-s")
				b.ReportMetric(peakMegabytes(cmd), name+"-peak-MB")
				return seconds
			}
			for range b.N {
				b.ReportMetric(measure("large")/measure("tenth"), "time-ratio")
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}
