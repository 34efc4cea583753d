package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
)

// WriteFile replaces path with data in one step: after a crash or a full disk
// the path holds the old content or the new, whole.
func WriteFile(path string, data []byte) error {
	target, f, err := createBeside(path)
	if err != nil {
		return err
	}
	if _, err = f.Write(data); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = os.Rename(f.Name(), target)
	}
	if err != nil {
		_ = os.Remove(f.Name()) // the write's error is the one to report
		return fmt.Errorf("cannot write %s: %w; any earlier file there is unchanged, so make room or choose another place", path, Cause(err))
	}
	return nil
}

// CheckWritable reports now the error that WriteFile would meet later.
func CheckWritable(path string) error {
	_, f, err := createBeside(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Close(), os.Remove(f.Name()))
}

// createBeside opens a temporary file beside the file that path names or links to.
func createBeside(path string) (target string, f *os.File, err error) {
	if target, err = filepath.EvalSymlinks(path); err != nil {
		target = path
	}
	mode, replaces := fs.FileMode(0o666), false
	if info, err := os.Stat(target); err == nil {
		if !info.Mode().IsRegular() {
			return "", nil, fmt.Errorf("cannot write %s: it is a folder or a device; name a file", path)
		}
		mode, replaces = info.Mode().Perm(), true
	}
	for n := 0; ; n++ {
		f, err = os.OpenFile(target+".tmp"+strconv.Itoa(n), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
		if !errors.Is(err, fs.ErrExist) {
			break
		}
	}
	if err != nil {
		return "", nil, fmt.Errorf("cannot write %s: %w; choose a folder that exists and can be written", path, Cause(err))
	}
	if replaces {
		_ = f.Chmod(mode) // undoes the umask, on file systems that have permissions
	}
	return target, f, nil
}

// Cause strips the operation and path from a file error, for messages that name the file themselves.
func Cause(err error) error {
	if p, ok := errors.AsType[*fs.PathError](err); ok {
		return p.Err
	}
	return err
}
