package plots

import (
	"fmt"
	"strings"
	"sync"
	"unicode"

	"codeberg.org/go-fonts/liberation/liberationsansbold"
	"codeberg.org/go-fonts/liberation/liberationsansregular"
	xfont "golang.org/x/image/font"
	"golang.org/x/image/font/opentype"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
)

var sans = font.Font{Typeface: "Liberation", Variant: "Sans"}

// fonts is apart from gonum's default cache, which a program may change.
var fonts = sync.OnceValue(func() *font.Cache {
	bold := sans
	bold.Weight = xfont.WeightBold
	// The embedded fonts always parse.
	regularFace, _ := opentype.Parse(liberationsansregular.TTF)
	boldFace, _ := opentype.Parse(liberationsansbold.TTF)
	return font.NewCache(font.Collection{{Font: sans, Face: regularFace}, {Font: bold, Face: boldFace}})
})

func textStyle(size vg.Length) text.Style {
	return text.Style{Color: ink, Font: font.From(sans, size), Handler: text.Plain{Fonts: fonts()}}
}

func tickStyle() text.Style  { return textStyle(10) }
func labelStyle() text.Style { return textStyle(11) }

func titleStyle() text.Style {
	s := textStyle(12)
	s.Font.Weight = xfont.WeightBold
	return s
}

const longestText = 300 // characters

// fit returns s as one line that the canvas can show and that is at most room wide.
func (p pen) fit(style text.Style, s string, room vg.Length) string {
	var pieces []string
	for _, r := range s {
		switch {
		case unicode.IsSpace(r):
			pieces = append(pieces, " ")
		case unicode.IsGraphic(r) && (p.anyGlyph || hasGlyph(style, r)):
			pieces = append(pieces, string(r))
		case r > 0xffff:
			pieces = append(pieces, fmt.Sprintf(`\U%08x`, r))
		default:
			pieces = append(pieces, fmt.Sprintf(`\u%04x`, r))
		}
		if len(pieces) == longestText {
			break
		}
	}
	s = strings.Join(pieces, "")
	for n := len(pieces) - 1; n > 0 && textWidth(style, s) > room; n-- {
		s = strings.Join(pieces[:n], "") + "…"
	}
	return s
}

func hasGlyph(style text.Style, r rune) bool {
	index, err := fonts().Lookup(style.Font, style.Font.Size).Face.GlyphIndex(nil, r)
	return err == nil && index != 0 && r <= 0xffff
}

// textWidth allows a full em for each character that the viewer's fonts must supply.
func textWidth(style text.Style, s string) vg.Length {
	width := style.Width(s)
	for _, r := range s {
		if !hasGlyph(style, r) {
			width += max(0, style.Font.Size-style.Width(string(r)))
		}
	}
	return width
}
