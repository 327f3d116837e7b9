"""From a torch module to an ONNX file."""

import copy
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import onnx_ir
import torch
from onnx_ir.passes import common as passes
from onnxscript import DOUBLE, INT64, optimizer
from onnxscript import opset18 as op
from torch import Tensor, nn

from eend_flex.deploy import clustering
from eend_flex.networks.folding import onnx_lstm_weights

_FOLDED = 2**22  # values in the largest constant that is worked out beforehand, such as a transposed weight


def _search_sorted(ordered: DOUBLE, values: DOUBLE) -> INT64:
    below = op.Less(op.Unsqueeze(ordered, [-2]), op.Unsqueeze(values, [-1]))
    return op.ReduceSum(op.Cast(below, to=INT64.dtype), [-1], keepdims=0)


def _remainder(values: INT64, divisor: INT64) -> INT64:
    return op.Mod(values, divisor)


# What torch's exporter cannot translate, or not with sizes that vary.
_TRANSLATIONS: dict[Any, Callable] = {
    torch.ops.aten.searchsorted.Tensor: _search_sorted,
    torch.ops.aten.remainder.Scalar: _remainder,
    **clustering.TRANSLATION,
}


class _Lstm(nn.Module):
    """ONNX's own LSTM, for a batch of one. Tracing torch's unrolls it over the example's length."""

    def __init__(self, lstm: nn.LSTM) -> None:
        super().__init__()
        self.input_size, self._size = lstm.input_size, lstm.hidden_size
        self._weights = onnx_lstm_weights(lstm)

    def forward(self, values: Tensor, state: tuple[Tensor, ...] = ()) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        outputs, hidden, cell = torch.onnx.ops.symbolic_multi_out(
            "LSTM",
            [values.transpose(0, 1), *self._weights, *([None, *state] if state else [])],
            {"hidden_size": self._size},
            dtypes=[torch.float32] * 3,
            shapes=[(values.shape[1], 1, 1, self._size), (1, 1, self._size), (1, 1, self._size)],
            version=op.version,
        )
        return outputs[None, :, 0, 0], (hidden, cell)


def _traceable(module: nn.Module) -> nn.Module:
    module = copy.deepcopy(module).eval()
    for name, part in list(module.named_modules()):
        if isinstance(part, nn.LSTM):
            module.set_submodule(name, _Lstm(part))
    return module


def _tidy(model: onnx_ir.Model) -> None:
    """The exporter's own optimiser without its search for patterns, which takes longer than all the rest."""
    passes.InlinePass()(model)
    for _ in range(2):
        optimizer.fold_constants(model, onnx_shape_inference=True, input_size_limit=_FOLDED, output_size_limit=_FOLDED)
        onnx_ir.passes.Sequential(
            passes.RemoveUnusedNodesPass(),
            passes.LiftConstantsToInitializersPass(lift_all_constants=True, size_limit=0),
            passes.LiftSubgraphInitializersToMainGraphPass(),
            passes.DeduplicateInitializersPass(),
            passes.CommonSubexpressionEliminationPass(),
        )(model)
    onnx_ir.passes.Sequential(passes.RemoveUnusedOpsetsPass(), passes.OutputFixPass(), passes.NameFixPass())(model)


class Graph(NamedTuple):
    module: nn.Module
    examples: tuple
    varying: tuple  # the dimensions of each input that have no fixed size
    inputs: list[str]
    outputs: list[str]

    def write(self, path: Path) -> None:
        with warnings.catch_warnings(action="ignore"), torch.no_grad():
            program = torch.onnx.export(
                _traceable(self.module),
                self.examples,
                dynamic_shapes=self.varying,
                input_names=self.inputs,
                output_names=self.outputs,
                opset_version=op.version,
                custom_translation_table=_TRANSLATIONS,
                optimize=False,
                verbose=False,
            )
        assert program
        _tidy(program.model)
        for node in program.model.graph.all_nodes():  # these hold tracebacks, with the user's paths
            node.metadata_props.clear()
        program.save(path, external_data=False)
