"""The row that runs the paper's network at full size on a given device, such as a GPU."""

from functools import partial
from pathlib import Path

import numpy as np
import torch

from eend_flex.bench import inputs
from eend_flex.bench.timing import Figures, seconds_of
from eend_flex.bench.training import Run, buzzing_chunks
from eend_flex.hardware.devices import choose_device, device_name
from eend_flex.hardware.host import cores
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.runner import Runner
from eend_flex.streaming.stream import ChunkStream
from eend_flex.training.config import TrainConfig

_WORKERS = 7  # loader processes, as a training job has under cmd.sh's defaults
_SPEAKERS = 3


def _training(folder: Path, quick: bool, place: torch.device) -> Figures:
    """Loaders start full, so the updates that they have in hand are not timed."""
    workers = max(1, min(_WORKERS, cores() - 1))
    config = TrainConfig(batch_size=1, chunk=2) if quick else TrainConfig()
    warming, timed = (1, 1) if quick else (2 * workers + 2, 30)
    network = inputs.paper_network()
    chunks = buzzing_chunks(folder, network, config, config.batch_size * (warming + timed))
    run = Run(network, chunks, config, warming + timed, place, workers)
    for _ in range(warming + timed):
        run.step()
    seconds = sum(run.totals[warming:])
    return {
        "training_chunks_a_second": config.batch_size * timed / seconds,
        "data_wait_share": sum(run.waits[warming:]) / seconds,
        "training_precision": run.precision,
        "batch_size": config.batch_size,
        "loader_processes": workers,
    }


def _streaming(folder: Path, quick: bool, place: torch.device) -> Figures:
    buffer, rounds = (2, 2) if quick else (100, 100)
    runner, decoding = Runner(inputs.paper_network(), device=place), Decoding(buffer=buffer, num_speakers=_SPEAKERS)
    seconds = inputs.conversation(folder, buffer + rounds).reshape(-1, inputs.RATE)
    stream = ChunkStream(runner, decoding, inputs.RATE)
    stream.push(seconds[:buffer].ravel())
    times = [seconds_of(partial(stream.push, second)) for second in seconds[buffer:]]
    return {"real_time_factor": float(np.mean(times)), "stream_precision": runner.precision}


def device(folder: Path, quick: bool, name: str) -> Figures:
    place = choose_device(name)
    return (
        {"device": device_name(place)} | _training(folder / "a", quick, place) | _streaming(folder / "b", quick, place)
    )
