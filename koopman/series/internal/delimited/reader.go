// Package delimited reads text tables, working out their encoding, line ends and
// separator. Unlike encoding/csv it allocates nothing for a row, bounds a line's
// length, and takes runs of spaces, comments and lone carriage returns.
package delimited

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/koopnode/koopnode/koopman/series/internal/cell"
	"github.com/koopnode/koopnode/koopman/series/internal/limit"
)

// Spaces is the separator that stands for any run of spaces and tabs.
const Spaces = ' '

// A Reader is a cell.Source of text.
type Reader struct {
	Separator byte

	lines  *lines
	quoted []byte
}

// NewReader passes over skip lines and finds the separator. The encoding may be
// empty. With decimalComma, a comma separates only if nothing else fits as well.
func NewReader(in *bufio.Reader, encoding string, skip int, decimalComma bool) (*Reader, error) {
	text, err := decode(in, encoding)
	if err != nil {
		return nil, err
	}
	r := &Reader{lines: newLines(text)}
	for range skip {
		if _, err := r.lines.next(); errors.Is(err, io.EOF) {
			return nil, fmt.Errorf("--skip %d passes its last line, %d; give a smaller number", skip, r.lines.number)
		} else if err != nil {
			return nil, err
		}
	}
	sample, err := r.lines.peek()
	if err != nil {
		return nil, err
	}
	if len(sample) == 0 {
		r.Separator = ','
		return r, nil
	}
	if hint, ok := bytes.CutPrefix(r.lines.ahead[0], []byte("sep=")); ok && len(hint) == 1 {
		r.Separator = hint[0]
		_, err = r.lines.next()
		return r, err
	}
	r.Separator = findSeparator(sample, decimalComma)
	return r, nil
}

// findSeparator returns the separator that leaves the most digits in cells that
// are numbers or dates, and among equals the first that splits the lines at all.
func findSeparator(sample [][]byte, decimalComma bool) byte {
	candidates := "\t;|, "
	if decimalComma {
		candidates = "\t;| ,"
	}
	best, bestScore := candidates[0], -1.0
	body := sample[len(sample)/2:]
	var row cell.Row
	for _, separator := range []byte(candidates) {
		var values, spoilt, split float64
		for _, line := range body {
			trial := Reader{Separator: separator}
			row.Reset(0)
			if trial.split(line[:min(len(line), 4096)], &row) != nil {
				continue
			}
			if row.Len() > 1 {
				split++
			}
			for i := range row.Len() {
				if kind := cell.KindOf(row.At(i)); kind == cell.Number || kind == cell.Date {
					values++
				} else if bytes.ContainsAny(row.At(i), "0123456789") {
					spoilt++
				}
			}
		}
		score := values / max(1, values+spoilt)
		if 2*split >= float64(len(body)) && (separator != ',' || !decimalComma) {
			score += 0.3 // a few bad cells do not outweigh a separator that is there
			if separator == Spaces {
				score -= 0.25 // spaces also occur within dates and text
			} else if top := sample[0]; bytes.Count(top, []byte{separator})+1 == row.Len() && !bytes.ContainsAny(top, "0123456789") {
				score += 0.3 // the header agrees
			}
		}
		if score > bestScore {
			best, bestScore = separator, score
		}
	}
	return best
}

// Next implements cell.Source. A comment is served without its mark.
func (r *Reader) Next(row *cell.Row) error {
	line, err := r.lines.next()
	if err != nil {
		return err
	}
	row.Reset(r.lines.number)
	row.Raw, row.Unended = line, r.lines.unended && len(r.lines.ahead) == 0
	if text, comment := uncomment(line); comment {
		row.Comment, row.Raw = true, text
		row.Hashed = line[0] == '#' && len(text) == len(line)-1 && len(text) > 0 && text[0] > ' '
		alone := Reader{Separator: r.Separator}
		if alone.split(text, row) != nil {
			row.Reset(row.Line)
		}
		return nil
	}
	if len(trim(line)) == 0 && (r.Separator != '\t' || bytes.IndexByte(line, '\t') < 0) {
		return nil
	}
	if err := r.split(line, row); err != nil {
		return fmt.Errorf("line %d: %w", row.Line, err)
	}
	return nil
}

func (r *Reader) split(line []byte, row *cell.Row) error {
	const clock, arrow = len("15:04:05.000"), " -> " // how a serial monitor stamps the lines that it receives
	if len(line) > clock && line[2] == ':' && bytes.HasPrefix(line[clock:], []byte(arrow)) {
		row.Append(line[:clock])
		line = line[clock+len(arrow):]
	}
	for size, open := 0, 0; ; {
		for len(line) > 0 && (line[0] == ' ' || line[0] == '\t' && r.Separator != '\t') {
			line = line[1:]
		}
		if r.Separator == Spaces && (len(line) == 0 || row.Len() > 0 && line[0] == '#' && !cell.IsMarker(line[:r.cellEnd(line)])) {
			return nil
		}
		if row.Len() == limit.Columns {
			return limit.ErrColumns
		}
		for r.Separator == Spaces && len(line) > 0 && line[0] == '(' && open < limit.Nesting && opensGroup(line, r.cellEnd(line)) {
			line, open = line[1:], open+1
		}
		quoted := len(line) > 0 && line[0] == '"'
		if quoted {
			var err error
			if line, err = r.unquote(line[1:], limit.Line-size); err != nil {
				return err
			}
			size += len(r.quoted)
		}
		end := r.cellEnd(line)
		text := line[:end]
		if end == len(line) {
			text = cutRemark(text)
		}
		for open > 0 && bytes.HasSuffix(text, []byte(")")) {
			text, open = text[:len(text)-1], open-1
		}
		if quoted {
			r.quoted = append(r.quoted, text...)
			text = r.quoted
		}
		if row.Append(trim(text)); end == len(line) {
			return nil
		}
		line = line[end+1:]
	}
}

// opensGroup reports whether a cell, which ends at some place in a line, starts a
// vector of numbers such as (1 2 3), or a list of quoted names.
func opensGroup(line []byte, end int) bool {
	if end < 2 {
		return false
	}
	return line[1] == '"' || line[end-1] != ')' && strings.IndexByte("(+-.0123456789", line[1]) >= 0
}

// cutRemark removes a comment from the last cell of a line. Text such as "Sensor #2" has none.
func cutRemark(text []byte) []byte {
	before, after, found := bytes.Cut(text, []byte(" #"))
	if !found {
		return text
	}
	isRemark := len(after) > 1 && after[0] == ' ' && (after[1] < '0' || after[1] > '9')
	if kind := cell.KindOf(trim(before)); isRemark || kind != cell.Word && kind != cell.NearNumber {
		return before
	}
	return text
}

func (r *Reader) cellEnd(line []byte) int {
	for i, b := range line {
		if b == r.Separator || b == '\t' && r.Separator == Spaces {
			return i
		}
	}
	return len(line)
}

var errOpenQuote = errors.New("a quote opens here and is never closed; close or remove it")

// unquote collects quoted text, which may span lines, and returns what follows it.
func (r *Reader) unquote(line []byte, room int) (rest []byte, err error) {
	for r.quoted = r.quoted[:0]; len(r.quoted) <= room; {
		text, rest, closed := bytes.Cut(line, []byte{'"'})
		r.quoted = append(r.quoted, text...)
		switch {
		case closed && len(rest) > 0 && rest[0] == '"':
			r.quoted, line = append(r.quoted, '"'), rest[1:]
		case closed:
			return rest, nil
		case r.lines == nil:
			return nil, nil // a lone line of the sample ends the text
		default:
			r.quoted = append(r.quoted, '\n')
			if line, err = r.lines.next(); errors.Is(err, io.EOF) {
				return nil, errOpenQuote
			} else if err != nil {
				return nil, err
			}
		}
	}
	return nil, errOpenQuote
}

// rareComment matches comments whose marks may also start a row: commands for the
// plotting program Grace, and words after the marks of Fortran and of Lisp.
var rareComment = regexp.MustCompile(`^(@(\s+[a-z]|TYPE |target )|! +[A-Za-z]|; +[A-Za-z]+ [^;]+$)`)

// uncomment returns a comment's text, and whether the line is a comment.
func uncomment(line []byte) ([]byte, bool) {
	switch line = bytes.TrimLeft(line, " "); {
	case len(line) == 0:
		return nil, false
	case line[0] == '#':
		end := bytes.IndexAny(line, ",;|\t ")
		if end < 0 {
			end = len(line)
		}
		return bytes.TrimLeft(line, "#"), !cell.IsMarker(line[:end])
	case (line[0] == '@' || line[0] == '!' || line[0] == ';') && rareComment.Match(line):
		return line[1:], true
	case line[0] == '%', bytes.HasPrefix(line, []byte("//")):
		return bytes.TrimLeft(line, "%/"), true
	}
	return nil, bytes.HasPrefix(line, []byte("```"))
}

// trim removes spaces and padding, and the byte with which DOS ended a file.
func trim(text []byte) []byte {
	blank := func(b byte) bool { return b == ' ' || b == '\t' || b == 0 || b == 0x1a }
	for len(text) > 0 && blank(text[0]) {
		text = text[1:]
	}
	for len(text) > 0 && blank(text[len(text)-1]) {
		text = text[:len(text)-1]
	}
	return text
}
