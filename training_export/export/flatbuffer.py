"""Writes a small TFLite graph of builtin ops, and reads its weights back, without TensorFlow."""

from collections.abc import Sequence
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema
from numpy.typing import NDArray

_TYPES = {"float32": schema.TensorType.FLOAT32, "int8": schema.TensorType.INT8, "int32": schema.TensorType.INT32}
# Version 5 is the first that takes a scale for each row. Both runtimes know it.
_VERSIONS = {"DEQUANTIZE": 5}


class _AlignedBuffer(schema.BufferT):  # type: ignore[misc]
    def Pack(self, builder: flatbuffers.Builder) -> Any:
        # The generated code does not align data, and vector loads on ARM need it.
        builder.Prep(16, len(self.data))
        data = builder.CreateByteVector(self.data)
        schema.BufferStart(builder)
        schema.BufferAddData(builder, data)
        return schema.BufferEnd(builder)


class Graph:
    """Tensors are named by their index. All that flow are float vectors."""

    def __init__(self) -> None:
        self._subgraph = schema.SubGraphT()
        self._subgraph.tensors, self._subgraph.operators = [], []
        self._subgraph.inputs, self._subgraph.outputs = [], []
        self._buffers = [schema.BufferT()]
        self._op_names: list[str] = []

    def input(self, name: str, size: int) -> int:
        tensor = self._tensor([size])
        self._subgraph.tensors[tensor].name = name
        self._subgraph.inputs.append(tensor)
        return tensor

    def output(self, name: str, tensor: int) -> None:
        self._subgraph.tensors[tensor].name = name
        self._subgraph.outputs.append(tensor)

    def constant(self, values: Any, dtype: str = "float32") -> int:
        data = np.asarray(values, dtype)
        index = self._tensor(data.shape)
        self._subgraph.tensors[index].type, self._subgraph.tensors[index].buffer = _TYPES[dtype], len(self._buffers)
        self._buffers.append(_AlignedBuffer())
        self._buffers[-1].data = data.tobytes()
        return index

    def each(self, op: str, *inputs: int) -> int:
        """An element-wise op, such as TANH or MUL."""
        options = {"ADD": schema.AddOptionsT, "MUL": schema.MulOptionsT}.get(op)
        return self._op(op, inputs, [max(map(self._size, inputs))], options() if options else None)

    def part(self, tensor: int, start: int, size: int) -> int:
        return self._op("SLICE", [tensor, self.constant([start], "int32"), self.constant([size], "int32")], [size])

    def join(self, *tensors: int) -> int:
        return self._op("CONCATENATION", tensors, [sum(map(self._size, tensors))], schema.ConcatenationOptionsT())

    def dense(self, tensor: int, weights: NDArray[np.float32], biases: NDArray[np.float32], relu: bool = False) -> int:
        """Weights are stored as int8 with a scale for each row; the arithmetic is float."""
        scales = np.maximum(np.abs(weights).max(axis=1), 1e-12) / 127
        stored = self.constant(np.rint(weights / scales[:, None]), "int8")
        quantization = self._subgraph.tensors[stored].quantization = schema.QuantizationParametersT()
        quantization.scale, quantization.zeroPoint = scales.tolist(), [0] * len(scales)
        options = schema.FullyConnectedOptionsT()
        options.keepNumDims = True
        options.fusedActivationFunction = getattr(schema.ActivationFunctionType, "RELU" if relu else "NONE")
        inputs = [tensor, self._op("DEQUANTIZE", [stored], weights.shape), self.constant(biases)]
        return self._op("FULLY_CONNECTED", inputs, [len(biases)], options)

    def __bytes__(self) -> bytes:
        model = schema.ModelT()
        model.version, model.buffers, model.subgraphs, model.operatorCodes = 3, self._buffers, [self._subgraph], []
        for name in self._op_names:
            code = schema.OperatorCodeT()
            code.builtinCode, code.version = getattr(schema.BuiltinOperator, name), _VERSIONS.get(name, 1)
            code.deprecatedBuiltinCode = min(code.builtinCode, 127)
            model.operatorCodes.append(code)
        builder = flatbuffers.Builder()
        builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
        return bytes(builder.Output())

    def _size(self, tensor: int) -> int:
        return int(self._subgraph.tensors[tensor].shape[0])

    def _tensor(self, shape: Sequence[int]) -> int:
        tensor = schema.TensorT()
        tensor.shape, tensor.type, tensor.name = list(shape), _TYPES["float32"], str(len(self._subgraph.tensors))
        self._subgraph.tensors.append(tensor)
        return len(self._subgraph.tensors) - 1

    def _op(self, name: str, inputs: Sequence[int], shape: Sequence[int], options: Any = None) -> int:
        if name not in self._op_names:
            self._op_names.append(name)
        operator, result = schema.OperatorT(), self._tensor(shape)
        operator.opcodeIndex, operator.inputs, operator.outputs = self._op_names.index(name), list(inputs), [result]
        if options is not None:
            operator.builtinOptions = options
            operator.builtinOptionsType = getattr(schema.BuiltinOptions, type(options).__name__.removesuffix("T"))
        self._subgraph.operators.append(operator)
        return result


def read_constants(tflite: bytes) -> dict[str, list[list[NDArray[np.float32]]]]:
    """By op name and in the graph's order, each operator's float constants. Stored int8 weights count as floats."""
    model = schema.ModelT.InitFromPackedBuf(tflite)
    graph = model.subgraphs[0]
    op_names = {code: name for name, code in vars(schema.BuiltinOperator).items() if name.isupper()}
    values = {}
    for index, tensor in enumerate(graph.tensors):
        data = model.buffers[tensor.buffer].data
        if data is not None and tensor.type == _TYPES["float32"]:
            values[index] = data.view(np.float32).reshape(tensor.shape)
        elif data is not None and tensor.type == _TYPES["int8"]:
            values[index] = data.view(np.int8).reshape(tensor.shape) * tensor.quantization.scale[:, None]
    constants: dict[str, list[list[NDArray[np.float32]]]] = {}
    for operator in graph.operators:
        name = op_names[model.operatorCodes[operator.opcodeIndex].builtinCode]
        if name == "DEQUANTIZE":
            values[operator.outputs[0]] = values[operator.inputs[0]]
        constants.setdefault(name, []).append([values[each] for each in operator.inputs if each in values])
    return constants
