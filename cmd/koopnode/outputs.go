package main

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/koopnode/koopnode/internal/store"
)

// A fileKind is what an output holds. A flag that names an output has the tag
// writes:"KIND", and is then guarded before its command runs. A command that
// makes up names, as in a folder, calls console.claim for them.
type fileKind string

const (
	modelFile      fileKind = "model"
	checkpointFile fileKind = "checkpoint"
	journalFile    fileKind = "sweep"
	pageFile       fileKind = "page"
	pictureFile    fileKind = "picture"
	onnxFile       fileKind = "onnx"
	tableFile      fileKind = "table" // CSV or .npy
	folder         fileKind = "folder"
)

// signatures are how the kinds begin, in lower case, that package store does not know.
var signatures = map[fileKind]string{pageFile: "<!doctype html", pictureFile: "\x89png", onnxFile: "\x08\x08\x12\x08koopnode"}

// extensions show that a file was meant for a kind, whatever it holds now.
var extensions = map[string]fileKind{
	".safetensors": modelFile, ".model": modelFile, ".checkpoint": checkpointFile, ".html": pageFile, ".htm": pageFile, ".png": pictureFile, ".onnx": onnxFile,
}

// A fileGuard keeps a command from writing over what a user would miss.
type fileGuard struct {
	inputs  []string
	stdin   fs.FileInfo // nil unless standard input is a file
	claimed []string
}

// guardOutputs claims the outputs that the flags name. The inputs are the
// command's arguments, and the flags whose placeholder is FILE.
func (c *console) guardOutputs(parsed *kong.Context) error {
	command := parsed.Selected()
	c.guard = &fileGuard{}
	if file, ok := c.in.(*os.File); ok {
		c.guard.stdin, _ = file.Stat() // a closed input cannot be lost
	}
	for _, argument := range command.Positional {
		if argument.Enum == "" {
			c.guard.inputs = append(c.guard.inputs, pathsIn(argument)...)
		}
	}
	for _, flag := range command.Flags {
		if flag.PlaceHolder == "FILE" {
			c.guard.inputs = append(c.guard.inputs, pathsIn(flag.Value)...)
		}
	}
	for _, flag := range command.Flags {
		kind := fileKind(flag.Tag.Get("writes"))
		if kind == "" || kind == folder {
			continue
		}
		if err := c.claim(kind, pathsIn(flag.Value)...); err != nil {
			return err
		}
	}
	return nil
}

func pathsIn(v *kong.Value) []string {
	switch value := v.Target.Interface().(type) {
	case []string:
		return value
	case string:
		if value != "" {
			return []string{value}
		}
	}
	return nil
}

// claim refuses outputs that cannot be written, or whose writing would lose
// something. In a cluster only the rank that writes looks at them.
func (c *console) claim(kind fileKind, paths ...string) error {
	if !c.leads() {
		return nil
	}
	for _, path := range paths {
		if err := store.CheckWritable(path); err != nil {
			return err
		}
		if loss := c.guard.loss(path, kind); loss != "" {
			return fmt.Errorf("cannot write %s: %s", path, loss)
		}
		c.guard.claimed = append(c.guard.claimed, path)
	}
	return nil
}

// loss says what writing a file of that kind would lose, and the remedy, or returns "".
func (g *fileGuard) loss(path string, kind fileKind) string {
	if slices.ContainsFunc(g.claimed, func(other string) bool { return samePath(path, other) }) {
		return "two outputs have that name; give each its own"
	}
	info, err := os.Stat(path)
	if err != nil {
		return ""
	}
	found := kindOf(path)
	switch {
	case kind == modelFile && found == modelFile: // as when a model is updated in place
		return ""
	case g.reads(info):
		return "it is also an input, which would be lost; name another file"
	case info.Size() == 0 || found == kind:
		return ""
	case found != "":
		return fmt.Sprintf("it holds another kind of file (%s), which would be lost; name another file, or delete it first", found)
	case extensions[strings.ToLower(filepath.Ext(path))] == kind:
		return ""
	case kind != tableFile:
		return fmt.Sprintf("it exists and is no %s file, so its content would be lost; name another file, or delete it first", kind)
	case isOtherBinary(path):
		return "it exists and is neither CSV nor .npy, so it seems to be data, which would be lost; name another file, or delete it first"
	case g.hasTwinOf(path):
		return "it begins like an input, so it seems to be data, which would be lost; name another file, or delete it first"
	}
	return ""
}

func (g *fileGuard) reads(file fs.FileInfo) bool {
	if g.stdin != nil && os.SameFile(g.stdin, file) {
		return true
	}
	return slices.ContainsFunc(g.inputs, func(input string) bool {
		info, err := os.Stat(input)
		return err == nil && os.SameFile(info, file)
	})
}

// hasTwinOf reports whether an input has the same first line as a file. That is
// what the shell makes of "--lifted run*.csv": the first run becomes the output.
func (g *fileGuard) hasTwinOf(path string) bool {
	header := firstLine(path)
	return len(header) > 0 && slices.ContainsFunc(g.inputs, func(input string) bool { return bytes.Equal(firstLine(input), header) })
}

// isOtherBinary reports whether a file is of a binary format that no table is written in.
func isOtherBinary(path string) bool {
	start := startOf(path)
	return bytes.IndexByte(start, 0) >= 0 && !bytes.HasPrefix(start, []byte("\x93NUMPY"))
}

// firstLine returns a file's first line, or as much of it as startOf does.
func firstLine(path string) []byte {
	line, _, _ := bytes.Cut(startOf(path), []byte("\n"))
	return line
}

// startBytes is enough to tell a file's format by.
const startBytes = 4096

// startOf returns a file's first bytes, and nothing for a pipe, which reading would drain.
func startOf(path string) []byte {
	if !isRegularFile(path) {
		return nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer closeInput(file)
	start, _ := io.ReadAll(io.LimitReader(file, startBytes)) // a part will do
	return start
}

func isRegularFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

func closeInput(file io.Closer) { _ = file.Close() } // it was only read

// kindOf tells a file's kind by its start. It returns "" for data, and for anything unknown.
func kindOf(path string) fileKind {
	if name := store.KindOf(path); name != "" {
		return fileKind(name)
	}
	start := firstLine(path)
	for i, b := range start {
		if 'A' <= b && b <= 'Z' {
			start[i] += 'a' - 'A'
		}
	}
	for kind, signature := range signatures {
		if bytes.HasPrefix(start, []byte(signature)) {
			return kind
		}
	}
	return ""
}

// samePath also compares files that do not exist yet.
func samePath(a, b string) bool {
	same := func(a, b string) bool {
		first, errFirst := os.Stat(a)
		second, errSecond := os.Stat(b)
		return errFirst == nil && errSecond == nil && os.SameFile(first, second)
	}
	return same(a, b) || filepath.Base(a) == filepath.Base(b) && same(filepath.Dir(a), filepath.Dir(b))
}

func makeFolder(path string) error {
	if err := os.MkdirAll(path, 0o777); err != nil {
		return fmt.Errorf("cannot write %s: %w; name a folder that can be made", path, store.Cause(err))
	}
	return nil
}

// claimFolder makes a folder and claims files in it.
func (c *console) claimFolder(path string, files map[string]fileKind) error {
	if err := makeFolder(path); err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if err := c.claim(files[name], filepath.Join(path, name)); err != nil {
			return err
		}
	}
	return nil
}
