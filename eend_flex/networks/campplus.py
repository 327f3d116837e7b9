"""CAM++ (Wang et al. 2023), a pretrained speaker encoder, for inference only."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional

from eend_flex.errors import InputError
from eend_flex.hardware.instructions import has_bfloat16
from eend_flex.networks.campplus_file import NAME, SHA256, find_weights
from eend_flex.networks.stored_frames import VOICE_SIZE

BANDS = 80
CHANNELS = 512
SIZE = VOICE_SIZE

_BLOCKS = ((12, 1), (24, 2), (16, 2))  # layers and dilation
_GROWTH = 32
_SEGMENT = 100  # steps over which a layer's mask takes its local mean

Affine = tuple[Tensor, Tensor]
Layer = tuple[Affine, Affine, Tensor, Affine, Affine]


@cache
def load_campplus(path: Path, dtype: torch.dtype = torch.float32) -> "CamPlusPlus":
    """Other weights of the same shape would give voices that mean nothing to a trained model, so they are refused."""
    if not path.is_file():
        raise InputError(f"{path}: no such file; CAM++'s {NAME} was expected")
    if hashlib.sha256(path.read_bytes()).hexdigest() != SHA256:
        raise InputError(
            f"{path}: damaged, or not {NAME} of speech_campplus_sv_zh_en_16k-common_advanced; "
            "`eend-flex download` fetches a sound one"
        )
    return CamPlusPlus(torch.load(path, map_location="cpu", weights_only=True), dtype)


def for_training() -> "CamPlusPlus":
    """In bfloat16 where that is native: it is twice as fast, and a voice keeps a cosine of 0.999 to the exact one."""
    return load_campplus(find_weights(), torch.bfloat16 if has_bfloat16(torch.device("cpu")) else torch.float32)


class CamPlusPlus:
    """Every batch normalisation that follows a convolution is folded into it. It runs on the CPU."""

    def __init__(self, weights: dict[str, Tensor], dtype: torch.dtype = torch.float32) -> None:
        self._dtype = dtype

        def norm(name: str) -> Affine:
            scale = (weights[f"{name}.running_var"] + 1e-5).rsqrt() * weights.get(f"{name}.weight", 1)
            return scale, weights.get(f"{name}.bias", 0) - scale * weights[f"{name}.running_mean"]

        def alone(name: str) -> Affine:
            scale, shift = norm(name)
            return scale.to(dtype), shift.to(dtype)

        def matrix(weight: Tensor) -> Tensor:
            return _flushed(weight).to(dtype)

        def folded(convolution: str, normalisation: str, dtype: torch.dtype = dtype) -> Affine:
            weight, (scale, shift) = weights[f"{convolution}.weight"], norm(normalisation)
            weight = weight * scale.view(-1, *[1] * (weight.dim() - 1))
            return _flushed(weight.squeeze(2) if weight.shape[2:] == (1,) else weight).to(dtype), shift.to(dtype)

        def linear(name: str) -> Affine:
            return matrix(weights[f"{name}.weight"][..., 0]), weights[f"{name}.bias"].to(dtype)

        self._first, self._last = folded("head.conv1", "head.bn1"), folded("head.conv2", "head.bn2")
        self._residuals = [
            (
                folded(f"{name}.conv1", f"{name}.bn1"),
                folded(f"{name}.conv2", f"{name}.bn2"),
                folded(f"{name}.shortcut.0", f"{name}.shortcut.1") if name.endswith("0") else None,
            )
            for name in ("head.layer1.0", "head.layer1.1", "head.layer2.0", "head.layer2.1")
        ]
        self._entry = folded("xvector.tdnn.linear", "xvector.tdnn.nonlinear.batchnorm")
        self._blocks = []
        for block, (count, dilation) in enumerate(_BLOCKS, 1):
            layers = [
                (
                    alone(f"{name}.nonlinear1.batchnorm"),
                    folded(f"{name}.linear1", f"{name}.nonlinear2.batchnorm"),
                    matrix(weights[f"{name}.cam_layer.linear_local.weight"].permute(2, 0, 1).flatten(0, 1)),
                    linear(f"{name}.cam_layer.linear1"),
                    linear(f"{name}.cam_layer.linear2"),
                )
                for name in (f"xvector.block{block}.tdnnd{layer + 1}" for layer in range(count))
            ]
            transit = f"xvector.transit{block}"
            narrowing = matrix(weights[f"{transit}.linear.weight"][..., 0])
            self._blocks.append((layers, dilation, alone(f"{transit}.nonlinear.batchnorm"), narrowing))
        self._exit = alone("xvector.out_nonlinear.batchnorm")
        self._dense = folded("xvector.dense.linear", "xvector.dense.nonlinear.batchnorm", torch.float32)

    @torch.no_grad()
    def steps(self, bands: Tensor) -> Tensor:
        """(batch, 20 ms steps, CHANNELS) from Kaldi's filterbanks (batch, 10 ms steps, BANDS), less their mean."""
        hidden = torch.cat([self._head(one) for one in bands.to(self._dtype).split(1)])  # one stays in the cache
        return self._body(hidden, _in_place)

    def short_steps(self, bands: Tensor) -> Tensor:
        """The same for at most 2 s, in operations that can be traced."""
        return self._body(self._head(bands), _by_joining)

    def _body(self, hidden: Tensor, dense_block: Callable[[Tensor, list[Layer], int], Tensor]) -> Tensor:
        hidden = functional.conv1d(hidden, *self._entry, stride=2, padding=2).relu_().mT
        for layers, dilation, norm, narrowing in self._blocks:
            hidden = functional.linear(_activated(dense_block(hidden, layers, dilation), norm), narrowing)
        return _activated(hidden, self._exit).float()

    def _head(self, bands: Tensor) -> Tensor:
        image = bands.mT[:, None].contiguous()
        image = functional.conv2d(image, *self._first, padding=1).relu_().contiguous(memory_format=torch.channels_last)
        for first, second, shortcut in self._residuals:
            stride = (2, 1) if shortcut else (1, 1)
            inner = functional.conv2d(image, *first, stride=stride, padding=1).relu_()
            passed = functional.conv2d(image, *shortcut, stride=stride) if shortcut else image
            image = functional.conv2d(inner, *second, padding=1).add_(passed).relu_()
        return functional.conv2d(image, *self._last, stride=(2, 1), padding=1).relu_().flatten(1, 2)

    def embedding(self, mean: Tensor, deviation: Tensor) -> Tensor:
        """A voice (..., SIZE) from each channel's mean and standard deviation over some steps."""
        return functional.linear(torch.cat([mean, deviation], dim=-1), *self._dense)

    def __call__(self, bands: Tensor) -> Tensor:
        """One voice for each whole input."""
        steps = self.steps(bands)
        return self.embedding(steps.mean(dim=1), steps.std(dim=1))


def _in_place(hidden: Tensor, layers: list[Layer], dilation: int) -> Tensor:
    width = hidden.shape[2]
    dense = functional.pad(hidden, (0, _GROWTH * len(layers)))
    for before, bottleneck, local, squeeze, excite in layers:
        inner = functional.linear(_activated(dense[..., :width], before), *bottleneck).relu_()
        earlier, update, later = functional.linear(inner, local).chunk(3, dim=2)
        update[:, dilation:] += earlier[:, :-dilation]
        update[:, :-dilation] += later[:, dilation:]
        mean = inner.mean(dim=1, keepdim=True)
        for start in range(0, inner.shape[1], _SEGMENT):
            part = slice(start, start + _SEGMENT)
            near = inner[:, part].mean(dim=1, keepdim=True) if inner.shape[1] > _SEGMENT else mean
            mask = _mask(mean + near, squeeze, excite)
            torch.mul(update[:, part], mask, out=dense[:, part, width : width + _GROWTH])
        width += _GROWTH
    return dense


def _by_joining(hidden: Tensor, layers: list[Layer], dilation: int) -> Tensor:
    for before, bottleneck, local, squeeze, excite in layers:
        inner = functional.linear(_activated(hidden, before), *bottleneck).relu()
        taps = local.unflatten(0, (3, -1)).permute(1, 2, 0)
        update = functional.conv1d(inner.mT, taps, padding=dilation, dilation=dilation).mT
        hidden = torch.cat([hidden, update * _mask(2 * inner.mean(dim=1, keepdim=True), squeeze, excite)], dim=2)
    return hidden


def _mask(context: Tensor, squeeze: Affine, excite: Affine) -> Tensor:
    return functional.linear(functional.linear(context, *squeeze).relu_(), *excite).sigmoid_()


def _activated(values: Tensor, norm: Affine) -> Tensor:
    return torch.addcmul(norm[1], values, norm[0]).relu_()


def _flushed(weight: Tensor) -> Tensor:
    """Without the weights that decayed to nearly nothing: their products are subnormal, and slow on many CPUs."""
    return (weight * (weight.abs() > 1e-15)).contiguous()
