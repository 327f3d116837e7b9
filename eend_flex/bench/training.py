"""The rows that time training steps of the paper's model, data included, on the CPU or on a given device."""

import itertools
from functools import partial
from pathlib import Path

import numpy as np
import torch

from eend_flex.backends.torch_backend import TorchBackend
from eend_flex.bench import inputs
from eend_flex.bench.baseline import plain_copy
from eend_flex.bench.timing import Figures, comparison, seconds_of
from eend_flex.hardware.devices import choose_device, device_name
from eend_flex.hardware.host import cores
from eend_flex.inference.stream import ChunkStream
from eend_flex.networks.base import Network
from eend_flex.simulation.config import SetConfig
from eend_flex.streaming.decoding import Decoding
from eend_flex.training.batches import Updates
from eend_flex.training.chunks import Chunks, Simulated
from eend_flex.training.config import TrainConfig
from eend_flex.training.loop import load_updates
from eend_flex.training.step import Stepper

_CPU = torch.device("cpu")


_WORKERS = 7  # loader processes, as a training job has under cmd.sh's defaults
_SPEAKERS = 3


class Run:
    """Timed updates, on mixtures that loader processes make on the fly."""

    def __init__(
        self,
        network: Network,
        chunks: Chunks,
        config: TrainConfig,
        steps: int,
        device: torch.device = _CPU,
        workers: int = 1,
    ) -> None:
        self._stepper = Stepper(network, config, device)
        self.precision = self._stepper.precision
        self._loader = load_updates(Updates(chunks, config, None), range(steps), workers)
        self.waits: list[float] = []
        self.totals: list[float] = []

    def step(self) -> None:
        batches: list = []
        self.waits.append(seconds_of(lambda: batches.extend(next(self._loader))))
        self.totals.append(self.waits[-1] + seconds_of(lambda: self._stepper.update(batches, 1e-5).cpu()))


def buzzing_chunks(folder: Path, network: Network, config: TrainConfig, mixtures: int) -> Chunks:
    """As in the recipes, a mixture gives full chunks and a shorter remainder, and all of it is mixed for each."""
    plan = inputs.buzzing_plan(folder, SetConfig(utterances=(17, 20)))
    lengths = np.array([len(plan.mix(index)[0]) for index in range(mixtures)])
    return Chunks([Simulated(plan, lengths)], network.config.features, config)


def train(folder: Path, quick: bool) -> Figures:
    seconds, batch, rounds = (2, 1, 1) if quick else (50, 8, 24)
    network, steps = inputs.paper_network(), rounds + 1
    config = TrainConfig(batch_size=batch, chunk=seconds)
    chunks = buzzing_chunks(folder, network, config, batch * steps)
    plain = Run(plain_copy(network), chunks, config.model_copy(update={"precision": "float32"}), steps)
    ours = Run(network, chunks, config, steps)
    for run in itertools.islice(itertools.cycle((plain, ours)), 2 * steps):
        run.step()
    waiting = sum(ours.waits[1:]) / sum(ours.totals[1:])
    return comparison(plain.totals[1:], ours.totals[1:]) | {"batch_size": batch, "data_wait_share": waiting}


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
    backend, decoding = (
        TorchBackend(inputs.paper_network(), device=place),
        Decoding(buffer=buffer, num_speakers=_SPEAKERS),
    )
    seconds = inputs.conversation(folder, buffer + rounds).reshape(-1, inputs.RATE)
    stream = ChunkStream(backend, decoding, inputs.RATE)
    stream.push(seconds[:buffer].ravel())
    times = [seconds_of(partial(stream.push, second)) for second in seconds[buffer:]]
    return {"real_time_factor": float(np.mean(times)), "stream_precision": backend.precision}


def device(folder: Path, quick: bool, name: str) -> Figures:
    place = choose_device(name)
    return (
        {"device": device_name(place)} | _training(folder / "a", quick, place) | _streaming(folder / "b", quick, place)
    )
