"""Dropout, attention and linear layers that train faster on a CPU than torch's own."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.hardware.devices import has_wide_vectors

_SIDE = 8  # longer rows slow the backward pass
TILE = _SIDE**2  # frames


def _kept(like: Tensor, rate: float) -> Tensor:
    """A dropout mask in the shape and type of ``like``, seeded from torch's generator.

    Torch draws one number for each element, which takes longer than the layers. Here one 64-bit draw decides four, so a
    rate is rounded to a multiple of 1 / 65536.
    """
    count = like.numel()
    draws = np.random.SFC64(int(torch.randint(2**62, ()))).random_raw(count // 4 + 1).view(np.uint16)[:count]
    return torch.from_numpy((draws >= round(rate * 65536)).view(np.uint8)).view(like.shape).to(like.dtype)


def dropout(values: Tensor, rate: float) -> Tensor:
    if rate == 0 or values.device.type != "cpu":
        return functional.dropout(values, rate, training=rate > 0)
    return values * _kept(values, rate) * (1 / (1 - rate))


class _RectifiedKept(torch.autograd.Function):
    """What is still above zero was kept, so the backward pass needs no mask."""

    @staticmethod
    def forward(context: Any, values: Tensor, rate: float) -> Tensor:
        output = _kept(values, rate).mul_(values).relu_()
        context.save_for_backward(output)
        return output

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return torch.ops.aten.threshold_backward(gradient, *context.saved_tensors, 0), None


def feed_forward(
    values: Tensor, first: nn.Linear, second: nn.Linear, rate: float, linear: Callable[..., Tensor] = functional.linear
) -> Tensor:
    """Two layers with a rectifier and dropout between them."""
    hidden = linear(values, first.weight, first.bias)
    if rate == 0 or values.device.type != "cpu":
        return linear(dropout(hidden.relu(), rate), second.weight, second.bias)
    output = linear(_RectifiedKept.apply(hidden, rate), second.weight)
    return torch.add(second.bias.to(output.dtype), output, alpha=1 / (1 - rate))


def attend(query: Tensor, key: Tensor, value: Tensor, mask: Tensor | None, rate: float) -> Tensor:
    """Attention over (batch, heads, frames, size). ``mask`` is true on the keys that count."""
    # On a CPU the fused kernel has no dropout, and its backward pass is slower than the plain one.
    if query.device.type != "cpu" or not (rate or query.requires_grad):
        return functional.scaled_dot_product_attention(query, key, value, mask, dropout_p=rate)
    scores = (query * query.shape[-1] ** -0.5) @ key.mT
    if mask is not None:
        scores += torch.where(mask, 0, -torch.inf).to(scores.dtype)  # unlike a fill, this costs nothing backwards
    weights = scores.softmax(dim=-1)
    return (weights * _kept(weights, rate)) @ value * (1 / (1 - rate)) if rate else weights @ value


def tiled_linear(values: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    """`functional.linear` for a whole number of tiles, as a convolution.

    Torch gives products to MKL and convolutions to oneDNN, which is about a seventh faster on AMD's processors.
    """
    if not has_wide_vectors():
        return functional.linear(values, weight, bias)
    tiles = values.reshape(-1, _SIDE, _SIDE, values.shape[-1]).permute(0, 3, 1, 2)
    return functional.conv2d(tiles, weight[..., None, None], bias).permute(0, 2, 3, 1).reshape(*values.shape[:-1], -1)
