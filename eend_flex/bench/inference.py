"""The rows that time inference: streaming, the sweep, and the shipped model."""

from functools import partial
from pathlib import Path

import numpy as np
import soundfile
import torch

from eend_flex.bench import inputs
from eend_flex.bench.baseline import plain_runner
from eend_flex.bench.timing import Figures, comparison, matmul_peaks, seconds_of
from eend_flex.features.logmel import LogMelStream
from eend_flex.networks.config import ModelConfig
from eend_flex.streaming.audio_chunks import spectra_of
from eend_flex.streaming.chunking import Chunker
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.diarizer import Diarizer
from eend_flex.streaming.engine import Engine
from eend_flex.streaming.runner import Runner
from eend_flex.streaming.stream import ChunkStream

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
    runners = plain_runner(network), Runner(network, "float32"), (ours := Runner(network))
    streams = [ChunkStream(runner, decoding, inputs.RATE) for runner in runners]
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

    def stepper(runner: Runner, decodings: list[Decoding]) -> partial:
        spectra: LogMelStream = spectra_of([samples], inputs.RATE, runner)
        chunks, engine = Chunker(spectra, runner.features, 10).chunks(finished=True), Engine(runner, decodings)
        return partial(lambda: engine.step(next(chunks)))

    plain, ours = plain_runner(network), Runner(network)
    slow, fast = [stepper(plain, [cell]) for cell in cells], stepper(ours, cells)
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
