// Package series holds trajectories and reads them from files.
//
// A [Set] is a list of trajectories of any lengths with the same columns. Each
// row is one sample: its states, then its inputs. The input in row k drives the
// state from row k to row k+1. Every value is finite. Consecutive rows are one
// step apart, unless the Set is [Set.Uneven] and each has a time of its own.
// [Read] ends a trajectory at an empty value or a gap in time if that leaves
// pieces long enough to use, and reports what it did in [Set.Notes].
//
// [New] makes a Set from matrices, and [Set.WithTimes], [Set.WithAngles],
// [Set.WithFrames] and [NewComplex] give it other times and kinds of state. [Read]
// takes delimited text, .xlsx, Parquet, .npy, .npz, MATLAB, HDF5 and NetCDF files,
// plain or gzipped, and tells them apart by content. [OpenArray] serves the rows
// of .npy files that are too large to load, and [Open] chooses between the two.
//
// Sets and Arrays never change and are safe for concurrent use. Errors are one
// line with the file, the place, the cause and the remedy, in which fields of
// [Options] go by the names of the koopnode command's flags.
package series
