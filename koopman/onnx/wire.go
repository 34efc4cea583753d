package onnx

import (
	"math"

	"google.golang.org/protobuf/encoding/protowire"
)

// message is an encoded protocol buffer. The few messages that an export needs
// are written field by field, by their numbers in onnx.proto.
type message []byte

// The versions of the file format and of the standard operators, both of ONNX 1.12.
const (
	irVersion    = 8
	opsetVersion = 17
)

// The values of TensorProto.DataType and AttributeProto.AttributeType.
const (
	int64Type, float64Type = 7, 11
	intAttributeType       = 2
)

func (m message) number(field protowire.Number, v int) message {
	return protowire.AppendVarint(protowire.AppendTag(m, field, protowire.VarintType), uint64(v))
}

func (m message) nested(field protowire.Number, inner []byte) message {
	return protowire.AppendBytes(protowire.AppendTag(m, field, protowire.BytesType), inner)
}

func (m message) text(field protowire.Number, s string) message { return m.nested(field, []byte(s)) }

// tensor is a TensorProto without its name.
func tensor(dataType int, raw []byte, shape ...int) (m message) {
	const dims, kind, rawData = 1, 2, 9
	for _, n := range shape {
		m = m.number(dims, n)
	}
	return m.number(kind, dataType).nested(rawData, raw)
}

func floatTensor(values []float64, shape ...int) message {
	var raw []byte
	for _, v := range values {
		raw = protowire.AppendFixed64(raw, math.Float64bits(v))
	}
	return tensor(float64Type, raw, shape...)
}

func indexTensor(values []int) message {
	var raw []byte
	for _, v := range values {
		raw = protowire.AppendFixed64(raw, uint64(v))
	}
	return tensor(int64Type, raw, len(values))
}

// intAttribute is an AttributeProto.
func intAttribute(label string, v int) message {
	const name, integer, kind = 1, 3, 20
	return message{}.text(name, label).number(integer, v).number(kind, intAttributeType)
}

// The fields of GraphProto.
const graphNode, graphName, graphInitializer, graphInput, graphOutput = 1, 2, 5, 11, 12

// node adds a NodeProto to a graph.
func (m message) node(op string, inputs []string, result string, attributes []message) message {
	const input, output, opType, attribute = 1, 2, 4, 5
	var node message
	for _, name := range inputs {
		node = node.text(input, name)
	}
	node = node.text(output, result).text(opType, op)
	for _, a := range attributes {
		node = node.nested(attribute, a)
	}
	return m.nested(graphNode, node)
}

// initializer adds a tensor to a graph.
func (m message) initializer(label string, t message) message {
	const name = 8
	return m.nested(graphInitializer, t.text(name, label))
}

// port is the ValueInfoProto of a float64 input or output, of a free batch size times a shape.
func port(label string, shape ...int) message {
	const name, kind, tensorType, elementType, tensorShape, dim, dimValue, dimParam = 1, 2, 1, 1, 2, 1, 1, 2
	dims := message{}.nested(dim, message{}.text(dimParam, "batch"))
	for _, n := range shape {
		dims = dims.nested(dim, message{}.number(dimValue, n))
	}
	typed := message{}.number(elementType, float64Type).nested(tensorShape, dims)
	return message{}.text(name, label).nested(kind, message{}.nested(tensorType, typed))
}

// file is a ModelProto, with pairs of a key and a value as its metadata.
func file(graph message, metadata [][2]string) []byte {
	const version, producer, body, opset, opsetNumber, property, key, content = 1, 2, 7, 8, 2, 14, 1, 2
	m := message{}.number(version, irVersion).text(producer, "koopnode").nested(body, graph.text(graphName, "step"))
	m = m.nested(opset, message{}.number(opsetNumber, opsetVersion))
	for _, pair := range metadata {
		m = m.nested(property, message{}.text(key, pair[0]).text(content, pair[1]))
	}
	return m
}
