"""A reduced-precision copy of an `Eend` encoder, for inference on oneDNN, on a CPU with bfloat16.

Under ``int8`` the feed-forward layers and the attention's input projection run in 8 bits. The other matrix products
run in bfloat16. The residual path and the normalisations stay in float32.
"""

import copy
from collections.abc import Callable
from functools import cache

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.backends.folding import folded_layers
from eend_flex.networks.eend import Block, Eend

_TYPICAL_ROWS = 512  # guides the packed layout; any number of rows works
_SCORES_IN_CACHE = 2**18  # attention scores computed at a time
_FUSED_FROM = 4096  # frames


class Bfloat16Linear:
    def __init__(self, weight: Tensor, bias: Tensor, activation: str = "none") -> None:
        self._weight = torch.ops.mkldnn._reorder_linear_weight(weight.bfloat16(), _TYPICAL_ROWS)
        self._bias, self._activation = bias.bfloat16(), activation

    def __call__(self, values: Tensor) -> Tensor:
        return torch.ops.mkldnn._linear_pointwise(values.bfloat16(), self._weight, self._bias, self._activation, [], "")


class Int8Linear:
    """Weights have one scale for each output. With no ``output`` type, the result is rectified and rounded to bytes."""

    def __init__(self, weight: Tensor, bias: Tensor, output: torch.dtype | None, largest: int | None = None) -> None:
        scales = weight.abs().amax(dim=1).clamp(min=1e-12) / (largest or _largest_weight())
        integers = (weight / scales[:, None]).round().to(torch.int8)
        packed = torch.ops.onednn.qlinear_prepack(integers, [_TYPICAL_ROWS, weight.shape[1]])
        self._weights = packed, scales, torch.zeros(len(weight), dtype=torch.long), bias.detach()
        self._output: tuple = 1.0, 0, output, "none" if output else "relu", [], ""

    def __call__(self, codes: Tensor, scale: float = 1.0, zero: int = 0) -> Tensor:
        return torch.ops.onednn.qlinear_pointwise(codes, scale, zero, *self._weights, *self._output)


@cache
def _largest_weight() -> int:
    """Without VNNI, two products are added in 16 bits, which only 7-bit weights cannot overflow."""
    layer = Int8Linear(torch.ones(64, 64), torch.zeros(64), torch.float32, 127)
    sums = [layer(torch.full((rows, 64), 255, dtype=torch.uint8)) for rows in (1, _TYPICAL_ROWS)]
    return 127 if (torch.cat(sums) - 255 * 64).abs().max() < 1 else 63


def to_bytes(unit: Tensor) -> tuple[Tensor, float, int]:
    """Codes, their scale and their zero."""
    low, high = torch.aminmax(unit)
    scale = max(-float(low), float(high), 1e-6) / 127
    return (unit / scale).add_(128.5).to(torch.int32).to(torch.uint8), scale, 128  # two casts beat the direct one


@cache
@torch.no_grad()
def operators_work(int8: bool) -> bool:
    """Whether this torch has the operators used here, and they give the right values. It does not keep them stable."""
    values, weight = torch.arange(16 * 64.0).cos().view(16, 64), torch.arange(64 * 64.0).sin().view(64, 64)
    bias = torch.arange(64.0)
    expected = functional.linear(values, weight, bias)
    try:
        if int8:
            kinds = (torch.float32, torch.bfloat16, None)
            *plain, rectified = (Int8Linear(weight, bias, kind)(*to_bytes(values)) for kind in kinds)
        else:
            *plain, rectified = (Bfloat16Linear(weight, bias, kind)(values) for kind in ("none", "relu"))
            with torch.random.fork_rng(devices=[]):
                nn.LSTM(64, 8).bfloat16()(values[:, None].bfloat16())
        pairs = [(rectified, expected.relu()), *((found, expected) for found in plain)]
        return all(torch.allclose(found.float(), right, atol=1.0) for found, right in pairs)
    except (AttributeError, RuntimeError, TypeError):
        return False


class _Block:
    def __init__(self, block: Block, int8: bool) -> None:
        self._block, self._heads = block, block.config.heads
        self._out = Bfloat16Linear(block.attention_out.weight, block.attention_out.bias)
        qkv, first, second = folded_layers(block, int8)
        self._qkv: Callable[..., Tensor]
        self._first: Callable[..., Tensor]
        self._second: Callable[..., Tensor]
        self._code: Callable[[Tensor], tuple] = to_bytes if int8 else lambda unit: (unit,)
        if int8:
            self._qkv = Int8Linear(*qkv, torch.bfloat16)
            self._first = Int8Linear(*first, None)
            self._second = Int8Linear(*second, torch.float32)
        else:
            self._qkv = Bfloat16Linear(*qkv)
            self._first = Bfloat16Linear(*first, "relu")
            self._second = Bfloat16Linear(*second)

    def __call__(self, frames: Tensor) -> Tensor:
        residual, inputs = self._normalized(frames, self._block.attention_norm)
        frames = residual + self._out(self._attend(self._qkv(*inputs)))
        residual, inputs = self._normalized(frames, self._block.feed_norm)
        return residual + self._second(self._first(*inputs))

    def _normalized(self, frames: Tensor, norm: nn.LayerNorm) -> tuple[Tensor, tuple]:
        """What the layer's output is added to, and its input."""
        unit = functional.layer_norm(frames, frames.shape[1:], eps=norm.eps)
        pre_norm = self._block.config.residual == "pre_norm"
        return frames if pre_norm else torch.addcmul(norm.bias, unit, norm.weight), self._code(unit)

    def _attend(self, qkv: Tensor) -> Tensor:
        """Plain products, which beat torch's fused kernel in bfloat16 until the scores grow large."""
        query, key, value = qkv.unflatten(1, (3, self._heads, -1)).permute(1, 2, 0, 3)
        if len(qkv) ** 2 * self._heads <= _SCORES_IN_CACHE:
            attended = (query @ key.mT).softmax(dim=-1) @ value
        elif len(qkv) > _FUSED_FROM:
            attended = functional.scaled_dot_product_attention(query[None], key[None], value[None], scale=1.0)[0]
        else:
            scores, heads = qkv.new_empty(len(qkv), len(qkv)), zip(query, key, value, strict=True)
            return torch.cat([torch.softmax(torch.mm(q, k.T, out=scores), 1, out=scores) @ v for q, k, v in heads], 1)
        return attended.transpose(0, 1).flatten(1)


class OneDnnEend:
    """Works on one unpadded input, (frames, size)."""

    @torch.no_grad()
    def __init__(self, network: Eend, int8: bool) -> None:
        self._network = network
        layer = network.input
        self._input = Bfloat16Linear(layer.weight, layer.bias) if isinstance(layer, nn.Linear) else None
        self._blocks = [_Block(block, int8) for block in network.blocks if isinstance(block, Block)]
        self._reader = copy.deepcopy(network.attractors.encoder).bfloat16() if network.attractors else None

    def __call__(self, frames: Tensor, order: Tensor, count: int) -> tuple[Tensor, Tensor | None]:
        """What `Network.activities` gives for a batch of one."""
        network = self._network
        if self._input:
            frames = self._input(frames).float()
        if network.grouping:
            frames = network.grouping(frames[None], None)[0]
        for block in self._blocks:
            frames = block(frames)
        embeddings = network.norm(frames)[None]
        if self._reader is None or network.attractors is None:
            return network.activities(embeddings, order[None], None, count)
        _, (hidden, cell) = self._reader(embeddings[:, order[: network.config.network.attractor_frames]].bfloat16())
        attractors, existence = network.attractors.emit((hidden.float(), cell.float()), count)
        return embeddings @ attractors.mT, existence
