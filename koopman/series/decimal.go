package series

import (
	"bytes"
	"fmt"

	"github.com/koopnode/koopnode/koopman/series/internal/cell"
)

// marks is what the numbers of a sample show of their decimal mark.
type marks struct {
	points, commas int    // cells that need a decimal point, or a decimal comma
	grouped        bool   // whether one that needs a point has commas between thousands
	dot, comma     string // the first cell such as 1.234, and the first such as 1,234, with its place
	mixed          bool   // whether a column has such cells beside whole numbers of three digits
}

func (t *table) findMarks() (m marks) {
	const plenty = 100
	doubtful, hundreds := make([]bool, len(t.all)), make([]bool, len(t.all))
	for _, l := range t.sample {
		for i := range min(l.Len(), len(t.all)) {
			text := t.bare(l.At(i), i)
			hasComma := bytes.IndexByte(text, ',') >= 0
			if t.all[i].unfit != "" || !hasComma && m.points > m.commas+plenty {
				continue
			}
			if !bytes.ContainsAny(text, ".,") {
				digits := bytes.TrimPrefix(text, []byte("-"))
				hundreds[i] = hundreds[i] || len(digits) == 3 && isDigits(digits) && !t.missing.hasText(text)
				continue
			}
			switch point, comma := cell.Readings(text); {
			case point && !comma:
				m.points++
				m.grouped = m.grouped || hasComma
			case comma && !point:
				m.commas++
			case point:
				doubtful[i] = true
				first := &m.dot
				if hasComma {
					first = &m.comma
				}
				if *first == "" {
					*first = fmt.Sprintf("%s, column %s: %s", t.place(l.Line), show(t.title(i)), text)
				}
			}
		}
	}
	for i := range t.all {
		m.mixed = m.mixed || doubtful[i] && hundreds[i]
	}
	return m
}

// findFormat settles the decimal mark.
func (t *table) findFormat() error {
	if t.separator == 0 {
		return nil
	}
	if t.Decimal != "" {
		t.format = cell.Format{Comma: t.Decimal == DecimalComma, Grouped: true}
		return nil
	}
	switch m := t.findMarks(); {
	case m.commas > m.points:
		t.format = cell.Format{Comma: true, Grouped: m.points == 0}
	case m.points > 0:
		t.format.Grouped = m.commas == 0 && (m.grouped || m.comma != "" && t.separator == ',')
	case m.mixed && m.comma == "" && t.separator != ',': // decimals would not always be none or three
		t.format = cell.Format{Comma: true, Grouped: true}
		t.note("%s is read with a point between thousands; if it marks decimals, give --decimal point", m.dot)
	case m.mixed && m.dot == "":
		t.format.Grouped = true
		t.note("%s is read with a comma between thousands; if it marks decimals, give --decimal comma", m.comma)
	case t.separator == ';' && m.dot == "":
		t.format.Comma = true
		if m.comma != "" {
			t.note("%s is read with a decimal comma; if it marks thousands, give --decimal point", m.comma)
		}
	case m.comma != "":
		return fmt.Errorf("%s could have a decimal comma or a thousands comma; give --decimal comma or --decimal point", m.comma)
	case t.separator == ';':
		t.note("%s is read with a decimal point; if it marks thousands, give --decimal comma", m.dot)
	}
	return nil
}
