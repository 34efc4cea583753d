package series

import (
	"bytes"
	"regexp"

	"github.com/koopnode/koopnode/koopman/series/internal/cell"
)

// longestFooter is the most rows that are held back in case they end the table.
const longestFooter = 200

// footnote matches a numbered remark, such as "1) provisional".
var footnote = regexp.MustCompile(`^\d\d?[).:]? +\pL{3}`)

// isFooter reports whether a row is no data if only such rows follow it: a summary,
// a remark, or a last line that was cut off.
func (r *rowReader) isFooter(l line) bool {
	first := l.At(0)
	switch {
	case !r.started || len(r.footer) == longestFooter:
		return false
	case l.Unended && l.Len() < r.shortest:
		return true
	case len(r.footer) > 0 && (l.Len() < r.shortest || !r.isData(l.Row)):
		return true
	case r.endsInSummaryName(l.Row), l.Filled() == 1 && len(r.all) > 1 && footnote.Match(first):
		return true
	case len(first) > 0 && first[0] >= '+' && first[0] <= '9':
		return false
	case len(first) < 32 && !bytes.EqualFold(first, r.sample[0].At(0)) && !bytes.Equal(first, r.lastLabel) && summaryRowName.Match(bytes.ToLower(first)):
		return true
	}
	apart := l.skipped > 0 && (r.all[0].unfit != unfitText || !r.hasValue(l.Row))
	return (apart || l.Filled() == 1 && len(r.all) > 1 || r.checkWidth(l.Row) != nil) && r.hasWordForValue(l.Row)
}

// endsInSummaryName reports whether a word such as Total stands to the right of a row, where no column is named or full.
func (r *rowReader) endsInSummaryName(row *cell.Row) bool {
	last := row.Filled() - 1
	if last < 1 || last < len(r.all) && (r.all[last].unfit != unfitText || r.all[last].name != "" || r.isFull(last)) {
		return false
	}
	return summaryRowName.Match(bytes.ToLower(row.At(last)))
}

// hasWordForValue reports whether the first cell of a row that is not empty holds
// text where values belong, or nothing but text follows.
func (r *rowReader) hasWordForValue(row *cell.Row) bool {
	for i := range row.Len() {
		if kind := r.kindOf(row.At(i)); kind != cell.Empty {
			return kind == cell.Word && (i >= len(r.all) || r.all[i].unfit != unfitText || !r.hasValue(row))
		}
	}
	return false
}

// isData reports whether a row has its time, has no text in a column that is read, and is no summary.
func (r *rowReader) isData(row *cell.Row) bool {
	for _, columns := range [][]int{r.time.parts, r.out.sources} {
		for _, i := range columns {
			if r.kindOf(row.At(i)) == cell.Word && r.all[i].unfit != unfitText {
				return false
			}
		}
	}
	if len(r.time.parts) > 0 && len(row.At(r.time.parts[0])) == 0 {
		return false
	}
	return r.hasValue(row) && (r.label == 0 || !summaryRowName.Match(bytes.ToLower(row.At(0))))
}

func (r *rowReader) noteFooter() {
	switch n := len(r.footer); {
	case n == 0:
	case n == 1 && r.footer[0].Unended && r.hasValue(r.footer[0].Row) && r.footer[0].Len() < r.shortest:
		r.out.note("skipped %s, which is cut short", r.place(r.footer[0].Line))
	case n == 1:
		r.out.note("skipped the summary or remark in %s", r.place(r.footer[0].Line))
	default:
		r.out.note("skipped %s below the table, from %s", count(n, r.noun), r.place(r.footer[0].Line))
	}
}
