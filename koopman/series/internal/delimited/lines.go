package delimited

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
)

var errLongLine = fmt.Errorf("longer than the limit of %d MiB for a line; save a sample in each line, or use .npy", limit.Line>>20)

// decode returns the text in UTF-8, or as it is when nothing tells its encoding.
func decode(in *bufio.Reader, name string) (io.Reader, error) {
	head, _ := in.Peek(512) // an error comes again with the first read
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	var code encoding.Encoding
	switch {
	case starts("\xef\xbb\xbf"):
		_, err := in.Discard(3)
		return in, err
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		code = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\xff\xfe"), starts("\xfe\xff"):
		code = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case name != "":
		var err error
		if code, err = htmlindex.Get(name); err != nil {
			return nil, fmt.Errorf("--encoding %.40q is unknown; give a name such as utf-8, windows-1251, gbk or shift_jis", name)
		}
	case zeros[1] > len(head)/4 && zeros[0] <= zeros[1]/16:
		code = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case zeros[0] > len(head)/4 && zeros[1] <= zeros[0]/16:
		code = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case isBinary(head):
		return nil, errors.New("is not text, .npy, .npz, MAT, HDF5, NetCDF, Parquet or .xlsx; save it as one of these")
	default:
		return in, nil
	}
	return code.NewDecoder().Reader(in), nil
}

// isBinary allows text a few control characters, and the NULs that pad fields.
func isBinary(head []byte) bool {
	var zeros, controls int
	for _, b := range head {
		if b == 0 {
			zeros++
		} else if b < ' ' && b != 0x1b && b != 0x1a && (b < '\t' || b > '\r') {
			controls++
		}
	}
	return zeros > len(head)/4 || controls > len(head)/32
}

// lines serves lines that end in LF, CRLF or CR, and can look ahead.
type lines struct {
	scanner *bufio.Scanner
	ahead   [][]byte
	number  int  // of the line last served
	unended bool // whether the last line has been scanned, and has no line end
}

func newLines(r io.Reader) *lines {
	scanner := bufio.NewScanner(r)
	scanner.Buffer(make([]byte, 64<<10), limit.Line+2)
	l := &lines{scanner: scanner}
	searched := 0 // so that a long line is searched once, however it arrives
	scanner.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		end := searched
		for end < len(data) && data[end] != '\n' && data[end] != '\r' {
			end++
		}
		if searched = end; len(data) == 0 || !atEOF && (end == len(data) || data[end] == '\r' && end+1 == len(data)) {
			return 0, nil, nil
		}
		searched, l.unended = 0, end == len(data)
		if bytes.HasPrefix(data[end:], []byte("\r\n")) {
			return end + 2, data[:end], nil
		}
		return min(end+1, len(data)), data[:end], nil
	})
	return l
}

func (l *lines) scan() ([]byte, error) {
	// After a failed read the scanner would serve a last line that may be cut.
	more := l.scanner.Scan()
	switch err := l.scanner.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return nil, fmt.Errorf("line %d: %w", l.number+len(l.ahead)+1, errLongLine)
	case err != nil:
		return nil, err
	case !more:
		return nil, io.EOF
	}
	return l.scanner.Bytes(), nil
}

// next returns a line that is valid until the next call.
func (l *lines) next() (line []byte, err error) {
	if len(l.ahead) > 0 {
		line, l.ahead[0], l.ahead = l.ahead[0], nil, l.ahead[1:]
	} else if line, err = l.scan(); err != nil {
		return nil, err
	}
	l.number++
	return line, nil
}

// peek returns the first lines that are neither empty nor comments.
func (l *lines) peek() ([][]byte, error) {
	const enoughLines, enoughBytes, fewest = 200, 256 << 10, 4
	var sample [][]byte
	for size := 0; len(sample) < enoughLines && (size < enoughBytes || len(sample) < fewest && size < limit.Line); {
		line, err := l.scan()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		line = bytes.Clone(line)
		l.ahead, size = append(l.ahead, line), size+len(line)+32
		if _, comment := uncomment(line); !comment && len(trim(line)) > 0 {
			sample = append(sample, line)
		}
	}
	return sample, nil
}
