// Package layering has only a test, which holds the order of imports that docs/architecture.md describes.
package layering

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"
)

const module = "github.com/koopnode/koopnode/"

// order runs from the top of the house to its ground. A package may import only
// from later lines. A name stands also for the folders below it that no other line names.
var order = [][]string{
	{"examples"},
	{"cmd/koopnode"},
	{"cmd/internal"},
	{"train/mpi"},
	{"train"},
	{"train/internal"},
	{"koopman/plots", "koopman/control", "koopman/onnx"},
	{"koopman"},
	{"internal/spectral", "internal/lookahead"},
	{"internal/objective", "internal/score"},
	{"internal/dynamics"},
	{"internal/lift"},
	{"internal/dataview"},
	{"koopman/systems"},
	{"koopman/series"},
	{"layers"},
	{"graph"},
	{"internal/fused"},
	{"odeint"},
	{"internal/cluster"},
	{"internal/linalg"},
	{"internal/kernel", "internal/parallel", "internal/store", "internal/reference", "internal/tether"},
}

// heavy are the packages that only the top of the house and the one named beside
// them may import, so that a program that loads a model links no reader and no plotting.
var heavy = map[string]string{"koopman/series": "koopman/systems", "koopman/systems": ""}

// place returns the name in order that stands for a folder, and its line or -1.
func place(folder string) (name string, line int) {
	for name = folder; name != "."; name = path.Dir(name) {
		if line = slices.IndexFunc(order, func(names []string) bool { return slices.Contains(names, name) }); line >= 0 {
			return name, line
		}
	}
	return "", -1
}

func allowed(importer, imported string) bool {
	from, high := place(importer)
	to, low := place(imported)
	_, core := place("koopman")
	if user, isHeavy := heavy[to]; isHeavy && high >= core && from != user && from != to {
		return false
	}
	return high >= 0 && (low > high || from == to)
}

// violations lists the forbidden imports of a module's files, whatever their build tags. Tests may import anything.
func violations(files fs.FS) (found []string, imports int, err error) {
	err = fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (name == "tools" || entry.Name() == "testdata" || entry.Name() == ".git"):
			return fs.SkipDir
		case !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go"):
			return nil
		}
		source, err := fs.ReadFile(files, name)
		if err != nil {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, source, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range file.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value) // the parser has checked it
			if folder, own := strings.CutPrefix(imported, module); own {
				imports++
				if !allowed(path.Dir(name), folder) {
					found = append(found, name+" imports "+folder)
				}
			}
		}
		return nil
	})
	return found, imports, err
}

func TestImportsPointDown(t *testing.T) {
	found, imports, err := violations(os.DirFS("../.."))
	if err != nil || imports == 0 {
		t.Fatalf("%d imports were seen: %v", imports, err)
	}
	for _, violation := range found {
		t.Errorf("%s, against the order; a new package must be given its line", violation)
	}
}

func TestViolationsAreFound(t *testing.T) {
	for _, c := range []struct {
		importer, imported string
		violations         int
	}{
		{"train", "koopman", 0},
		{"koopman/series/internal/npy", "koopman/series/internal/limit", 0},
		{"internal/lift", "koopman", 1},
		{"koopman/plots", "koopman/control", 1},
		{"koopman", "koopman/series", 1},
		{"internal/unlisted", "odeint", 1},
		{"train", "internal/unlisted", 1},
	} {
		source := "package p\nimport _ " + strconv.Quote(module+c.imported)
		found, _, err := violations(fstest.MapFS{c.importer + "/p.go": {Data: []byte(source)}})
		if err != nil || len(found) != c.violations {
			t.Errorf("%+v gave %v, %v", c, found, err)
		}
	}
}
