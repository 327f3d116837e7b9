"""The graphs that only an export has: the features, and CAM++'s place in the front end. Here both are NumPy."""

import numpy as np
import onnx

from eend_flex.features import kaldi
from eend_flex.features.config import FeatureConfig
from eend_flex.features.logmel import POWER_FLOOR, kaldi_windows, tables
from eend_flex.networks.campplus.encoder import WINDOW
from eend_flex.networks.campplus.graph import BANDS, STEPS_A_FRAME, FloatGraph
from eend_flex.networks.campplus.weights import Weights
from eend_flex.onnx_graphs import GraphBuilder

_END = 2**62  # of any axis


def spectra_graph(config: FeatureConfig) -> onnx.ModelProto:
    """Windows of samples to log-mel spectra. The transform is a matrix, since not every runtime has an FFT."""
    op = GraphBuilder()

    def log_bands(pieces: str, windowed: np.ndarray, size: int, filters: np.ndarray, floor: float) -> str:
        basis = np.fft.rfft(windowed, size)
        parts = op("MatMul", pieces, np.hstack([basis.real, basis.imag]).astype(np.float32))
        return op("Log", op("Max", op("MatMul", op("Mul", parts, parts), np.vstack([filters] * 2)), np.float32(floor)))

    window, filters = tables(config)
    mels = log_bands("windows", np.diag(window), config.fft, filters, POWER_FLOOR)
    spectra = [op("Div", mels, np.float32(np.log(10))) if config.log == "log10" else mels]
    for part in kaldi_windows(config) if config.filterbanks else ():
        pieces, windowed = op("Slice", "windows", [part.start], [part.stop], [1]), kaldi.windowed(np.eye(kaldi.WINDOW))
        spectra.append(log_bands(pieces, windowed, kaldi.FFT, kaldi.tables()[1], float(np.finfo(np.float32).eps)))
    inputs = {"windows": (np.float32, ["n", config.window])}
    return op.model(inputs, {"spectra": (op("Concat", *spectra, axis=1), ["n", config.columns])})


def with_campplus(front: onnx.ModelProto, weights: Weights, features: FeatureConfig) -> onnx.ModelProto:
    """The front graph with CAM++ in place of its input ``statistics``, and the latest filterbanks as one more state."""
    state = f"state{sum(value.name.startswith('state') for value in front.graph.input)}"
    before, after, shape = GraphBuilder("before."), GraphBuilder("after."), [1, "latest", STEPS_A_FRAME, BANDS]
    bands = before("Slice", before("Reshape", "frames", [-1, features.columns]), [features.mels], [_END], [1])
    joined = before("Concat", state, before("Reshape", bands, [1, -1, STEPS_A_FRAME, BANDS]), axis=1)
    window = before("Slice", joined, [-WINDOW], [_END], [1])
    outputs = {f"next_{state}": (window, shape), "windows": (before("Reshape", window, [1, -1, BANDS]), None)}
    first = before.model({state: (np.float32, shape)}, outputs)
    chunk = after("Slice", after("Squeeze", "by_window", [0]), after("Neg", after("Shape", "frames", end=1)), [_END])
    parts = [
        first.graph,
        FloatGraph(weights).model().graph,
        after.model({}, {"statistics": (chunk, None)}).graph,
        front.graph,
    ]
    graph = onnx.helper.make_graph(
        [node for part in parts for node in part.node],
        "front",
        [*(value for value in front.graph.input if value.name != "statistics"), *first.graph.input],
        [*front.graph.output, first.graph.output[0]],
        [constant for part in parts for constant in part.initializer],
    )
    return onnx.helper.make_model(graph, opset_imports=front.opset_import, ir_version=front.ir_version)
