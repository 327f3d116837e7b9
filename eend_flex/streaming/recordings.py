"""Running a model over a whole mono recording: samples, or stored spectra."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.posteriors import Posteriors
from eend_flex.streaming.audio_chunks import AudioChunks, spectra_of
from eend_flex.streaming.chunking import Chunker, StoredSpectra
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import Engine, offline_after
from eend_flex.streaming.modes import Mode
from eend_flex.streaming.refine import CHUNK_SECONDS, refined_after
from eend_flex.streaming.runnable import Runnable

TOO_LONG = "leave out --offline: two passes and online mode take any length"


class Decoded(NamedTuple):
    posteriors: Posteriors
    conversation: Conversation  # for the next recording


def from_blocks(
    runner: Runnable,
    decoding: Decoding,
    mode: Mode,
    blocks: Callable[[], Iterable[np.ndarray]],
    rate: int,
    before: Conversation,
) -> Decoded:
    """In two passes, which hold one block at a time, or offline. ``blocks`` reads the recording from its start."""
    if mode == "offline":
        duration = sum(map(len, whole := list(blocks()))) / rate
        return Decoded(*offline_after(before, runner, spectra_of(whole, rate, runner), duration, decoding))
    readings: list[AudioChunks] = []

    def chunks() -> AudioChunks:
        readings.append(AudioChunks(runner, blocks(), rate, runner.features.frames(CHUNK_SECONDS), before.moments))
        return readings[-1]

    values, after = refined_after(before, runner, decoding, chunks)
    return Decoded(Posteriors(values, runner.features.frame_seconds, readings[0].samples / rate, 0), after)


def from_spectra(
    runner: Runnable, decoding: Decoding, mode: Mode, spectra: np.ndarray, name: object, before: Conversation
) -> Decoded:
    """Of log-mel spectra as `eend-flex features` writes them: not normalised and not stacked."""
    features = runner.features
    if spectra.shape[1] != features.columns:
        raise InputError(
            f"{name}: has {spectra.shape[1]} columns, but this model takes {features.columns} log-mel bands; "
            "give `features` and `diarize` the same --model"
        )
    duration = (len(spectra) - features.keep_last_frame) * features.hop / features.sample_rate
    if mode == "offline":
        runner.check_fits(duration, name, TOO_LONG)
        return Decoded(*offline_after(before, runner, StoredSpectra(spectra), duration, decoding))
    if mode == "online":
        engine = Engine(runner, [decoding], before)
        return Decoded(engine.run(StoredSpectra(spectra), duration)[0], engine.conversation)
    size = features.frames(CHUNK_SECONDS)
    values, after = refined_after(
        before,
        runner,
        decoding,
        lambda: Chunker(StoredSpectra(spectra), features, size, moments=before.moments).chunks(finished=True),
    )
    return Decoded(Posteriors(values, features.frame_seconds, duration, 0), after)
