"""Tracing a network's two graphs. Their tensors have no batch dimension.

`python -m eend_flex.deploy.graphs` writes the shipped models' and CAM++'s anew, after their code has changed.
"""

import json
import sys
from collections.abc import Callable

import onnx
import torch
from torch import Tensor

from eend_flex.backends.onnx_backend import PROJECTION, WEIGHTS_INDEX
from eend_flex.deploy.ahc import ahc_in_graph
from eend_flex.deploy.tracing import trace, without_weights
from eend_flex.formats.files import write_json
from eend_flex.networks.base import Network
from eend_flex.networks.campplus.encoder import GRAPHS
from eend_flex.networks.campplus.graph import MOMENTS, STATISTICS
from eend_flex.networks.campplus.weights import Weights, find_weights
from eend_flex.networks.checkpoint import SHIPPED, graph_path
from eend_flex.networks.clustering.front_end import Encoded, mels_in
from eend_flex.networks.clustering.network import ClusteringNetwork
from eend_flex.networks.loading import load_checkpoint
from eend_flex.networks.traits import EMBEDDING_SIZE

# The sizes of the examples. Tracing fixes a size of 1, and takes equal sizes for one, so these equal no other.
_CHUNK, _FRAMES, _ORDER, _ATTRACTORS = 47, 1003, 211, 17


def _front(network: Network, frames: Tensor, *state: Tensor) -> list[Tensor]:
    stored, following = network.front(frames[None], state=list(state))
    return [stored[0], *following]


def _front_after_campplus(
    network: ClusteringNetwork, frames: Tensor, statistics: Tensor, *rest: Tensor
) -> list[Tensor]:
    mels, encoded = mels_in(frames[None], network.config.features), Encoded(statistics[None], *rest[:2])
    stored, following = network.front_end(mels, encoded, None, None, list(rest[2:]))
    return [stored[0], *following]


def _speakers(network: Network, frames: Tensor, order: Tensor, thresholds: Tensor) -> tuple[Tensor, Tensor]:
    if isinstance(network, ClusteringNetwork):
        return network.speakers(frames, order, thresholds, ahc_in_graph)
    return network.speakers(frames, order, thresholds)


@torch.no_grad()
def trace_graphs(network: Network) -> dict[str, onnx.ModelProto]:
    """``speakers``, and ``front`` unless the buffer stores plain features."""
    inputs, graphs = {"frames": torch.zeros(_CHUNK, network.config.features.size)}, {}
    if network.config.features.filterbanks:
        projection = torch.zeros(EMBEDDING_SIZE, MOMENTS), torch.zeros(EMBEDDING_SIZE)
        inputs |= {"statistics": torch.zeros(_CHUNK, STATISTICS), **dict(zip(PROJECTION, projection, strict=True))}
    front: Callable[..., list[Tensor]] = _front_after_campplus if "statistics" in inputs else _front
    stored, *state = front(network, *inputs.values())
    if names := [f"state{number}" for number in range(len(state))]:
        inputs |= {name: value.clone() for name, value in zip(names, state, strict=True)}
        outputs = ["stored", *(f"next_{name}" for name in names)]
        graphs["front"] = trace(network, front, inputs, {"frames", "statistics"}, outputs)
    inputs = {"frames": torch.zeros(_FRAMES, stored.shape[1]), "order": torch.arange(_ORDER)}
    inputs["thresholds"] = torch.zeros(_ATTRACTORS)
    return graphs | {"speakers": trace(network, _speakers, inputs, {*inputs}, ["posteriors", "count"])}


def main() -> None:
    """Of the shipped models or `campplus`, as the arguments say; by default of all."""
    for model in sys.argv[1:] or (*SHIPPED, "campplus"):
        if model == "campplus":
            built = {precision: kind(Weights(find_weights())) for precision, kind in GRAPHS.items()}
            graphs = {precision: without_weights(graph.model(), graph.weights) for precision, graph in built.items()}
        else:
            graphs = trace_graphs(load_checkpoint(SHIPPED[model]))
            names = {name: [w.name for w in one.graph.initializer if w.external_data] for name, one in graphs.items()}
            write_json(WEIGHTS_INDEX, json.loads(WEIGHTS_INDEX.read_bytes()) | {model: names})
        for name, graph in graphs.items():
            graph_path(model, name).write_bytes(graph.SerializeToString())


if __name__ == "__main__":
    main()
