"""Holding exported graphs to their network. Tracing can fix a size or a branch without saying so."""

from pathlib import Path

import numpy as np

from eend_flex.deploy.example import Model
from eend_flex.errors import InputError
from eend_flex.features.frames import Moments, whole_frames
from eend_flex.features.logmel import lead_samples, log_mel
from eend_flex.networks.base import Network
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.runner import Runner

_TOLERANCE = 0.01
_SIZES = (10, 1, 7, 10, 2, 70, *[10] * 13)  # of the chunks, in frames
_SHORT_SIZES = (*_SIZES[:5], *[10] * 20)  # as many frames, in chunks that CAM++ takes


def _sounds(count: int, rate: int) -> np.ndarray:
    """Noise whose level and colour keep changing."""
    rng = np.random.default_rng(0)
    pieces = [np.convolve(rng.normal(size=rate // 3), rng.normal(size=6), "same") for _ in range(3 * count // rate + 2)]
    return np.concatenate([piece * 10 ** rng.uniform(-3, -1.5) for piece in pieces])[:count].astype(np.float32)


def check_export(network: Network, folder: Path) -> None:
    def compare(graph: str, found: np.ndarray, expected: np.ndarray) -> None:
        if found.shape != expected.shape or not np.allclose(found, expected, _TOLERANCE, _TOLERANCE):
            raise InputError(f"{network.source}: this version of torch exports a {graph}.onnx that gives other values")

    model, runner, features = Model(folder), Runner(network, "float32", "cpu"), network.config.features
    samples = _sounds(sum(_SIZES) * features.frame_samples, features.sample_rate)
    padded = np.pad(samples, (lead_samples(features), 0), features.padding)
    windows = np.lib.stride_tricks.sliding_window_view(padded, features.window)[:: features.hop].copy()
    compare("spectra", model.run("spectra", windows=windows)[0], log_mel(samples, features)[: len(windows)])

    frames = whole_frames(samples, features)
    state = {entry["name"]: np.zeros(entry["shape"], entry["type"]) for entry in model.state}
    if state:
        remembered: list = []
        parts = []
        sizes = _SHORT_SIZES if features.filterbanks else _SIZES
        for chunk in np.split(frames[: sum(sizes)], np.cumsum(sizes)[:-1]):
            expected, remembered = runner.front(chunk, remembered)
            found, *following = model.run("front", frames=chunk, **state)
            compare("front", found, expected)
            state = dict(zip(state, following, strict=True))
            parts.append(expected)
        frames = np.concatenate(parts)

    count, unit = model.network["attractors"], Moments(1, np.zeros(features.columns), np.ones(features.columns))
    decoding = Decoding(existence_threshold=1e-3, max_speakers=count)
    for some in (frames[:40], frames):
        order = np.arange(len(some))
        if model.network["shuffle"]:
            np.random.default_rng([0, 0, 0]).shuffle(order)
        found, speakers = model.run("speakers", frames=some, order=order, thresholds=np.full(count, 1e-3, np.float32))
        compare("speakers", found[:, :speakers], runner.posteriors(some, unit, decoding, 0, 0))
