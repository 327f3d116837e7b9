"""Running CAM++ up to its statistics pooling, frame by frame, so that any frames can be pooled into an embedding."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from eend_flex.errors import InputError
from eend_flex.features.config import FeatureConfig
from eend_flex.networks.campplus.graph import BANDS, CHANNELS, MOMENTS, STATISTICS, STEPS_A_FRAME, FloatGraph
from eend_flex.networks.campplus.int8 import Int8Graph
from eend_flex.networks.campplus.weights import Weights, find_weights
from eend_flex.networks.checkpoint import graph_path
from eend_flex.networks.config import ModelConfig
from eend_flex.onnx_graphs import Session

PIECE = 10  # frames that get their statistics from one window
WINDOW = 15  # frames in it: the piece, and what came just before
NO_PAST = np.zeros((0, STEPS_A_FRAME, BANDS), np.float32)
GRAPHS = {"float32": FloatGraph, "int8": Int8Graph}

_BATCH = 4  # windows


def filterbanks_in(frames: np.ndarray, features: FeatureConfig) -> np.ndarray:
    """(frames, STEPS_A_FRAME, BANDS): the part of network frames (frames, size) that CAM++ takes."""
    return frames.reshape(len(frames), -1, features.columns)[..., features.mels :].reshape(len(frames), -1, BANDS)


def pieces_of(frames: int, chunk: int) -> Iterator[slice]:
    """None reaches past the end of its chunk."""
    for first in range(0, frames, chunk):
        end = min(first + chunk, frames)
        yield from (slice(start, min(start + PIECE, end)) for start in range(first, end, PIECE))


class CamPlusPlus:
    """``projection`` has the weight and the bias of the last layer, which follows the pooling."""

    def __init__(self, path: Path, precision: str) -> None:
        self._precision, self.weights = precision, Weights(path)
        weight, bias = self.weights.fold("xvector.dense.linear", "xvector.dense.nonlinear.batchnorm")
        self.projection = np.ascontiguousarray(weight[..., 0]), bias

    @cached_property
    def _session(self) -> Session:
        graph = graph_path("campplus", self._precision).read_bytes()
        return Session(graph, GRAPHS[self._precision](self.weights).weights)

    def window_statistics(self, windows: np.ndarray) -> np.ndarray:
        """(windows, frames, STATISTICS) of (windows, steps of 10 ms, BANDS), in whole frames."""
        batches = np.split(windows, range(_BATCH, len(windows), _BATCH))
        return np.concatenate([self._session(windows=batch)[0] for batch in batches])

    def statistics(self, bands: np.ndarray, past: np.ndarray, pieces: Iterable[slice]) -> np.ndarray:
        """(frames, STATISTICS) for those ``pieces`` of `filterbanks_in`, which follow ``past``. The rest are zero."""
        joined, alike = np.concatenate([past, bands]), defaultdict(list)
        for piece in pieces:
            window = joined[: len(past) + piece.stop][-WINDOW:]
            alike[len(window)].append((piece, window.reshape(-1, BANDS)))
        statistics = np.zeros((len(bands), STATISTICS), np.float32)
        for some in alike.values():
            found = self.window_statistics(np.stack([window for _, window in some]))
            for (piece, _), values in zip(some, found, strict=True):
                statistics[piece] = values[piece.start - piece.stop :]
        return statistics

    def embeddings(self, statistics: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Statistics pooling: an embedding of length 1 for each row of ``weights`` (embeddings, frames)."""
        shares = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        mean, square = shares @ statistics[:, :CHANNELS], shares @ statistics[:, CHANNELS:MOMENTS] ** 2
        weight, bias = self.projection
        embeddings = np.hstack([mean, np.sqrt((square - mean**2).clip(min=0))]) @ weight.T + bias
        return embeddings / np.linalg.norm(embeddings, axis=1, keepdims=True)


@cache
def load_campplus(path: Path, precision: str) -> CamPlusPlus:
    return CamPlusPlus(path, precision)


def teacher() -> CamPlusPlus:
    """For the targets of training."""
    return load_campplus(find_weights(), "float32")


def speaker_encoder_of(config: ModelConfig, path: Path | None, precision: str = "int8") -> CamPlusPlus | None:
    """CAM++ from ``path`` or from its usual places, if the model runs it."""
    if config.features.filterbanks:
        return load_campplus(find_weights(path), precision)
    if path:
        raise InputError(f"{path}: this model runs no speaker encoder; that is for the model `large`")
    return None
