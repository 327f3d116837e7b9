"""Running an ONNX graph with ONNX Runtime on the CPU, and describing one operator by operator.

The package `onnx` takes longer to import than a short file takes to diarize, so only `GraphBuilder.model` needs it.
"""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

# Its official builds report their use to Microsoft, unless this is set before they load.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import onnxruntime

if TYPE_CHECKING:
    from onnx import ModelProto

OPSET = 18
FLOAT = 1  # ONNX's number for float32
RUNTIME = "com.microsoft"  # the domain of ONNX Runtime's own operators

_LARGEST_WEIGHT = 63  # without VNNI, two 8-bit products are added in 16 bits, which only 7-bit weights cannot overflow

Operand = Any  # a value's name; a weight, as an array or a tensor; or a constant, as a number or a list
Shape = list | None  # none leaves even the number of axes open


class Session:
    """``weights`` has those that the graph only names. Any number of threads can share a session."""

    def __init__(self, graph: bytes, weights: Mapping[str, np.ndarray], threads: int = 1) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = threads, 3  # only errors
        # An arena never gives memory back, and a pattern is kept for every length of input.
        options.enable_cpu_mem_arena = options.enable_mem_pattern = False
        arrays = [np.require(array, requirements="C") for array in weights.values()]
        self._weights = list(map(onnxruntime.OrtValue.ortvalue_from_numpy, arrays))
        options.add_external_initializers([*weights], self._weights)
        self._session = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])

    def __call__(self, **values: np.ndarray) -> list[np.ndarray]:
        return self._session.run(None, values)

    def zeros(self, prefix: str) -> dict[str, np.ndarray]:
        """For each input whose name starts so."""
        inputs = [value for value in self._session.get_inputs() if value.name.startswith(prefix)]
        return {
            value.name: np.zeros(value.shape, np.int64 if "int64" in value.type else np.float32) for value in inputs
        }


class GraphBuilder:
    """A call adds one operator, and returns the name of its output. All new names start with ``prefix``."""

    def __init__(self, prefix: str = "") -> None:
        self._prefix, self._nodes, self._constants = prefix, list[tuple](), dict[str, np.ndarray]()
        self.weights: dict[str, np.ndarray] = {}

    def _name(self, operand: Operand) -> str:
        if isinstance(operand, str):
            return operand
        name = f"{self._prefix}constant{len(self._constants) + len(self.weights)}"
        (self.weights if getattr(operand, "ndim", 0) else self._constants)[name] = np.asarray(operand)
        return name

    def several(self, count: int, kind: str, *operands: Operand, **attributes: Any) -> list[str]:
        outputs = [f"{self._prefix}value{len(self._nodes)}.{number}" for number in range(count)]
        self._nodes.append((kind, [*map(self._name, operands)], outputs, attributes))
        return outputs

    def __call__(self, kind: str, *operands: Operand, **attributes: Any) -> str:
        return self.several(1, kind, *operands, **attributes)[0]

    def model(self, inputs: Mapping[str, tuple[type, Shape]], outputs: Mapping[str, tuple[str, Shape]]) -> "ModelProto":
        """Each input has its type and its shape, and each output the float32 value that it is, and its shape."""
        from onnx import helper, numpy_helper

        nodes = [helper.make_node(kind, given, made, **attributes) for kind, given, made, attributes in self._nodes]
        nodes += [helper.make_node("Identity", [value], [name]) for name, (value, _) in outputs.items()]
        kinds = {name: helper.np_dtype_to_tensor_dtype(np.dtype(kind)) for name, (kind, _) in inputs.items()}
        graph = helper.make_graph(
            nodes,
            self._prefix or "graph",
            [helper.make_tensor_value_info(name, kinds[name], shape) for name, (_, shape) in inputs.items()],
            [helper.make_tensor_value_info(name, FLOAT, shape) for name, (_, shape) in outputs.items()],
            [numpy_helper.from_array(array, name) for name, array in (self._constants | self.weights).items()],
        )
        versions = [helper.make_opsetid(domain, 1 if domain else OPSET) for domain in sorted({n.domain for n in nodes})]
        return helper.make_model(graph, opset_imports=versions, ir_version=8)


def quantized(weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Symmetric quantisation of (outputs, ...): int8 values, and a scale for each output."""
    scales = np.abs(weight).reshape(len(weight), -1).max(axis=1).clip(min=1e-12) / np.float32(_LARGEST_WEIGHT)
    return np.rint(weight / scales.reshape(-1, *[1] * (weight.ndim - 1))).astype(np.int8), scales
