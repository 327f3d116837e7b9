"""Tracing the graphs on which the package runs `small`: `python -m eend_flex.deploy.shipped`.

Run it when that model's weights, or the code of its network, have changed.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import Tensor, nn

from eend_flex.deploy import graphs
from eend_flex.deploy.export import state_entries
from eend_flex.deploy.tracing import Graph
from eend_flex.formats.atomic import write_json
from eend_flex.networks import tree
from eend_flex.networks.loading import load_model
from eend_flex.networks.proposals import Proposal, Survey
from eend_flex.networks.shipped import GRAPHS, SHIPPED
from eend_flex.networks.voice_eend import SHARPNESS, VoiceEend
from eend_flex.streaming.graph_runner import INDEX, key_of

Values = dict[str, Tensor]

_FRAMES, _KEPT = 1003, 5  # of the examples; like their 167 samples, these equal no fixed size
_SMALL = 256  # values in a weight that may as well stay in its graph
_VIEWS = ("timing_view", "voice_view", "line_view")
_SURVEY = (*(name for name in Survey._fields if name != "views"), *_VIEWS)


def _lengths(values: Values) -> Tensor:
    return torch.ones_like(values["frames"][:, 0], dtype=torch.long).sum()[None]


def _survey_in(values: Values) -> Survey:
    named = {name: values[name] for name in Survey._fields if name != "views"}
    return Survey(views=[values[name] for name in _VIEWS], **named)


class _Step(nn.Module):
    """Takes all the values so far, and gives some more."""

    def __init__(self, network: VoiceEend, step: str, inputs: Iterable[str]) -> None:
        super().__init__()
        self.network, self._step, self._inputs = network, step, [*inputs]

    def named(self, values: Values) -> Values:
        guided, sharing, frames = self.network.guided, self.network.sharing, values["frames"][None]
        assert guided and sharing
        described = self.network.described(frames)
        if self._step == "survey":
            survey = guided.survey(described, _lengths(values))
            found = survey._asdict() | dict(zip(_VIEWS, survey.views, strict=True))
            return {name: found[name] for name in _SURVEY}
        if self._step == "attractors":
            proposal = guided.propose(described, _lengths(values), _survey_in(values), values["branches"])
            return {"attractors": proposal.attractors, "existence": proposal.existence[0].sigmoid()}
        decided = values["branches"][0], values["attractors"], values["existence"][None]
        proposal, kept = Proposal(described, *_survey_in(values)[:7], *decided), values["kept"][None]
        shares = sharing(proposal, kept, kept >= 0, torch.ones_like(frames[..., 0]), None)
        return {"posteriors": shares.posteriors(SHARPNESS)[0]}

    def forward(self, tensors: list[Tensor]) -> list[Tensor]:
        return [*self.named(dict(zip(self._inputs, tensors, strict=True))).values()]


def _graphs(network: VoiceEend, state: Values) -> dict[str, Graph]:
    found = {"front": graphs.front_graph(network, state)}
    values = {"frames": network.front(torch.randn(1, _FRAMES, network.config.features.size))[0][0]}
    for name in ("survey", "attractors", "sharing"):
        if name == "attractors":
            values["branches"] = tree.groups(values["likeness"], values["speech"], network.config.network.groups or 0)
        if name == "sharing":
            values["kept"] = torch.arange(_KEPT)
        step, sizes = _Step(network, name, values), (_FRAMES, _FRAMES // 6, _KEPT)
        varying = [
            {axis: torch.export.Dim.DYNAMIC for axis, size in enumerate(value.shape) if size in sizes}
            for value in values.values()
        ]
        outputs = step.named(values)
        found[name] = Graph(step, ([value.clone() for value in values.values()],), (varying,), [*values], [*outputs])
        values |= outputs
    return found


def _without_weights(path: Path, weights: Mapping[str, np.ndarray]) -> dict[str, tuple[str, bool]]:
    """Take them out of the graph. Returns the weight that each emptied constant was, and whether transposed."""
    model, named = onnx.load(path), {}
    by_content = {
        (values.shape, values.tobytes()): (name, transposed)
        for name, weight in weights.items()
        for transposed, values in ((True, weight.T), (False, weight))
    }
    for tensor in model.graph.initializer:
        values = onnx.numpy_helper.to_array(tensor)
        if values.size > _SMALL and (found := by_content.get((values.shape, values.tobytes()))):
            onnx.external_data_helper.set_external_data(tensor, SHIPPED["small"].name)
            tensor.ClearField("raw_data")
            named[tensor.name] = found
    del model.graph.value_info[:]
    path.write_bytes(model.SerializeToString())
    return named


def main() -> None:
    network = load_model(SHIPPED["small"]).requires_grad_(False)
    assert isinstance(network, VoiceEend)
    weights = {name: tensor.numpy() for name, tensor in network.state_dict().items()}
    state, named = graphs.example_state(network), {}
    GRAPHS.mkdir(exist_ok=True)
    for name, graph in _graphs(network, state).items():
        graph.write(path := GRAPHS / f"{name}.onnx")
        named[name] = _without_weights(path, weights)
    write_json(INDEX, {"key": key_of(network.config, weights), "state": state_entries(state), "weights": named})


if __name__ == "__main__":
    main()
