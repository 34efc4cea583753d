package store_test

import (
	"errors"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/koopnode/koopnode/internal/store"
)

// A limit on the size of this process's files stands in for a full disk.
func TestAWriteThatFailsHalfwayLeavesTheOldFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	var old syscall.Rlimit
	if err := errors.Join(store.WriteFile(path, []byte("old")), syscall.Getrlimit(syscall.RLIMIT_FSIZE, &old)); err != nil {
		t.Fatal(err)
	}
	if err := syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 1 << 20, Max: old.Max}); err != nil {
		t.Fatal(err)
	}
	failure := store.WriteFile(path, make([]byte, 1<<21))
	if err := syscall.Setrlimit(syscall.RLIMIT_FSIZE, &old); err != nil {
		t.Fatal(err)
	}
	if !errors.Is(failure, syscall.EFBIG) {
		t.Errorf("the error is %v, want EFBIG", failure)
	}
	holds(t, path, "old", 0)
}
