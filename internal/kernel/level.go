package kernel

import (
	"os"
	"strings"
	"unsafe"
)

// level is an instruction set.
type level int

const (
	pureGo level = iota
	neon
	avx2
	avx512
	levelCount
)

var (
	levelNames  = [levelCount]string{"go", "neon", "avx2", "avx512"}
	vectorBytes = [levelCount]int{32, 16, 32, 64}
)

var active = chooseLevel(os.Getenv("KOOPNODE_KERNEL"))

// chooseLevel returns the level asked for if the processor has it, and its best otherwise.
func chooseLevel(asked string) (chosen level) {
	for _, chosen = range available() {
		if strings.EqualFold(asked, levelNames[chosen]) {
			break
		}
	}
	return chosen
}

// Level names the instruction set in use: "go", "neon", "avx2" or "avx512".
func Level() string { return levelNames[active] }

// Float is one of the two precisions.
type Float interface{ float32 | float64 }

func sizeOf[F Float]() int { return int(unsafe.Sizeof(F(0))) }

// lanes is the number of values in a vector.
func lanes[F Float]() int { return vectorBytes[active] / sizeOf[F]() }
