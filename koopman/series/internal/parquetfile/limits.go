package parquetfile

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/snappy"
	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/compress"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
)

// The library believes the sizes that a file declares, and follows any nesting.
// This file holds both to the limits before it is given the file.

// ErrEncrypted is the error for a file whose footer or columns are encrypted.
var ErrEncrypted = errors.New("is an encrypted Parquet file; save it without encryption")

// check charges all that the pages of a file declare to a budget.
func check(data []byte, budget *limit.Budget) error {
	const trailer = 4 + len(Magic) // the footer's size and the magic
	end := len(data) - trailer
	if end < 0 || !bytes.HasSuffix(data, []byte(Magic)) || int(binary.LittleEndian.Uint32(data[end:])) > end {
		return errDamaged
	}
	var footer format.FileMetaData
	if _, err := decode(data[end-int(binary.LittleEndian.Uint32(data[end:])):end], &footer); err != nil {
		return err
	}
	if footer.EncryptionAlgorithm.Value != nil {
		return ErrEncrypted
	}
	if err := checkSchema(footer.Schema); err != nil {
		return err
	}
	for _, group := range footer.RowGroups {
		for _, c := range group.Columns {
			if err := checkPages(data, &c.MetaData, budget); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkSchema takes the nodes of a tree in depth-first order.
func checkSchema(nodes []format.SchemaElement) error {
	if len(nodes) > limit.Columns {
		return limit.ErrColumns
	}
	var left []int32 // the children still to come, of each open group
	for _, node := range nodes {
		for len(left) > 0 && left[len(left)-1] == 0 {
			left = left[:len(left)-1]
		}
		if len(left) > limit.Nesting {
			return limit.ErrNesting
		}
		if len(left) > 0 {
			left[len(left)-1]--
		}
		if node.NumChildren.V < 0 || int(node.NumChildren.V) > len(nodes) || node.TypeLength.V > limit.Header {
			return errDamaged
		}
		left = append(left, node.NumChildren.V)
	}
	return nil
}

func checkPages(data []byte, chunk *format.ColumnMetaData, budget *limit.Budget) error {
	if chunk.Codec == format.LZO || chunk.Codec == format.Lz4 {
		return fmt.Errorf("is a Parquet file compressed with the retired codec %v; save it with Snappy, Zstandard or gzip", chunk.Codec)
	}
	start := chunk.DataPageOffset
	if chunk.DictionaryPageOffset != 0 {
		start = chunk.DictionaryPageOffset
	}
	if start < 0 || chunk.TotalCompressedSize < 0 || chunk.TotalCompressedSize > int64(len(data))-start {
		return errDamaged
	}
	for pages := data[start:][:chunk.TotalCompressedSize]; len(pages) > 0; {
		var h format.PageHeader
		size, err := decode(pages, &h)
		if err != nil {
			return err
		}
		values := max(h.DataPageHeader.V.NumValues, h.DataPageHeaderV2.V.NumValues, h.DictionaryPageHeader.V.NumValues)
		if h.CompressedPageSize < 0 || int(h.CompressedPageSize) > len(pages)-size || h.UncompressedPageSize < 0 {
			return errDamaged
		}
		// A run of equal values takes a few bytes, however long it is.
		if err := budget.Spend(uint64(size) + uint64(h.UncompressedPageSize) + uint64(values)); err != nil {
			return err
		}
		pages = pages[size+int(h.CompressedPageSize):]
	}
	return nil
}

// decode reads a Thrift structure that is not nested too deeply, and returns its size.
func decode[T any](data []byte, into *T) (int, error) {
	var protocol thrift.CompactProtocol
	if err := skip(protocol.NewReaderFromBytes(data), thrift.STRUCT, 0); errors.Is(err, limit.ErrNesting) {
		return 0, err
	} else if err != nil {
		return 0, errDamaged
	}
	r := protocol.NewReaderFromBytes(data)
	if thrift.NewDecoder(r).Decode(into) != nil {
		return 0, errDamaged
	}
	return r.BytesRead(), nil
}

// skip passes over a Thrift value that lies within depth others.
func skip(r thrift.Reader, kind thrift.Type, depth int) (err error) {
	if depth > limit.Nesting {
		return limit.ErrNesting
	}
	switch kind {
	case thrift.TRUE, thrift.FALSE, thrift.I8:
		_, err = r.ReadInt8()
	case thrift.I16, thrift.I32, thrift.I64:
		_, err = r.ReadInt64()
	case thrift.DOUBLE:
		_, err = r.ReadFloat64()
	case thrift.BINARY:
		_, err = r.ReadBytes()
	case thrift.LIST:
		var list thrift.List
		for list, err = r.ReadList(); err == nil && list.Size > 0; list.Size-- {
			err = skip(r, list.Type, depth+1)
		}
	case thrift.STRUCT:
		for err == nil {
			var field thrift.Field
			field, err = r.ReadField()
			if field.Type == thrift.STOP {
				break
			}
			if err == nil && field.Type != thrift.TRUE && field.Type != thrift.FALSE { // those are their own value
				err = skip(r, field.Type, depth+1)
			}
		}
	default: // Parquet uses no other
		err = errDamaged
	}
	return err
}

// A bounded codec stops at the room that the library made for a page's declared size.
type bounded struct {
	compress.Codec
	open func(io.Reader) (io.ReadCloser, error) // nil for Snappy, which states its size
}

var boundedCodecs = []compress.Codec{
	bounded{&parquet.Snappy, nil},
	bounded{&parquet.Gzip, func(r io.Reader) (io.ReadCloser, error) { return gzip.NewReader(r) }},
	bounded{&parquet.Brotli, func(r io.Reader) (io.ReadCloser, error) { return io.NopCloser(brotli.NewReader(r)), nil }},
	bounded{&parquet.Zstd, func(r io.Reader) (io.ReadCloser, error) {
		const largestWindow = 128 << 20 // that of the highest level
		z, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(largestWindow))
		if err != nil {
			return nil, err
		}
		return z.IOReadCloser(), nil
	}},
}

func (c bounded) Decode(dst, src []byte) ([]byte, error) {
	if c.open == nil {
		if size, err := snappy.DecodedLen(src); err != nil || size > cap(dst) {
			return nil, errDamaged
		}
		return c.Codec.Decode(dst, src)
	}
	r, err := c.open(bytes.NewReader(src))
	if err != nil {
		return nil, err
	}
	out := bytes.NewBuffer(dst[:0])
	_, err = out.ReadFrom(io.LimitReader(r, int64(cap(dst))+1))
	if out.Len() > cap(dst) {
		err = errDamaged
	}
	return out.Bytes(), errors.Join(err, r.Close())
}
