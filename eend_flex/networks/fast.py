"""A reduced-precision copy of an `Eend` encoder, for inference on a CPU.

Matrix products run in bfloat16, on weights packed once for oneDNN; under ``int8`` the feed-forward layers run
in 8 bits. The residual path and the normalisations stay in float32.
"""

import copy

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.networks.eend import Block, Eend

_TYPICAL_ROWS = 512  # guides the packed layout; any number of rows works
_SCORES_IN_CACHE = 2**18  # attention scores computed at a time


class _Bfloat16Linear:
    def __init__(self, weight: Tensor, bias: Tensor, activation: str = "none") -> None:
        self._weight = torch.ops.mkldnn._reorder_linear_weight(weight.bfloat16(), _TYPICAL_ROWS)
        self._bias, self._activation = bias.bfloat16(), activation

    def __call__(self, values: Tensor) -> Tensor:
        return torch.ops.mkldnn._linear_pointwise(values.bfloat16(), self._weight, self._bias, self._activation, [], "")


class _Int8Linear:
    """Weights have one scale for each output."""

    def __init__(self, weight: Tensor) -> None:
        self._scales = weight.abs().amax(dim=1).clamp(min=1e-12) / 127
        integers = (weight / self._scales[:, None]).round().to(torch.int8)
        self._weight = torch.ops.onednn.qlinear_prepack(integers, [_TYPICAL_ROWS, weight.shape[1]])
        self._zeros = torch.zeros(len(weight), dtype=torch.long)

    def __call__(self, codes: Tensor, scale: float, zero: int, bias: Tensor | None, activation: str) -> Tensor:
        return torch.ops.onednn.qlinear_pointwise(
            codes, scale, zero, self._weight, self._scales, self._zeros, bias, 1.0, 0, torch.float32, activation, [], ""
        )


class _Int8FeedForward:
    """Activations are scaled as they come, so no calibration data is needed."""

    def __init__(self, block: Block) -> None:
        self._first, self._second = _Int8Linear(block.feed_in.weight), _Int8Linear(block.feed_out.weight)
        self._first_bias, self._second_bias = block.feed_in.bias.detach(), block.feed_out.bias.detach()

    def __call__(self, values: Tensor) -> Tensor:
        low, high = torch.aminmax(values)
        scale = max(-float(low), float(high), 1e-12) / 127
        hidden = self._first(_bytes((values / scale).add_(128.5)), scale, 128, self._first_bias, "relu")
        scales = hidden.amax(dim=1, keepdim=True).clamp_(min=1e-12) / 255  # one a frame: ReLU leaves outliers
        codes = _bytes(torch.addcmul(torch.tensor(0.5), hidden, 1 / scales, out=hidden))
        return torch.addcmul(self._second_bias, self._second(codes, 1.0, 0, None, "none"), scales)


def _bytes(values: Tensor) -> Tensor:
    return values.to(torch.int16).to(torch.uint8)  # two vectorised casts beat the direct one


class _FastBlock:
    def __init__(self, block: Block, int8: bool) -> None:
        self._block, self._heads = block, block.config.heads
        width = block.config.width
        scale = torch.ones(3 * width)
        scale[:width] = (width // self._heads) ** -0.5
        self._qkv = _Bfloat16Linear(block.qkv.weight * scale[:, None], block.qkv.bias * scale)
        self._out = _Bfloat16Linear(block.attention_out.weight, block.attention_out.bias)
        self._int8 = _Int8FeedForward(block) if int8 else None
        self._feed_in = _Bfloat16Linear(block.feed_in.weight, block.feed_in.bias, "relu")
        self._feed_out = _Bfloat16Linear(block.feed_out.weight, block.feed_out.bias)

    def __call__(self, frames: Tensor) -> Tensor:
        pre_norm = self._block.config.residual == "pre_norm"
        normed = self._block.attention_norm(frames)
        frames = (frames if pre_norm else normed) + self._out(self._attend(self._qkv(normed)))
        normed = self._block.feed_norm(frames)
        update = self._int8(normed) if self._int8 else self._feed_out(self._feed_in(normed))
        return (frames if pre_norm else normed) + update

    def _attend(self, qkv: Tensor) -> Tensor:
        """Plain products, which beat torch's fused kernel in bfloat16 until the scores outgrow the cache."""
        query, key, value = qkv.unflatten(1, (3, self._heads, -1)).permute(1, 2, 0, 3).contiguous()
        if len(qkv) ** 2 * self._heads <= _SCORES_IN_CACHE:
            attended = (query @ key.mT).softmax(dim=-1) @ value
        elif len(qkv) <= 4096:
            attended = torch.stack([(q @ k.T).softmax(dim=-1) @ v for q, k, v in zip(query, key, value, strict=True)])
        else:
            attended = functional.scaled_dot_product_attention(query[None], key[None], value[None], scale=1.0)[0]
        return attended.transpose(0, 1).flatten(1)


class FastEend:
    """Works on one unpadded input, (frames, size)."""

    @torch.no_grad()
    def __init__(self, network: Eend, int8: bool) -> None:
        self._network = network
        layer = network.input
        self._input = _Bfloat16Linear(layer.weight, layer.bias) if isinstance(layer, nn.Linear) else None
        self._blocks = [_FastBlock(block, int8) for block in network.blocks if isinstance(block, Block)]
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
