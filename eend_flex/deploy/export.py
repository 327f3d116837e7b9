"""Writing a model's graphs, its description and the example into a folder."""

import logging
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eend_flex.deploy import graphs
from eend_flex.deploy.check import check_export
from eend_flex.deploy.tracing import Graph
from eend_flex.errors import InputError
from eend_flex.features.logmel import POWER_FLOOR, lead_samples, to_log
from eend_flex.formats.atomic import write_json
from eend_flex.formats.versions import header
from eend_flex.networks.base import Network
from eend_flex.networks.moments import PIECE
from eend_flex.streaming.chunking import SILENCE
from eend_flex.streaming.decoding import Decoding

log = logging.getLogger(__name__)

_ANY = {0: torch.export.Dim.DYNAMIC}


def _refusal(network: Network, decoding: Decoding) -> str | None:
    config = network.config
    if config.network.espnet or config.network.chain:
        return "ESPnet's encoders and SC-EEND cannot be exported"
    if config.network.voices and not config.network.groups:
        return "is only a front end; train its attractors too (stage 4)"
    if config.features.filterbanks and config.features.frames(decoding.chunk) > PIECE:
        return f"with CAM++, a chunk can have at most {PIECE} frames"
    if decoding.lookahead or decoding.num_speakers or decoding.max_speakers < Decoding().max_speakers:
        return "has a stored lookahead or limit on the speakers, and the graphs take neither"
    return None


def state_entries(state: dict[str, Tensor]) -> list[dict[str, Any]]:
    return [{"name": name, "shape": [*value.shape], "type": value.numpy().dtype.name} for name, value in state.items()]


def _description(network: Network, decoding: Decoding, stored: int, state: dict[str, Tensor]) -> dict[str, Any]:
    features, config = network.config.features, network.config.network
    entries = state_entries(state)
    if features.filterbanks:
        entries[-1]["shape"][1] = 0
    floor, silence = to_log(np.array([POWER_FLOOR, SILENCE]), features).tolist()
    groups = config.groups if config.voices else None
    derived = {"columns": features.columns, "lead": lead_samples(features), "floor": floor, "silence": silence}
    return header("onnx-export") | {
        "features": features.model_dump(exclude={"fft", "mels", "log", "filterbanks"}) | derived,
        "network": {
            "stored": stored,
            "attractors": config.speakers or min(decoding.max_speakers, groups or decoding.max_speakers),
            "shuffle": config.shuffle and not config.voices,
        },
        "state": entries,
        "decoding": decoding.model_dump(include={"strategy", "seed", "threshold", "overlap_threshold", "median"})
        | {name: features.whole_frames(getattr(decoding, name), name) for name in ("chunk", "buffer")}
        | {
            "existence_threshold": decoding.existence_threshold,
            "known_threshold": min(decoding.known_threshold or 1, decoding.existence_threshold),
        },
    }


def export(network: Network, folder: Path) -> None:
    """Fill the empty ``folder``, and check it against the network."""
    features, decoding = network.config.features, Decoding.stored_in(network.config, network.source)
    if refusal := _refusal(network, decoding):
        raise InputError(f"{network.source}: {refusal}")
    network = network.eval().requires_grad_(False)
    stored, state = network.front(torch.zeros(1, 3, features.size))[0], graphs.example_state(network)
    description = _description(network, decoding, stored.shape[2], state)

    parts = {
        "spectra": Graph(
            graphs.Spectra(features), (torch.zeros(5, features.window),), (_ANY,), ["windows"], ["spectra"]
        )
    }
    if state:
        parts["front"] = graphs.front_graph(network, state)
    inputs = torch.zeros(1003, stored.shape[2]), torch.arange(1003), torch.zeros(description["network"]["attractors"])
    names = ["frames", "order", "thresholds"], ["posteriors", "count"]
    parts["speakers"] = Graph(graphs.Speakers(network), inputs, (_ANY, _ANY, None), *names)

    for name, graph in parts.items():
        log.info("writing %s.onnx", name)
        graph.write(folder / f"{name}.onnx")
    write_json(folder / "model.json", description | {"graphs": [*parts]})
    shutil.copyfile(Path(__file__).with_name("example.py"), folder / "example.py")
    check_export(network, folder)
