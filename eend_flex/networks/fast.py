"""A reduced-precision copy of an `Eend` encoder, for inference on a CPU.

Under ``int8`` the feed-forward layers and the attention's input projection run in 8 bits. The other matrix products
run in bfloat16 where the CPU has it. The residual path and the normalisations stay in float32.
"""

import copy
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.networks.eend import Block, Eend
from eend_flex.networks.folding import folded_layers
from eend_flex.networks.narrow import Bfloat16Linear, Int8Linear, float_linear, to_bytes

_SCORES_IN_CACHE = 2**18  # attention scores computed at a time
_FUSED_FROM = 4096  # frames


class _FastBlock:
    def __init__(self, block: Block, int8: bool, floats: torch.dtype) -> None:
        self._block, self._heads = block, block.config.heads
        self._out = float_linear(block.attention_out.weight, block.attention_out.bias, floats)
        qkv, first, second = folded_layers(block, int8)
        self._qkv: Callable[..., Tensor]
        self._first: Callable[..., Tensor]
        self._second: Callable[..., Tensor]
        self._code: Callable[[Tensor], tuple] = to_bytes if int8 else lambda unit: (unit,)
        if int8:
            self._qkv = Int8Linear(*qkv, floats)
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
        elif len(qkv) > _FUSED_FROM or qkv.dtype == torch.float32:
            attended = functional.scaled_dot_product_attention(query[None], key[None], value[None], scale=1.0)[0]
        else:
            scores, heads = qkv.new_empty(len(qkv), len(qkv)), zip(query, key, value, strict=True)
            return torch.cat([torch.softmax(torch.mm(q, k.T, out=scores), 1, out=scores) @ v for q, k, v in heads], 1)
        return attended.transpose(0, 1).flatten(1)


class FastEend:
    """Works on one unpadded input, (frames, size)."""

    @torch.no_grad()
    def __init__(self, network: Eend, int8: bool, floats: torch.dtype) -> None:
        self._network, self._floats = network, floats
        layer = network.input
        self._input = float_linear(layer.weight, layer.bias, floats) if isinstance(layer, nn.Linear) else None
        self._blocks = [_FastBlock(block, int8, floats) for block in network.blocks if isinstance(block, Block)]
        self._reader = copy.deepcopy(network.attractors.encoder).to(floats) if network.attractors else None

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
        _, (hidden, cell) = self._reader(
            embeddings[:, order[: network.config.network.attractor_frames]].to(self._floats)
        )
        attractors, existence = network.attractors.emit((hidden.float(), cell.float()), count)
        return embeddings @ attractors.mT, existence
