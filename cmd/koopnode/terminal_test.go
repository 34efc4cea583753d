package main

import (
	"flag"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestNoCommandPassesOnEscapeCodes(t *testing.T) {
	withSpiral(t)
	const name, label, file = "x\x1b[2J\u009b1m\x7fé", "a\x1b]0;title\a", "\x1b[31m.csv"
	rows := strings.Split(strings.TrimSpace(content(t, "spiral.csv")), "\n")[1:]
	write(t, file, lines("trajectory,t,"+name+",y", len(rows), func(k int) string { return label + "," + rows[k] }))
	for _, line := range []string{
		"fit FILE --out m" + exactDMD, "info m", "info m --json", "predict m FILE --steps 2", "eval m FILE", "spectrum m FILE", "basins m FILE --count 1",
		"report m FILE --horizon 5 --out FILE.html", "export m FILE --lifted FILE.npy", "update m FILE --out FILE.model",
	} {
		o := succeed(t, strings.ReplaceAll(line, "FILE", file))
		if strings.ContainsAny(o.out+o.log, "\x1b\u009b\x7f\a") {
			t.Errorf("%s printed %q", line, o.out+o.log)
		}
	}
	if got := decode[modelInfo](t, succeed(t, "info m --json").out).States; !slices.Equal(got, []string{name, "y"}) {
		t.Errorf("JSON gives the names %q", got)
	}
}

func TestPlainWriterDoesNotDependOnHowTextIsCut(t *testing.T) {
	check(t, flag.Set("rapid.seed", "1"))
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringOf(rapid.SampledFrom([]rune("a\n\x1b\u009bé温😀"))).Draw(t, "text")
		var got strings.Builder
		w := &plainWriter{to: &got}
		for piece := range slices.Chunk([]byte(text), rapid.IntRange(1, 5).Draw(t, "piece")) {
			must(w.Write(piece))
		}
		if want := strings.NewReplacer("\x1b", "?", "\u009b", "?").Replace(text); got.String() != want {
			t.Errorf("got %q, want %q", &got, want)
		}
	})
}
