"""From a torch module to an ONNX graph that only names its weights."""

import copy
import logging
import warnings
from collections.abc import Callable, Collection
from typing import Any

import onnx
import onnx_ir
import torch
from onnx_ir.passes import common as passes
from onnxscript import DOUBLE, FLOAT, INT64, optimizer
from onnxscript import opset18 as op
from torch import Tensor, nn

from eend_flex.backends.folding import onnx_lstm_weights
from eend_flex.backends.onnx_backend import PROJECTION
from eend_flex.deploy import ahc


def _search_sorted(ordered: DOUBLE, values: DOUBLE) -> INT64:
    below = op.Cast(op.Less(op.Unsqueeze(ordered, [-2]), op.Unsqueeze(values, [-1])), to=FLOAT.dtype)
    return op.Cast(op.ReduceSum(below, [-1], keepdims=0), to=INT64.dtype)  # a sum of floats is far the faster


def _remainder(values: INT64, divisor: INT64) -> INT64:
    return op.Mod(values, divisor)


def _sigmoid(values: FLOAT) -> FLOAT:
    """ONNX Runtime's own is coarse near 0, and the strategies look at the ratios of tiny posteriors too."""
    return op.Reciprocal(op.Add(op.Exp(op.Neg(values)), op.Constant(value_float=1.0)))


# What torch's exporter cannot translate, or not well, or not with sizes that vary.
_TRANSLATIONS: dict[Any, Callable] = {
    torch.ops.aten.searchsorted.Tensor: _search_sorted,
    torch.ops.aten.remainder.Scalar: _remainder,
    torch.ops.aten.sigmoid.default: _sigmoid,
    **ahc.TRANSLATION,
}


class _Lstm(nn.Module):
    """ONNX's own LSTM, for a batch of one. Tracing torch's unrolls it over the example's length."""

    def __init__(self, lstm: nn.LSTM) -> None:
        super().__init__()
        self.input_size, self._size = lstm.input_size, lstm.hidden_size
        for name, parameter in lstm.named_parameters():
            self.register_parameter(name, parameter)

    def forward(self, values: Tensor, state: tuple[Tensor, ...] = ()) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        outputs, hidden, cell = torch.onnx.ops.symbolic_multi_out(
            "LSTM",
            [values.transpose(0, 1), *onnx_lstm_weights(self), *([None, *state] if state else [])],
            {"hidden_size": self._size},
            dtypes=[torch.float32] * 3,
            shapes=[(values.shape[1], 1, 1, self._size), (1, 1, self._size), (1, 1, self._size)],
            version=op.version,
        )
        return outputs[None, :, 0, 0], (hidden, cell)


class _Call(nn.Module):
    def __init__(self, network: nn.Module, function: Callable[..., Any]) -> None:
        super().__init__()
        self.network, self._function = copy.deepcopy(network).eval(), function
        for name, part in list(self.named_modules()):
            if isinstance(part, nn.LSTM):
                self.set_submodule(name, _Lstm(part))

    def forward(self, inputs: list[Tensor]) -> Any:
        return self._function(self.network, *inputs)


def _tidy(model: onnx_ir.Model) -> None:
    """The exporter's own optimiser without its search for patterns, which takes longer than all the rest."""
    passes.InlinePass()(model)
    for _ in range(2):
        optimizer.fold_constants(model, onnx_shape_inference=True)
        onnx_ir.passes.Sequential(
            passes.RemoveUnusedNodesPass(),
            passes.LiftConstantsToInitializersPass(lift_all_constants=True, size_limit=0),
            passes.LiftSubgraphInitializersToMainGraphPass(),
            passes.DeduplicateInitializersPass(),
            passes.CommonSubexpressionEliminationPass(),
        )(model)
    onnx_ir.passes.Sequential(passes.RemoveUnusedOpsetsPass(), passes.OutputFixPass(), passes.NameFixPass())(model)


def trace(
    network: nn.Module, function: Callable[..., Any], examples: dict[str, Tensor], varying: set[str], outputs: list[str]
) -> onnx.ModelProto:
    """The graph of ``function(network, *examples)``. The first axis of the ``varying`` inputs has any size."""
    for name in ("torch.onnx", "onnxscript", "onnx_ir"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        program = torch.onnx.export(
            _Call(network, function),
            ([*examples.values()],),
            dynamic_shapes=([{0: torch.export.Dim.DYNAMIC} if name in varying else None for name in examples],),
            input_names=[*examples],
            output_names=outputs,
            opset_version=op.version,
            custom_translation_table=_TRANSLATIONS,
            optimize=False,
            verbose=False,
        )
    assert program
    graph = program.model.graph
    for name in network.state_dict():
        # As an input for now, so that nothing is worked out beforehand from these values.
        if (weight := graph.initializers.pop(f"network.{name}", None)) is not None and weight.uses():
            weight.name, weight.const_value = name, None
            graph.inputs.append(weight)
    _tidy(program.model)
    for node in graph.all_nodes():  # these hold tracebacks, with the user's paths
        node.metadata_props.clear()
    model = onnx_ir.to_proto(program.model)
    del model.graph.value_info[:], model.graph.metadata_props[:]
    for value in (*model.graph.input, *model.graph.output, *model.graph.initializer):
        del value.metadata_props[:]
    weights = {*network.state_dict(), *PROJECTION}
    for value in [value for value in model.graph.input if value.name in weights]:
        tensor = value.type.tensor_type
        model.graph.initializer.add(
            name=value.name, data_type=tensor.elem_type, dims=[a.dim_value for a in tensor.shape.dim]
        )
        model.graph.input.remove(value)
    return without_weights(model, weights)


def without_weights(model: onnx.ModelProto, names: Collection[str]) -> onnx.ModelProto:
    for tensor in (tensor for tensor in model.graph.initializer if tensor.name in names):
        tensor.ClearField("raw_data")
        tensor.data_location = onnx.TensorProto.EXTERNAL
        tensor.external_data.add(key="location", value="weights")
    return model
