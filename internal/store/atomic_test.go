package store_test

import (
	"bytes"
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/koopnode/koopnode/internal/store"
)

func holds(t *testing.T, path, want string, neighbours int) {
	t.Helper()
	got, err := os.ReadFile(path)
	entries, _ := os.ReadDir(filepath.Dir(path))
	if err != nil || string(got) != want || len(entries) != 1+neighbours {
		t.Errorf("the file holds %.20q (%v) among %v, want %.20q and %d others", got, err, entries, want, neighbours)
	}
}

func TestReadersSeeOnlyWholeFiles(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows does not replace a file that is open")
	}
	const size = 1 << 18
	path := filepath.Join(t.TempDir(), "file")
	if err := store.WriteFile(path, make([]byte, size)); err != nil {
		t.Fatal(err)
	}
	var group sync.WaitGroup
	for writer := range byte(3) {
		group.Go(func() {
			for range 5 {
				err := store.WriteFile(path, bytes.Repeat([]byte{writer}, size))
				got, errRead := os.ReadFile(path)
				if err := errors.Join(err, errRead); err != nil || len(got) != size || bytes.Count(got, got[:1]) != size {
					t.Errorf("read a mixed or short file of %d bytes: %v", len(got), err)
				}
			}
		})
	}
	group.Wait()
}

func TestFailuresLeaveTheOldFile(t *testing.T) {
	folder := t.TempDir()
	path := filepath.Join(folder, "file")
	if err := errors.Join(store.WriteFile(path, []byte("old")), store.CheckWritable(path)); err != nil {
		t.Fatal(err)
	}
	if store.Save(path, kind, math.NaN(), nil) == nil {
		t.Error("a description with no JSON form was saved")
	}
	for _, bad := range []string{folder, filepath.Join(folder, "absent", "file")} {
		_, _, errLoad := store.Load[string](bad, kind)
		for _, err := range []error{store.CheckWritable(bad), store.WriteFile(bad, nil), errLoad} {
			if err == nil || !strings.Contains(err.Error(), bad) {
				t.Errorf("the error is %v, want one that names %s", err, bad)
			}
		}
	}
	holds(t, path, "old", 0)
}

func TestACrashedWritersFileIsNoObstacle(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if err := errors.Join(os.WriteFile(path+".tmp0", []byte("half"), 0o600), store.WriteFile(path, []byte("new"))); err != nil {
		t.Fatal(err)
	}
	holds(t, path, "new", 1)
}

func TestLinksAndPermissionsAreKept(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has neither by default")
	}
	for _, mode := range []fs.FileMode{0o600, 0o666} {
		path := filepath.Join(t.TempDir(), "file")
		link := path + ".link"
		if err := errors.Join(os.WriteFile(path, nil, mode), os.Chmod(path, mode), os.Symlink(path, link), store.WriteFile(link, []byte("new"))); err != nil {
			t.Fatal(err)
		}
		holds(t, path, "new", 1)
		if info, err := os.Stat(path); err != nil {
			t.Error(err)
		} else if info.Mode() != mode {
			t.Errorf("the mode went from %v to %v", mode, info.Mode())
		}
	}
}
