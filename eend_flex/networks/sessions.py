"""Running a graph with ONNX Runtime on the CPU."""

import os
from collections.abc import Mapping

import numpy as np

# Its official builds report their use to Microsoft, unless this is set before they load.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import onnxruntime


class Session:
    """``weights`` are those that the graph only names. Any number of threads can share a session."""

    def __init__(self, graph: bytes, threads: int = 1, weights: Mapping[str, np.ndarray] | None = None) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        # Our graphs run no faster for being rewritten, and that doubles the time to load them.
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        # An arena never gives memory back, and a pattern is kept for every length of input.
        options.enable_cpu_mem_arena = options.enable_mem_pattern = False
        self._weights = {name: onnxruntime.OrtValue.ortvalue_from_numpy(w) for name, w in (weights or {}).items()}
        if self._weights:
            options.add_external_initializers([*self._weights], [*self._weights.values()])
        self._session = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
        self._inputs = [value.name for value in self._session.get_inputs()]
        self._outputs = [value.name for value in self._session.get_outputs()]

    def __call__(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The outputs, in their order. The graph takes what it needs of ``values``."""
        results = self._session.run(self._outputs, {name: values[name] for name in self._inputs})
        return dict(zip(self._outputs, results, strict=True))
