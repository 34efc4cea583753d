// Package mpi shares a fit among the ranks of an MPI job. It needs cgo, an MPI
// library and the build tag mpi; without the tag it is empty.
//
// Every rank calls Join, and then train.Fit with the same data and settings and
// with the World as the Cluster. Every rank gets the same model.
package mpi
