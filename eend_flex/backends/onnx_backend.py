"""Running the shipped models, and those adapted from them, on ONNX Runtime. It needs no torch.

Each has two graphs, `Network.front` and `Network.speakers`, which `eend_flex.deploy.graphs` has traced. They hold no
weights, and take those of any checkpoint with the same settings.
"""

import json
from pathlib import Path

import numpy as np

from eend_flex.backends.base import NetworkBackend, clustering_precision
from eend_flex.features.frames import CmvnStats, normalized
from eend_flex.networks.campplus.encoder import (
    NO_PAST,
    WINDOW,
    CamPlusPlus,
    filterbanks_in,
    pieces_of,
    speaker_encoder_of,
)
from eend_flex.networks.campplus.graph import MOMENTS, STATISTICS
from eend_flex.networks.checkpoint import PRETRAINED, SHIPPED, Arrays, check_weights, graph_path, read_checkpoint
from eend_flex.networks.config import ModelConfig, NetworkConfig
from eend_flex.onnx_graphs import Session

WEIGHTS_INDEX = PRETRAINED / "graphs" / "weights.json"  # the weights that each graph takes
PROJECTION = ("campplus.weight", "campplus.bias")  # the front graph's names for CAM++'s last layer
_COUNTER = "front_end.counter."


def _without_counter(network: NetworkConfig) -> NetworkConfig:
    return network.model_copy(update={"voices": network.voices and network.voices.model_copy(update={"counter": 0})})


def shipped_like(config: ModelConfig) -> str | None:
    """The shipped model whose graphs fit these settings, with or without its speaker counter."""
    for name, path in SHIPPED.items():
        own = read_checkpoint(path, with_weights=False)[0]
        if own.features == config.features and config.network in (own.network, _without_counter(own.network)):
            return name
    return None


def with_idle_counter(config: ModelConfig, weights: Arrays) -> Arrays:
    """A model that has no speaker counter but runs on graphs that do gets weights of zero, which change nothing."""
    if not config.network.voices or config.network.voices.counter or not (model := shipped_like(config)):
        return weights
    shipped = read_checkpoint(SHIPPED[model])[1]
    return {**weights, **{name: np.zeros_like(array) for name, array in shipped.items() if name.startswith(_COUNTER)}}


def graph_weights(weights: Arrays, encoder: CamPlusPlus | None) -> dict[str, np.ndarray]:
    named = {name: array.astype(np.float32, copy=False) for name, array in weights.items()}
    return named | (dict(zip(PROJECTION, encoder.projection, strict=True)) if encoder else {})


class OnnxBackend(NetworkBackend):
    def __init__(
        self, config: ModelConfig, weights: Arrays, source: object, encoder: Path | None, precision: str
    ) -> None:
        super().__init__(config, clustering_precision(config, precision))
        self._weights, self._encoder_path = weights, encoder
        self._encoder = speaker_encoder_of(config, encoder, self.precision)
        weights = with_idle_counter(config, weights)
        model, named = shipped_like(config) or "", graph_weights(weights, self._encoder)
        check_weights(weights, read_checkpoint(SHIPPED[model])[1], source)
        self._front, self._speakers = (
            Session(graph_path(model, graph).read_bytes(), {name: named[name] for name in names})
            for graph, names in json.loads(WEIGHTS_INDEX.read_bytes())[model].items()
        )
        self._first_state = self._front.zeros("state")

    def __reduce__(self) -> tuple:
        return OnnxBackend, (self.config, self._weights, "the pickled model", self._encoder_path, self.precision)

    def weights(self) -> Arrays:
        return self._weights

    def speakers(self, frames: np.ndarray, order: np.ndarray, thresholds: np.ndarray) -> list[np.ndarray]:
        return self._speakers(frames=frames, order=order, thresholds=thresholds)

    def front(self, frames: np.ndarray, state: list) -> tuple[np.ndarray, list]:
        frames = normalized(frames, CmvnStats(), self.features)
        inputs = self._first_state | dict(zip(self._first_state, state, strict=False)) | {"frames": frames}
        if self._encoder:
            return self._front_with(self._encoder, inputs, *(state[-2:] or (NO_PAST, None)))
        stored, *state = self._front(**inputs)
        return stored, state

    def _front_with(
        self, encoder: CamPlusPlus, inputs: dict[str, np.ndarray], past: np.ndarray, silence: np.ndarray | None
    ) -> tuple[np.ndarray, list]:
        """The state ends with the latest filterbanks, and with CAM++'s statistics of the last frame if it was silent.

        Its moments stand in for all silence that follows. The rest are zeros, with which the speaker counter does
        without CAM++, so the VAD can be asked first.
        """
        bands = filterbanks_in(inputs["frames"], self.features)
        pieces = everything = list(pieces_of(len(bands), len(bands)))
        if silence is not None:
            statistics = np.tile(silence, (len(bands), 1))
            stored, *state = self._front(**inputs, statistics=statistics)
            pieces = [piece for piece in everything if not self.skips(stored[piece])]
        if pieces:
            statistics = encoder.statistics(bands, past, pieces)
            for piece in (piece for piece in everything if piece not in pieces):
                statistics[piece] = silence
            stored, *state = self._front(**inputs, statistics=statistics)
        silence = statistics[-1] * (np.arange(STATISTICS) < MOMENTS) if self.skips(stored[-1:]) else None
        return stored, [*state, np.concatenate([past, bands[-WINDOW:]])[-WINDOW:], silence]
