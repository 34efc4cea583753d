package train

import (
	"context"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/koopnode/koopnode/koopman"
)

// identify returns the digest of the data, if a checkpoint or a cluster needs
// it. Ranks sum over parts of what they take to be the same data, so it refuses
// ranks whose digests differ, as they do when a node has a stale copy.
func (f *fitter) identify(ctx context.Context, data koopman.Data) (string, error) {
	if f.Checkpoint == "" && f.Cluster == nil {
		return "", nil
	}
	own, err := digest(ctx, data)
	if f.Cluster == nil {
		return own, err
	}
	checksums := make([]float64, f.Cluster.Size())
	checksums[f.Cluster.Rank()] = float64(crc32.ChecksumIEEE([]byte(own)))
	if err := f.pool.Exchange(checksums, err); err != nil {
		return "", err
	}
	if rank := slices.IndexFunc(checksums, func(c float64) bool { return c != checksums[0] }); rank >= 0 {
		return "", fmt.Errorf("ranks 0 and %d read different data; give every rank the same, whole files", rank)
	}
	return own, nil
}
