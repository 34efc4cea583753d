package layers

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"weak"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/tether"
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
		if name == n.params[0].Name && tether.HomeOf(node) == n.home(n.params[0]) {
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

// liveNodes are the parameter nodes of a network, in the graphs that still exist.
type liveNodes struct {
	mutex sync.Mutex
	nodes []weak.Pointer[G.Node]
	homes map[string]*tether.Home // by the parameter's name
}

// home returns what ties the nodes of a parameter to the network's weights.
func (n *Network) home(p Param) *tether.Home {
	l := n.live
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.homes == nil {
		l.homes = map[string]*tether.Home{}
	}
	if l.homes[p.Name] == nil {
		l.homes[p.Name] = tether.NewHome(p.in(n.weights))
	}
	return l.homes[p.Name]
}

func (l *liveNodes) add(nodes G.Nodes) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.nodes = slices.DeleteFunc(l.nodes, func(p weak.Pointer[G.Node]) bool { return p.Value() == nil })
	for _, n := range nodes {
		l.nodes = append(l.nodes, weak.Make(n))
	}
}

// pull takes into the weights whatever gorgonia.Let has bound to the nodes of g,
// or to those of any graph if g is nil.
func (l *liveNodes) pull(g *G.ExprGraph) {
	if l == nil {
		return
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for _, home := range l.homes {
		home.Collect()
	}
	for _, p := range l.nodes {
		if n := p.Value(); n != nil && (g == nil || n.Graph() == g) {
			tether.Pull(n)
		}
	}
}
