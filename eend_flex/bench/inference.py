"""The rows that time inference: streaming, the sweep, and the shipped models."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
import torch

from eend_flex.backends.torch_backend import TorchBackend
from eend_flex.bench import inputs
from eend_flex.bench.baseline import plain_backend
from eend_flex.bench.timing import Figures, comparison, matmul_peaks, peak_megabytes, processor_seconds_of, seconds_of
from eend_flex.inference.diarizer import Diarizer
from eend_flex.inference.stream import ChunkStream
from eend_flex.networks.config import ModelConfig
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.chunking import spectra_of
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.sweep import Cells

_STRATEGIES = ("uniform", "fifo", "kld", "weighted-kld")
_SPEAKERS = 3  # random weights would give any count


def _gigaflops(config: ModelConfig, frames: int) -> tuple[float, float]:
    """A step's matrix products: those that can run in int8, and the others."""
    network, width = config.network, config.network.width
    narrowable = network.blocks * (3 * width**2 + 2 * width * network.feed_forward)
    others = config.features.size * width + network.blocks * (width**2 + 2 * frames * width) + 8 * width**2
    return 2 * frames * narrowable / 1e9, 2 * frames * others / 1e9


def stream(folder: Path, quick: bool) -> Figures:
    buffer, rounds = (2, 2) if quick else (100, 100)
    network, decoding = inputs.paper_network(), Decoding(buffer=buffer, num_speakers=_SPEAKERS)
    seconds = inputs.conversation(folder, buffer + rounds + 1).reshape(-1, inputs.RATE)
    backends = plain_backend(network), TorchBackend(network, "float32"), (ours := TorchBackend(network))
    streams = [ChunkStream(backend, decoding, inputs.RATE) for backend in backends]
    for live in streams:
        live.push(seconds[:buffer].ravel())
    rows = [[seconds_of(partial(live.push, second)) for live in streams] for second in seconds[buffer:]]
    baseline, exact, times = np.array(rows[1:]).T.tolist()
    peaks, (narrowable, others) = matmul_peaks(), _gigaflops(network.config, 10 * (buffer + 1))
    floats = "bfloat16" if ours.precision != "float32" and "bfloat16" in peaks else "float32"
    at_peak = narrowable / peaks[ours.precision] + others / peaks[floats]  # each in its own number type
    return comparison(baseline, times) | {
        "speedup_in_float32": comparison(baseline, exact)["speedup"],
        "precision": ours.precision,
        "real_time_factor": float(np.mean(times)),
        "p99_chunk_seconds": float(np.percentile(times, 99)),
        "gflops": (narrowable + others) / float(np.median(times)),
        "matmul_peak_gflops": peaks,
        "share_of_peak": at_peak / float(np.median(times)),
    }


def sweep(folder: Path, quick: bool) -> Figures:
    """Both sides advance one chunk in turn. Each of the baseline's cells computes its own features."""
    duration, buffers = (4, (1, 2, 3)) if quick else (150, (10, 50, 100))
    network, samples = inputs.paper_network(), inputs.conversation(folder, duration)
    cells = [Decoding(strategy=name, buffer=size, num_speakers=_SPEAKERS) for size in buffers for name in _STRATEGIES]

    def steps(backend: Backend, decodings: list[Decoding]) -> Callable[[], object]:
        return partial(next, Cells(backend, decodings).steps(spectra_of([samples], inputs.RATE, backend)))

    plain, ours = plain_backend(network), TorchBackend(network)
    slow, fast = [steps(plain, [cell]) for cell in cells], steps(ours, cells)
    times = np.array([(sum(map(seconds_of, slow)), seconds_of(fast)) for _ in range(duration)])
    # A round is an interleaved subset of the steps, scaled up. Each covers the whole recording.
    subsets = min(5, duration)
    baseline, mine = (np.array([times[start::subsets].sum(axis=0) for start in range(subsets)]) * subsets).T
    return comparison(baseline.tolist(), mine.tolist()) | {"precision": ours.precision, "cells": len(cells)}


def shipped(folder: Path, quick: bool) -> Figures:
    torch.set_num_threads(1)
    minutes, path = 1 if quick else 180, folder / "long.wav"
    minute = inputs.conversation(folder, 60)
    with soundfile.SoundFile(path, "w", inputs.RATE, 1) as file:
        for _ in range(minutes):
            file.write(minute)
    seconds = seconds_of(partial(Diarizer.load("small").diarize, path, online=True))
    return {"audio_seconds": 60 * minutes, "real_time_factor": seconds / (60 * minutes)}


def refine(folder: Path, quick: bool, given: tuple[Path | None, Path | None]) -> Figures:
    """A file of 30 minutes, and then one of 5 hours. Both repeat one minute of generated talk."""
    diarizer, minute, path = (
        Diarizer.load(given[0], encoder=given[1]),
        inputs.conversation(folder, 60),
        folder / "a.wav",
    )
    figures: Figures = {}
    for name, minutes in zip(("short", "long"), (1, 2) if quick else (30, 300), strict=True):
        with soundfile.SoundFile(path, "w", inputs.RATE, 1) as file:
            for _ in range(minutes):
                file.write(minute)
        factor = processor_seconds_of(partial(diarizer.diarize, path)) / (60 * minutes)
        figures[name] = {"minutes": minutes, "real_time_factor": factor, "peak_memory_mb": peak_megabytes()}
    return figures
