// Package plots draws forecasts, errors and spectra of Koopman models as PNG,
// SVG and PDF.
//
// Each constructor returns a [Figure] of one panel, and [Row] and [Grid] join
// figures. A constructor returns no error: a figure made from unfit arguments
// reports them when it is saved or written. A Figure keeps no reference to its
// arguments, never changes, and is safe for concurrent use.
//
// NaN, infinities and values that a logarithmic axis cannot show leave gaps.
// Series differ in dashes or markers as well as in colour, and the colours are
// those of Okabe and Ito or run evenly from dark to light.
//
// Names and titles are plain text, never markup, and are shortened if they do
// not fit. PNG and PDF use a built-in font with Latin, Greek and Cyrillic
// letters, and spell a character that it lacks by its code, as in \u6e29.
// SVG keeps every character and leaves it to the viewer's fonts.
package plots
