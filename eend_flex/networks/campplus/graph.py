"""CAM++ as an ONNX graph in float32: a 2-D convolutional head, then densely connected TDNN blocks."""

from typing import TYPE_CHECKING

import numpy as np

from eend_flex.networks.campplus.weights import Weights
from eend_flex.onnx_graphs import FLOAT, GraphBuilder

if TYPE_CHECKING:
    from onnx import ModelProto

BANDS = 80
CHANNELS = 512
STEPS_A_FRAME = 10  # of 10 ms
BLOCKS = ((12, 1), (24, 2), (16, 2))  # layers and dilation
GROWTH = 32  # channels that each layer of a block adds
MOMENTS = 2 * CHANNELS  # the first columns of a frame's statistics, which are pooled into embeddings
INNER = (512, 1024)  # the channels that the first two blocks end with; their means are the other columns
STATISTICS = MOMENTS + sum(INNER)

_SEGMENT = 100  # steps of 20 ms, over which context-aware masking takes its local mean
_SPEECH_RANGE = 6  # nepers below the loudest step; quieter steps hardly count towards the mean


class FloatGraph:
    """From ``windows`` of Kaldi's filterbanks (windows, steps of 10 ms, BANDS) to statistics ``by_window``.

    Those are (windows, frames of 100 ms, STATISTICS): the mean and the root mean square of the last layer's channels,
    and the mean of the `INNER` ones. ``weights`` has CAM++'s own in the forms that the graph takes.
    """

    def __init__(self, weights: Weights) -> None:
        self._weights, self._op = weights, (op := GraphBuilder("campplus."))
        self._steps = op("Div", op("Squeeze", op("Shape", "windows", start=1, end=2)), 2)  # of 20 ms
        self._segment_of = op("Div", op("Range", 0, self._steps, 1), _SEGMENT)
        numbers = op("Unsqueeze", op("Div", op("Range", 0, self._steps, _SEGMENT), _SEGMENT), [1])
        inside = op("Cast", op("Equal", numbers, self._segment_of), to=FLOAT)
        whole = op("Reciprocal", op("Cast", self._steps, to=FLOAT))
        # (segments, steps): a product with this adds each segment's mean to the window's.
        self._context = op("Add", op("Div", inside, op("ReduceSum", inside, [1])), whole)
        last, inner = self._blocks(self._head(self._less_mean("windows")))
        mean, square = (self._frame_means(values, CHANNELS) for values in (last, op("Mul", last, last)))
        self._output, self.weights = op("Concat", mean, op("Sqrt", square), *inner, axis=2), op.weights

    def model(self) -> "ModelProto":
        return self._op.model({"windows": (np.float32, [None, None, BANDS])}, {"by_window": (self._output, None)})

    def _frame_means(self, steps: str, channels: int) -> str:
        return self._op(
            "ReduceMean", self._op("Reshape", steps, [0, -1, STEPS_A_FRAME // 2, channels]), [2], keepdims=0
        )

    def _less_mean(self, bands: str) -> str:
        """Cepstral mean subtraction, with the mean of each window's loud steps."""
        op = self._op
        level = op("ReduceLogSumExp", bands, [2])
        loud = op("Sigmoid", op("Add", op("Sub", level, op("ReduceMax", level, [1])), np.float32(_SPEECH_RANGE)))
        return op("Sub", bands, op("Div", op("ReduceSum", op("Mul", bands, loud), [1]), op("ReduceSum", loud, [1])))

    def _mask(self, name: str, inner: str, unit: np.ndarray | float = 1) -> str:
        """Context-aware masking: a gate (windows, steps, GROWTH) from ``inner``, whose values count in ``unit``."""
        op, weights = self._op, self._weights
        first, second = (weights[f"{name}.cam_layer.linear{n}.weight"][..., 0] for n in (1, 2))
        hidden = op("MatMul", op("MatMul", self._context, inner), (first * unit).T)
        hidden = op("MatMul", op("Relu", op("Add", hidden, weights[f"{name}.cam_layer.linear1.bias"])), second.T)
        gate = op("Sigmoid", op("Add", hidden, weights[f"{name}.cam_layer.linear2.bias"]))
        return op("Gather", gate, self._segment_of, axis=1)

    def _conv2d(self, image: str, convolution: str, norm: str, stride: int = 1) -> str:
        weight, bias = self._weights.fold(convolution, norm)
        return self._op("Conv", image, weight, bias, strides=[stride, 1], pads=[weight.shape[2] // 2] * 4)

    def _head(self, bands: str) -> str:
        """Residual 2-D convolutions and the first TDNN layer, to (windows, steps of 20 ms, 128)."""
        op, conv = self._op, self._conv2d
        image = op("Relu", conv(op("Unsqueeze", op("Transpose", bands, perm=[0, 2, 1]), [1]), "head.conv1", "head.bn1"))
        for stage in ("head.layer1", "head.layer2"):
            for name, stride in ((f"{stage}.0", 2), (f"{stage}.1", 1)):
                inner = op("Relu", conv(image, f"{name}.conv1", f"{name}.bn1", stride))
                passed = conv(image, f"{name}.shortcut.0", f"{name}.shortcut.1", stride) if stride > 1 else image
                image = op("Relu", op("Add", conv(inner, f"{name}.conv2", f"{name}.bn2"), passed))
        hidden = op("Reshape", op("Relu", conv(image, "head.conv2", "head.bn2", 2)), [0, 320, -1])
        entry = self._weights.fold("xvector.tdnn.linear", "xvector.tdnn.nonlinear.batchnorm")
        return op("Transpose", op("Relu", op("Conv", hidden, *entry, strides=[2], pads=[2, 2])), perm=[0, 2, 1])

    def _activate(self, hidden: str, norm: str) -> str:
        op, before = self._op, self._weights.norm(norm)
        return op("Relu", op("Add", op("Mul", hidden, before.scale), before.shift))

    def _blocks(self, hidden: str) -> tuple[str, list[str]]:
        """The dense blocks and their transit layers, to (windows, steps, CHANNELS); and the `INNER` frame means."""
        op, weights, means = self._op, self._weights, []
        for block, (count, dilation) in enumerate(BLOCKS, 1):
            for name in (f"xvector.block{block}.tdnnd{layer + 1}" for layer in range(count)):
                weight, bias = weights.fold(f"{name}.linear1", f"{name}.nonlinear2.batchnorm")
                inner = op("MatMul", self._activate(hidden, f"{name}.nonlinear1.batchnorm"), weight[..., 0].T)
                inner = op("Relu", op("Add", inner, bias))
                local = weights[f"{name}.cam_layer.linear_local.weight"]
                by_channel = op("Transpose", inner, perm=[0, 2, 1])
                update = op("Conv", by_channel, local, dilations=[dilation], pads=[dilation] * 2)
                update = op("Mul", op("Transpose", update, perm=[0, 2, 1]), self._mask(name, inner))
                hidden = op("Concat", hidden, update, axis=2)
            hidden = self._activate(hidden, f"xvector.transit{block}.nonlinear.batchnorm")
            if block <= len(INNER):
                means.append(self._frame_means(hidden, INNER[block - 1]))
            hidden = op("MatMul", hidden, weights[f"xvector.transit{block}.linear.weight"][..., 0].T)
        return self._activate(hidden, "xvector.out_nonlinear.batchnorm"), means
