package main

import (
	"io"
	"strings"
	"unicode"
	"unicode/utf8"
)

// acts reports whether a character could move a terminal's cursor or start an escape code.
func acts(r rune) bool { return unicode.IsControl(r) && r != '\n' && r != '\t' }

// plain keeps a user's text from acting on the terminal.
func plain(text string) string {
	return strings.Map(func(r rune) rune {
		if acts(r) {
			return '?'
		}
		return r
	}, text)
}

// plainWriter makes all that a command prints plain, whether or not it goes to
// a terminal at once: it may get there through a pipe or a file.
type plainWriter struct {
	to      io.Writer
	partial []byte // the start of a character that the next write completes
}

func (w *plainWriter) Write(p []byte) (int, error) {
	text := append(w.partial, p...)
	whole := len(text)
	for i := max(0, len(text)-utf8.UTFMax+1); i < whole; i++ {
		if utf8.RuneStart(text[i]) && !utf8.FullRune(text[i:]) {
			whole = i
		}
	}
	w.partial = text[whole:]
	if _, err := io.WriteString(w.to, plain(string(text[:whole]))); err != nil {
		return 0, err
	}
	return len(p), nil
}
