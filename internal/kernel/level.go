package kernel

import (
	"os"
	"slices"
	"strings"
)

// level is an instruction set. Each includes those before it.
type level int

const (
	pureGo level = iota
	avx2
	avx512
)

var levelNames = []string{"go", "avx2", "avx512"}

var active = chooseLevel(os.Getenv("KOOPNODE_KERNEL"))

func chooseLevel(asked string) level {
	if i := slices.Index(levelNames, strings.ToLower(asked)); i >= 0 {
		return min(level(i), bestLevel())
	}
	return bestLevel()
}

// Level names the instruction set in use: "go", "avx2" or "avx512".
func Level() string { return levelNames[active] }

// lanes is the number of values in a vector.
func (l level) lanes() int {
	if l == avx512 {
		return 8
	}
	return 4
}
