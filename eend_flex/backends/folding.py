"""Layers' weights in the forms that the reduced-precision encoders and ONNX take."""

import torch
from torch import Tensor, nn

from eend_flex.networks.eend import Block

Layer = tuple[Tensor, Tensor]  # weight and bias


def _after(norm: nn.LayerNorm, layer: nn.Linear) -> Layer:
    return layer.weight * norm.weight, layer.bias + layer.weight @ norm.bias


def folded_layers(block: Block, for_bytes: bool) -> tuple[Layer, Layer, Layer]:
    """The attention's input projection and the two feed-forward layers.

    They hold the normalisations' gains and offsets, and the queries' scale. With ``for_bytes``, no hidden unit
    exceeds 255: a normalised frame has a fixed length, which bounds them all, so no calibration data is needed.
    """
    width, qkv = block.config.width, _after(block.attention_norm, block.qkv)
    for values in qkv:
        values[:width] *= (width // block.config.heads) ** -0.5
    first, bias = _after(block.feed_norm, block.feed_in)
    if not for_bytes:
        return qkv, (first, bias), (block.feed_out.weight, block.feed_out.bias)
    step = (first.norm(dim=1) * width**0.5 + bias).clamp(min=1e-6) / 255
    return qkv, (first / step[:, None], bias / step), (block.feed_out.weight * step, block.feed_out.bias)


def onnx_lstm_weights(lstm: nn.Module) -> list[Tensor]:
    """Of the input and of the state, and the biases. ONNX has the gates in the order input, output, forget, cell."""
    tensors = [torch.cat([tensor.chunk(4)[gate] for gate in (0, 3, 1, 2)])[None] for tensor in lstm.parameters()]
    return [*tensors[:2], torch.cat(tensors[2:], dim=1)]
