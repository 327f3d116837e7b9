"""The training loop. Killed at any moment, it resumes to the weights of an unbroken run."""

import contextlib
import importlib
import logging
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch
from torch import distributed

from eend_flex.errors import InputError
from eend_flex.hardware.devices import best_device, device_name
from eend_flex.hardware.host import cores, keep_freed_memory
from eend_flex.networks.base import Network
from eend_flex.networks.config import MODEL_FILE
from eend_flex.networks.loading import average_checkpoints, save_checkpoint
from eend_flex.progress import progress
from eend_flex.training.batches import Batch, Updates
from eend_flex.training.chunks import Examples, sampled_frames
from eend_flex.training.config import Runtime, TrainConfig
from eend_flex.training.losses import NAMES
from eend_flex.training.optimizers import learning_rate
from eend_flex.training.state import History, load_state, save_state
from eend_flex.training.step import Stepper

log = logging.getLogger(__name__)


@contextlib.contextmanager
def processes() -> Iterator[None]:
    """Join the other processes that torchrun started, if any."""
    if int(os.environ.get("WORLD_SIZE", 1)) == 1:
        yield
        return
    if (device := best_device()).type == "cuda":
        torch.cuda.set_device(device)
    # Imported later, by torch itself, this keeps the group in default arguments. The group's threads then outlive
    # the interpreter, and now and then abort a run that has finished.
    importlib.import_module("torch.distributed.nn")
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo")
    try:
        yield
    finally:
        distributed.destroy_process_group()


def load_updates(updates: Updates, steps: range, workers: int) -> Iterator[list[Batch]]:
    # Its own generator keeps the loader from drawing on the one that dropout uses.
    options = {"batch_size": None, "collate_fn": list, "generator": torch.Generator()}
    return iter(torch.utils.data.DataLoader(updates, sampler=steps, num_workers=workers, **options))  # type: ignore[arg-type]


def check_usable(chunks: Examples, what: str) -> None:
    """Refuse a set from which there is nothing to learn."""
    if not len(chunks):
        raise InputError(f"{what} has no usable chunk: every recording is shorter than a frame")
    if not any(chunks.draw(index, np.random.default_rng(0)).labels.any() for index in range(len(chunks))):
        raise InputError(f"{what} has no usable chunk: its reference has no speech in any; check its times and UEM")


def _freeze(network: Network, names: tuple[str, ...], folder: Path) -> None:
    parts = dict(network.named_children())
    for name in names:
        if name not in parts:
            raise InputError(f"{folder}: cannot freeze '{name}'; the network's parts are {', '.join(parts)}")
        parts[name].requires_grad_(False)
    if not any(parameter.requires_grad for parameter in network.parameters()):
        raise InputError(f"{folder}: with {', '.join(names)} frozen, nothing is left to train")


def _loader_processes(wanted: int) -> int:
    share = max(1, cores() // int(os.environ.get("LOCAL_WORLD_SIZE", 1)))
    return min(wanted, share)


def train(
    network: Network,
    chunks: Examples,
    valid: Examples | None,
    config: TrainConfig,
    folder: Path,
    runtime: Runtime,
    must_pause: Callable[[], bool] = lambda: False,
) -> bool:
    """Train into ``folder``, going on from the state that is there, and write the averaged model.

    If ``must_pause`` says so after an update, save the state instead. Returns whether the model is written.
    """
    _freeze(network, config.frozen, folder)
    check_usable(chunks, f"{folder}: the training set")
    keep_freed_memory()
    network.measure_inputs(sampled_frames(chunks, network.measures_stored_frames))
    rank, world = (distributed.get_rank(), distributed.get_world_size()) if distributed.is_initialized() else (0, 1)
    speakers = network.config.network.speakers
    updates = Updates(chunks, config, speakers, rank, world)
    held_out = Updates(valid, config, speakers, rank, world) if valid else None
    steps = updates.per_epoch * config.epochs
    device, workers = best_device(), _loader_processes(runtime.workers)
    stepper = Stepper(network, config, device)
    log.info("training on %s in %s, with %d loader processes", device_name(device), stepper.precision, workers)
    history = History(folder, runtime.tensorboard and rank == 0)
    done = load_state(folder, network, stepper, history)
    if done:
        log.info("resuming after update %d of %d", done, steps)

    def epoch_path(epoch: int) -> Path:
        return folder / f"epoch-{epoch}.safetensors"

    averaged = range(max(1, config.epochs - config.average + 1), config.epochs + 1)
    stand_in = Updates(chunks, config, speakers)[updates.per_epoch - 1][0] if world > 1 else None
    loader = load_updates(updates, range(done, steps), workers)
    bar = progress(loader, "training", steps, done) if rank == 0 else None
    saved = time.monotonic()
    for step, batches in enumerate(loader if bar is None else bar, done + 1):
        torch.manual_seed(int(np.random.SeedSequence([config.seed, step, rank]).generate_state(1)[0]))
        rate = learning_rate(config, step, steps, network.config.network.width)
        values = stepper.update(batches, rate, stand_in)
        if stepper.diverged:
            raise InputError(
                f"{folder}: training diverged: the loss or its gradient is not finite at update {step}; "
                f"lower the learning rate{', or set the precision to float32' * stepper.scaler.is_enabled()}"
            )
        epoch, within = divmod(step, updates.per_epoch)
        history.add(step, rate, dict(zip(NAMES, values.tolist(), strict=True)), close=within == 0)
        if within == 0 and held_out:
            history.add_validation(step, _validate(stepper, held_out, workers))
        pausing = step < steps and stepper.any_process(must_pause())
        if bar is not None:
            bar.set_postfix_str(history.summary(), refresh=False)
            if within == 0 and epoch in averaged:
                save_checkpoint(epoch_path(epoch), network)
            if pausing or step == steps or time.monotonic() - saved >= runtime.save_seconds:
                save_state(folder, step, network, stepper, history)
                saved = time.monotonic()
        if pausing:
            log.info("pausing after update %d of %d", step, steps)
            history.close()
            return False
    if rank == 0:
        history.write()
        save_checkpoint(folder / MODEL_FILE, average_checkpoints([epoch_path(epoch) for epoch in averaged]))
    history.close()
    return True


def _validate(stepper: Stepper, updates: Updates, workers: int) -> dict[str, float]:
    parts = [stepper.evaluate(batches) for batches in load_updates(updates, range(updates.per_epoch), workers)]
    sums, totals = torch.stack(parts).sum(dim=0)
    return dict(zip(NAMES, (sums / totals).tolist(), strict=True))
