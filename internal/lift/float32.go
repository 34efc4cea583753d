package lift

import "slices"

// InFloat32 returns the same map with its networks computed on the float32
// kernels. All that it takes and gives stays float64.
func (m *Map) InFloat32() *Map {
	single := func(features []Features) []Features {
		features = slices.Clone(features)
		for i, f := range features {
			if n, ok := f.(*Network); ok {
				c := *n
				c.function = n.function.InFloat32()
				features[i] = &c
			}
		}
		return features
	}
	c := *m
	c.Parts = Parts{single(m.Free), single(m.Driven)}
	return &c
}
