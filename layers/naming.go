package layers

import (
	"fmt"
	"strings"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"
)

// place returns the prefix of the network's nodes in g, and whether they are
// there already. A network knows its nodes by their memory, so that their names
// depend only on the order of building, and are the same in another process.
func (n *Network) place(g *G.ExprGraph) (prefix string, present bool) {
	taken := map[string]bool{}
	for _, node := range g.AllNodes() {
		if !node.IsVar() {
			continue
		}
		owner, name, _ := strings.Cut(node.Name(), "/")
		if name == n.params[0].Name && firstElement(node.Value()) == &n.weights[0] {
			return owner + "/", true
		}
		taken[owner] = true
	}
	for i := 0; ; i++ {
		if owner := fmt.Sprintf("network%d", i); !taken[owner] {
			return owner + "/", false
		}
	}
}

func firstElement(v G.Value) *float64 {
	switch v := v.(type) {
	case *G.F64:
		return (*float64)(v)
	case *tensor.Dense:
		if v.Dtype() == G.Float64 {
			return &v.Float64s()[0]
		}
	}
	return nil
}
