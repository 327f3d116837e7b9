"""Running the shipped `small` on ONNX Runtime, which starts far sooner than torch and takes less for each chunk.

Its graphs were traced from the network by `eend_flex.deploy.shipped`, and take their weights from the checkpoint.
"""

import json
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from eend_flex.features.frames import Moments, normalized
from eend_flex.networks.branches import branches
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.sessions import Session
from eend_flex.networks.shipped import GRAPHS
from eend_flex.settings import digest
from eend_flex.streaming.counting import kept_count
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.runnable import Runnable, always_float32, fingerprint_of

INDEX = GRAPHS / "graphs.json"


@cache
def _index() -> dict[str, Any]:
    return json.loads(INDEX.read_bytes())


def key_of(config: ModelConfig, weights: Mapping[str, np.ndarray]) -> str:
    """Of all that the graphs depend on."""
    return digest([config.network, fingerprint_of(config.features, weights)])


def has_graphs(config: ModelConfig, weights: Mapping[str, np.ndarray]) -> bool:
    return key_of(config, weights) == _index()["key"]


def _session(graph: str, weights: Mapping[str, np.ndarray]) -> Session:
    constants = {
        constant: np.ascontiguousarray(weights[name].T) if transposed else weights[name]
        for constant, (name, transposed) in _index()["weights"][graph].items()
    }
    return Session((GRAPHS / f"{graph}.onnx").read_bytes(), weights=constants)


class GraphRunner(Runnable):
    def __init__(self, config: ModelConfig, weights: Mapping[str, np.ndarray], precision: str = "auto") -> None:
        super().__init__(config, always_float32(precision))
        self._weights = weights
        self._graphs = {name: _session(name, weights) for name in _index()["weights"]}
        self._start = {entry["name"]: np.zeros(entry["shape"], entry["type"]) for entry in _index()["state"]}

    def __reduce__(self) -> tuple:
        return GraphRunner, (self.config, self._weights)

    def weights(self) -> Mapping[str, np.ndarray]:
        return self._weights

    def front(self, frames: np.ndarray, state: list) -> tuple[np.ndarray, list]:
        values = dict(zip(self._start, state, strict=True)) if state else self._start
        values = values | {"frames": normalized(frames, Moments(), self.features)}
        stored, *state = self._graphs["front"](values).values()
        return stored, state

    def posteriors(
        self, frames: np.ndarray, moments: Moments, decoding: Decoding, step: int, known: int | None = None
    ) -> np.ndarray:
        """The steps of `VoiceEend.posteriors`, with SciPy's clustering and the count between the graphs."""
        values, groups = {"frames": frames}, self.config.network.groups
        assert groups
        values |= self._graphs["survey"](values)
        members = branches(values["likeness"][0], values["speech"].item(), groups)
        values["branches"] = members[:, None].astype(np.float32)
        values |= self._graphs["attractors"](values)
        order = np.argsort(-values["existence"], kind="stable")
        kept = np.sort(order[: kept_count(values["existence"][order], decoding, known)])
        if not len(kept):
            return np.zeros((len(frames), 0), np.float32)
        return self._graphs["sharing"](values | {"kept": kept})["posteriors"]
