package hdf5

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
)

var (
	errElsewhere = errors.New("is a link to another file; give that file")
	errNotNumber = errors.New("holds text or another type, not plain numbers; name another with --variable")
)

// A walker lists the variables of a file.
type walker struct {
	*file
	matlab  bool
	open    []uint64 // the groups and cells that are being listed
	objects int
}

// Read returns the datasets of a file as variables that are named by their paths,
// with a variable for each field of a table. In a file that MATLAB wrote, they
// have the names and shapes that they had there, and a cell array is a list.
func Read(data []byte, budget *limit.Budget) ([]ndarray.Variable, error) {
	f, root, err := open(data, budget)
	if err != nil {
		return nil, err
	}
	w := walker{file: f, matlab: strings.HasPrefix(string(data[:min(len(data), 6)]), "MATLAB")}
	variables := w.list(root)
	for i := range variables {
		variables[i].Name = strings.TrimLeft(variables[i].Name, "/.")
	}
	return variables, f.err
}

// list returns the variables of an object, named by what follows its own name.
func (w *walker) list(address uint64) []ndarray.Variable {
	w.objects++
	switch {
	case address == undefined:
		return []ndarray.Variable{{Err: errElsewhere}}
	case slices.Contains(w.open, address):
		return nil
	case len(w.open) > limit.Nesting:
		w.fail(limit.ErrNesting)
	case w.objects > limit.Arrays:
		w.fail(limit.ErrArrays)
	}
	o := w.object(address)
	attributes := w.attributes(o)
	w.fail(w.budget.Spend(0))
	if w.err != nil {
		return nil
	}
	if why := matlabRefusal(attributes); why != nil {
		return []ndarray.Variable{{Err: why}}
	}
	w.open = append(w.open, address)
	defer func() { w.open = w.open[:len(w.open)-1] }()
	if o.has(messageLayout) {
		return w.arrays(w.dataset(o), attributes, address)
	}
	return w.members(o, attributes)
}

func matlabRefusal(attributes ndarray.Attributes) error {
	switch {
	case attributes.Has("MATLAB_sparse"):
		return ndarray.ErrSparse
	case attributes["MATLAB_class"].Text == "char":
		return errNotNumber
	case attributes.Has("MATLAB_object_decode"):
		return ndarray.ErrObject
	}
	return nil
}

// members lists a group. Its attributes that are single numbers count as variables, as a step may be.
func (w *walker) members(o object, attributes ndarray.Attributes) (all []ndarray.Variable) {
	joint := "/"
	if w.matlab {
		joint = "."
	}
	for _, l := range w.links(o) {
		if strings.HasPrefix(l.name, "#") { // where MATLAB keeps the contents of cells and objects
			continue
		}
		for _, v := range w.list(l.address) {
			v.Name = joint + l.name + v.Name
			w.steps -= len(v.Name) / 8
			all = append(all, v)
			if !w.step() {
				return nil
			}
		}
	}
	return append(all, attributes.Steps(joint)...)
}

// arrays lists a dataset.
func (w *walker) arrays(d *dataset, attributes ndarray.Attributes, address uint64) []ndarray.Variable {
	a := ndarray.Array{Type: d.number, Shape: slices.Clone(d.shape), ColumnMajor: w.matlab, Load: sync.OnceValues(d.load)}
	if w.matlab {
		slices.Reverse(a.Shape)
	}
	switch {
	case w.err != nil, strings.HasPrefix(attributes["NAME"].Text, "This is a netCDF dimension but not"):
		return nil
	case attributes.Has("MATLAB_empty") || slices.Contains(d.shape, 0):
		return []ndarray.Variable{{}}
	case d.class == classReference && w.matlab:
		return w.cells(d)
	case d.number.Decode != nil:
		v := ndarray.Variable{Arrays: []ndarray.Array{a}, IsAxis: attributes["CLASS"].Text == "DIMENSION_SCALE"}
		for _, scale := range attributes[dimensionList].Numbers {
			v.Axes = append(v.Axes, fmt.Sprint(uint64(scale)))
		}
		if v.IsAxis {
			v.Axes = []string{fmt.Sprint(address)}
		}
		v.Follow(attributes)
		return append([]ndarray.Variable{v}, attributes.Steps("/")...)
	}
	var fields []ndarray.Variable
	add := func(name string, number ndarray.Type, offset int) {
		a.Type = number.Within(offset, d.size)
		fields = append(fields, ndarray.Variable{Name: "/" + name, Arrays: []ndarray.Array{a}, Axes: []string{fmt.Sprint(address)}})
	}
	for _, m := range d.fields {
		if m.number.Decode != nil {
			add(m.name, m.number, m.offset)
		}
		// A field that is an array gives a column for each element.
		for k := 0; m.element.Decode != nil && k < m.size/m.element.Size && w.step(); k++ {
			w.objects++
			w.steps -= len(m.name) / 8
			if w.objects > limit.Arrays {
				w.fail(limit.ErrArrays)
			}
			add(fmt.Sprint(m.name, k+1), m.element, m.offset+k*m.element.Size)
		}
	}
	if fields == nil {
		return []ndarray.Variable{{Err: errNotNumber}}
	}
	return append(fields, attributes.Steps("/")...)
}

// cells lists what a MATLAB cell array, or a field of an array of structs, refers to.
func (w *walker) cells(d *dataset) []ndarray.Variable {
	references, err := d.load()
	w.fail(err)
	var joined ndarray.Joined
	for c := w.over(references); len(c.rest) > 0 && w.step(); {
		joined.Add("", w.list(w.over(c.bytes(d.size)).address()))
	}
	return joined.Variables
}
