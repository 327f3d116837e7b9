"""CAM++ in 8 bits, on ONNX Runtime's own operators. Tensors have their channels last.

Each channel has its own range, and each bias is corrected for what rounding adds on average. No calibration data is
needed: the batch normalisations hold every channel's mean and standard deviation.
"""

from typing import Any, NamedTuple

import numpy as np

from eend_flex.networks.campplus.graph import BLOCKS, GROWTH, INNER, FloatGraph
from eend_flex.networks.campplus.weights import BatchNorm
from eend_flex.onnx_graphs import FLOAT, RUNTIME, quantized

_REACH = 15  # standard deviations from a channel's mean; anything further is clipped
_BOTTLENECK = 128  # channels
_ONE, _ZERO, _MIDDLE = np.float32(1), np.uint8(0), np.uint8(128)  # the channels' own scales are in the weights

Layer = tuple[np.ndarray, np.ndarray]  # weight and bias


class _Gaussian(NamedTuple):
    """What is taken for each channel's distribution."""

    mean: np.ndarray
    deviation: np.ndarray

    @classmethod
    def after(cls, norm: BatchNorm) -> "_Gaussian":
        return cls(norm.bias, np.abs(norm.gain).clip(min=1e-6))

    def plus(self, other: "_Gaussian") -> "_Gaussian":
        return _Gaussian(self.mean + other.mean, np.hypot(self.deviation, other.deviation))

    @property
    def share_above_zero(self) -> np.ndarray:
        return 1 / (1 + np.exp(-1.702 * (self.mean / self.deviation).clip(-20, 20)))  # nearly the normal one

    def rectified(self) -> "_Gaussian":
        density = np.exp(-((self.mean / self.deviation).clip(-12, 12) ** 2) / 2) / (2 * np.pi) ** 0.5
        share = self.share_above_zero
        return _Gaussian(self.mean * share + self.deviation * density, self.deviation * share**0.5)

    @property
    def rectified_step(self) -> np.ndarray:
        """For bytes from zero upward."""
        return (self.mean.clip(min=0) + _REACH * self.deviation) / 255


class _Bytes(NamedTuple):
    """In each channel, a byte stands for ``(code - zero) * step``. Their ``mean`` is that of the values."""

    codes: str
    step: np.ndarray
    zero: np.ndarray
    mean: np.ndarray


class Int8Graph(FloatGraph):
    def _conv(self, given: _Bytes, layer: Layer, step: np.ndarray, zero: np.ndarray | int, **shape: Any) -> str:
        """A convolution to bytes of this ``step`` and ``zero``. With a zero of 0, the rounding rectifies too."""
        weight = layer[0].reshape(*layer[0].shape[:2], -1)
        integers, scales = quantized(weight * given.step[:, None])
        wanted = (layer[1] + weight.sum(axis=2) @ given.mean + zero * step) / scales
        bias = np.rint(wanted - integers.sum(axis=2, dtype=np.float32) @ (given.zero + given.mean / given.step))
        weights = integers.reshape(layer[0].shape), scales / step, np.zeros(len(scales), np.int8)
        operands = _ONE, _ZERO, *weights, _ONE, _ZERO, bias.clip(-(2**30), 2**30).astype(np.int32)
        return self._op("QLinearConv", given.codes, *operands, channels_last=1, domain=RUNTIME, **shape)

    def _conv_relu(self, given: _Bytes, layer: Layer, norm: str, **shape: Any) -> _Bytes:
        step = (output := _Gaussian.after(self._weights.norm(norm))).rectified_step
        return _Bytes(self._conv(given, layer, step, 0, **shape), step, 0 * step, output.rectified().mean)

    def _head(self, bands: str) -> str:
        """It ends in floats, which are rounded anew for the first dense block."""
        op, weights = self._op, self._weights

        def folded(convolution: str, norm: str, stride: int) -> tuple[Layer, dict[str, Any]]:
            weight, bias = weights.fold(convolution, norm)
            return (weight.swapaxes(2, 3), bias), {"strides": [1, stride], "pads": [weight.shape[2] // 2] * 4}

        def conv_relu(given: _Bytes, convolution: str, norm: str, stride: int) -> _Bytes:
            layer, shape = folded(convolution, norm, stride)
            return self._conv_relu(given, layer, norm, **shape)

        def signed(given: _Bytes, convolution: str, norm: str, stride: int) -> tuple[str, np.float32, np.uint8]:
            layer, shape = folded(convolution, norm, stride)
            return self._conv(given, layer, step, int(_MIDDLE), **shape), _ONE, _MIDDLE

        # With one input channel, float32 is the faster.
        ((weight, bias), shape), first = folded("head.conv1", "head.bn1", 1), _Gaussian.after(weights.norm("head.bn1"))
        step = first.rectified_step
        codes = op(
            "QuantizeLinear", op("Conv", op("Unsqueeze", bands, [1]), (weight.T / step).T, bias / step, **shape), _ONE
        )
        image = _Bytes(op("Transpose", codes, perm=[0, 2, 3, 1]), step, 0 * step, first.rectified().mean)
        for stage in ("head.layer1", "head.layer2"):
            shortcut, *updates = (
                _Gaussian.after(weights.norm(f"{stage}.{n}")) for n in ("0.shortcut.1", "0.bn2", "1.bn2")
            )
            sums = shortcut.plus(updates[0]), shortcut.plus(updates[0]).rectified().plus(updates[1])
            step = np.maximum(*(total.rectified_step for total in sums))
            for name, stride, total in zip((f"{stage}.0", f"{stage}.1"), (2, 1), sums, strict=True):
                update = signed(
                    conv_relu(image, f"{name}.conv1", f"{name}.bn1", stride), f"{name}.conv2", f"{name}.bn2", 1
                )
                passed = image.codes, _ONE, _ZERO
                if stride > 1:
                    passed = signed(image, f"{name}.shortcut.0", f"{name}.shortcut.1", stride)
                codes = op("QLinearAdd", *update, *passed, _ONE, _ZERO, domain=RUNTIME)
                image = _Bytes(codes, step, 0 * step, total.rectified().mean)
        codes, *of_channels = conv_relu(image, "head.conv2", "head.bn2", 2)

        weight, bias = weights.fold("xvector.tdnn.linear", norm := "xvector.tdnn.nonlinear.batchnorm")
        by_band = weight.reshape(len(weight), len(step), -1, weight.shape[2]).swapaxes(1, 2)
        flat = _Bytes(op("Reshape", codes, [0, 0, -1]), *(np.tile(values, by_band.shape[1]) for values in of_channels))
        hidden = self._conv_relu(flat, (by_band.reshape(weight.shape), bias), norm, strides=[2], pads=[2, 2])
        return self._floats(hidden)

    def _floats(self, given: _Bytes) -> str:
        return self._op("Mul", self._op("Cast", given.codes, to=FLOAT), given.step)

    def _activate_bytes(self, codes: str, step: np.ndarray, zero: np.ndarray, name: str) -> _Bytes:
        """Batch normalisation and a rectifier. They clip each channel at its knee, and change what a byte means."""
        norm = self._weights.norm(name)
        unit, output = norm.scale * step[: len(norm.scale)], _Gaussian.after(norm)
        unit[np.abs(unit) < 1e-12] = 1e-12
        knee = zero[: len(unit)] - norm.shift / unit
        limit = np.rint(knee).clip(0, 255)
        codes = self._op("Max", codes, np.where(unit > 0, limit, 0).astype(np.uint8))
        if (unit < 0).any():
            codes = self._op("Min", codes, np.where(unit < 0, limit, 255).astype(np.uint8))
        return _Bytes(codes, unit, limit + output.share_above_zero * (knee - limit), output.rectified().mean)

    def _update(self, name: str, given: _Bytes, step: np.ndarray, taps: str, padding: str) -> str:
        """A dense layer's new channels, as floats that count in ``step``."""
        op, weights, norm = self._op, self._weights, f"{name}.nonlinear2.batchnorm"
        inner = self._conv_relu(given, weights.fold(f"{name}.linear1", norm), norm)
        integers, scales = quantized(weights[f"{name}.cam_layer.linear_local.weight"] * inner.step[:, None])
        stacked = op("Reshape", op("Gather", op("Concat", inner.codes, padding, axis=1), taps, axis=1), [0, 0, -1])
        update = op(
            "MatMulIntegerToFloat", stacked, integers.T.reshape(-1, GROWTH), _ONE, scales / step, domain=RUNTIME
        )
        return op("Mul", update, self._mask(name, op("Cast", inner.codes, to=FLOAT), inner.step))

    def _blocks(self, hidden: str) -> tuple[str, list[str]]:
        op, weights, width, means = self._op, self._weights, _BOTTLENECK, []
        # A block's transit layer has seen all its channels.
        seen = [weights.norm(f"xvector.transit{block + 1}.nonlinear.batchnorm") for block in range(len(BLOCKS))]
        steps = [_REACH * norm.deviation / _MIDDLE for norm in seen]
        zeros = [np.rint(_MIDDLE - norm.mean / step) for norm, step in zip(seen, steps, strict=True)]
        # Zeros follow the last step, so that a tap beyond either end reads one.
        padding = op("Expand", _ZERO, op("Concat", op("Shape", "windows", end=1), [2, _BOTTLENECK], axis=0))
        places = op("Unsqueeze", op("Range", 0, self._steps, 1), [1])

        codes = op("QuantizeLinear", op("Add", op("Div", hidden, steps[0][:width]), zeros[0][:width]), _ONE)
        for block, ((count, dilation), step, zero) in enumerate(zip(BLOCKS, steps, zeros, strict=True), 1):
            taps = op("Add", places, [-dilation, 0, dilation])
            for layer in range(count):
                name, new = f"xvector.block{block}.tdnnd{layer + 1}", slice(width, width := width + GROWTH)
                given = self._activate_bytes(codes, step, zero, f"{name}.nonlinear1.batchnorm")
                update = op("Add", self._update(name, given, step[new], taps, padding), zero[new])
                codes = op("Concat", codes, op("QuantizeLinear", update, _ONE), axis=2)
            linear, width = f"xvector.transit{block}.linear", width // 2
            given = self._activate_bytes(codes, step, zero, f"xvector.transit{block}.nonlinear.batchnorm")
            if block < len(BLOCKS):
                mean = self._frame_means(op("Cast", given.codes, to=FLOAT), INNER[block - 1])
                means.append(op("Mul", op("Sub", mean, given.zero.astype(np.float32)), given.step))
                transit = weights[f"{linear}.weight"], np.zeros(width, np.float32)
                codes = self._conv(given, transit, steps[block][:width], zeros[block][:width])
        norm = "xvector.out_nonlinear.batchnorm"
        return self._floats(self._conv_relu(given, weights.fold(linear, norm), norm)), means
