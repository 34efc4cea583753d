// Package series holds evenly sampled trajectories and reads them from files.
//
// A [Set] is a list of trajectories of any lengths with the same columns and
// time step. Each row is one sample: its states, then its inputs. The input in
// row k drives the state from row k to row k+1. Every value is finite, and
// consecutive rows are one step apart: [Read] ends a trajectory at an empty
// value or a gap in time and reports that in [Set.Notes].
//
// [New] makes a Set from matrices. [Read] takes delimited text, .npy, .npz,
// MATLAB v5 and .xlsx files, plain or gzipped, and tells them apart by content.
// [OpenArray] serves the rows of .npy files that are too large to load.
//
// Sets and Arrays never change and are safe for concurrent use. Errors are one
// line with the file, the place, the cause and the remedy, in which fields of
// [Options] go by the names of the koopnode command's flags.
package series
