"""An 8-bit copy of an `Eend` encoder and its attractor LSTM, for ONNX Runtime on a CPU without bfloat16.

Attention, the residual path and the normalisations stay in float32.
"""

from functools import cache

import numpy as np
import torch
from onnx import TensorProto
from torch import Tensor, nn

from eend_flex.backends.folding import folded_layers, onnx_lstm_weights
from eend_flex.networks.eend import Block, Eend
from eend_flex.onnx_graphs import RUNTIME, GraphBuilder, Operand, Session, quantized


def _rounded(weight: Tensor) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Integers (..., inputs, outputs), with a scale and a zero for each output."""
    integers, scales = quantized(weight.numpy(force=True).reshape(-1, weight.shape[-1]))
    scales = scales.reshape(weight.shape[:-1])
    return integers.reshape(weight.shape).mT, scales, np.zeros_like(scales, np.int8)


def _linear(graph: GraphBuilder, values: str, weight: Tensor, bias: Tensor) -> str:
    return graph("DynamicQuantizeMatMul", values, *_rounded(weight), bias.detach(), domain=RUNTIME)


def _feed_forward(graph: GraphBuilder, unit: str, first: tuple[Tensor, Tensor], second: tuple[Tensor, Tensor]) -> str:
    """The hidden units go from one product to the next as bytes, and rounding to those rectifies them."""
    codes, scale, zero = graph.several(3, "DynamicQuantizeLinear", graph("Squeeze", unit, np.array([0])))
    integers, scales, zeros = _rounded(first[0])
    bias = graph("Cast", graph("Round", graph("Div", first[1].numpy() / scales, scale)), to=TensorProto.INT32)
    as_they_are = np.float32(1), np.uint8(0)
    hidden = graph("QGemm", codes, scale, zero, integers, scales, zeros, bias, *as_they_are, domain=RUNTIME)
    integers, scales, zeros = _rounded(second[0])
    operands = hidden, integers, np.float32(1), scales, np.uint8(0), zeros, second[1].detach()
    return graph("MatMulIntegerToFloat", *operands, domain=RUNTIME)


def _block(graph: GraphBuilder, frames: str, block: Block) -> str:
    def normalized(values: str, norm: nn.LayerNorm) -> tuple[str, str]:
        """What the layer's output is added to, and its input."""
        unit = graph("LayerNormalization", values, torch.ones_like(norm.weight), epsilon=norm.eps)
        if block.config.residual == "pre_norm":
            return values, unit
        return graph("Add", graph("Mul", unit, norm.weight.detach()), norm.bias.detach()), unit

    (qkv, qkv_bias), first, second = folded_layers(block, True)
    residual, unit = normalized(frames, block.attention_norm)
    parts = graph.several(3, "Split", _linear(graph, unit, qkv, qkv_bias), axis=2, num_outputs=3)
    attended = graph("MultiHeadAttention", *parts, num_heads=block.config.heads, scale=1.0, domain=RUNTIME)
    frames = graph("Add", residual, _linear(graph, attended, block.attention_out.weight, block.attention_out.bias))
    residual, unit = normalized(frames, block.feed_norm)
    return graph("Add", residual, _feed_forward(graph, unit, first, second))


def _last_state(graph: GraphBuilder, values: str, lstm: nn.LSTM) -> list[str]:
    *matrices, biases = onnx_lstm_weights(lstm)
    (of_input, *input_scales), (of_state, *state_scales) = map(_rounded, matrices)
    unused: list[Operand] = [""] * 4  # lengths, two first states and peepholes
    weights = [of_input, of_state, biases, *unused, *input_scales, *state_scales]
    steps = graph("Transpose", values, perm=[1, 0, 2])
    return graph.several(3, "DynamicQuantizeLSTM", steps, *weights, hidden_size=lstm.hidden_size, domain=RUNTIME)[1:]


class Int8Eend:
    """Works on one unpadded input, (frames, size)."""

    @torch.no_grad()
    def __init__(self, network: Eend) -> None:
        graph, frames, norm = GraphBuilder(), "frames", network.norm
        for block in network.blocks:
            assert isinstance(block, Block)
            frames = _block(graph, frames, block)
        outputs = [graph("LayerNormalization", frames, norm.weight.detach(), norm.bias.detach(), epsilon=norm.eps)]
        if network.attractors:
            outputs += _last_state(graph, graph("Gather", outputs[0], "order", axis=1), network.attractors.encoder)
        inputs = {"frames": (np.float32, None), "order": (np.int64, None)}
        model = graph.model(inputs, {f"output{number}": (value, None) for number, value in enumerate(outputs)})
        self._network = network
        self._session = cache(lambda threads: Session(model.SerializeToString(), {}, threads))
        self._session(1)

    def __call__(self, frames: Tensor, order: Tensor, count: int) -> tuple[Tensor, Tensor | None]:
        """What `Network.activities` gives for a batch of one."""
        network = self._network
        frames = network.input(frames[None])
        if network.grouping:
            frames = network.grouping(frames, None)
        inputs = {"frames": frames.numpy(), "order": order[: network.config.network.attractor_frames].numpy()}
        embeddings, *state = map(torch.from_numpy, self._session(torch.get_num_threads())(**inputs))
        if network.attractors is None:
            return network.activities(embeddings, order[None], None, count)
        attractors, existence = network.attractors.emit((state[0], state[1]), count)
        return embeddings @ attractors.mT, existence
