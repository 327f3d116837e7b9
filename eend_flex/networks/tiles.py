"""A linear layer over many frames as a convolution, for training in float32 on an x86 CPU.

Torch gives products to MKL and convolutions to oneDNN, which is about a seventh faster on AMD's processors.
"""

from torch import Tensor
from torch.nn import functional

from eend_flex.hardware.instructions import has_wide_vectors

_SIDE = 8  # longer rows slow the backward pass
TILE = _SIDE**2  # frames


def tiled_linear(values: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    """`functional.linear` for a whole number of tiles."""
    if not has_wide_vectors():
        return functional.linear(values, weight, bias)
    tiles = values.reshape(-1, _SIDE, _SIDE, values.shape[-1]).permute(0, 3, 1, 2)
    return functional.conv2d(tiles, weight[..., None, None], bias).permute(0, 2, 3, 1).reshape(*values.shape[:-1], -1)
