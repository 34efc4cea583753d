// Package report judges a model on some data and explains it in one HTML page.
//
// The page has no script and loads nothing: its style and its figures are in
// it. The work is bounded whatever the size of the data, because forecasts start
// from an evenly spread sample of rows. docs/report.md describes each section.
package report
