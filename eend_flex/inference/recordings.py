"""Diarizing a finished recording, of any number of channels or of stored spectra, in any mode."""

import dataclasses
from typing import NamedTuple

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.audio.mixing import mixed
from eend_flex.formats.audio.sound import Sound
from eend_flex.formats.posteriors import Posteriors
from eend_flex.formats.turns import Turn
from eend_flex.inference.stream import LivePosteriors
from eend_flex.sides.finished import FinishedSides, with_channels
from eend_flex.sides.joint import allows_sides
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decisions import TurnMaker
from eend_flex.streaming.decoding import Decoding, Mode
from eend_flex.streaming.engine import join_chunks
from eend_flex.streaming.recordings import Decoded, decode_blocks, decode_spectra
from eend_flex.streaming.refine import Preview

_TOO_LONG = "leave out --offline: two passes and online mode take any length"


class Diarization(NamedTuple):
    turns: list[Turn]
    posteriors: Posteriors
    channels: dict[str, int]  # of the speakers, where channels hold different talk
    conversation: Conversation  # for the next recording


def diarize_sound(
    backend: Backend,
    decoding: Decoding,
    mode: Mode,
    sound: Sound,
    before: Conversation | None = None,
    mix: bool = False,
    preview: Preview = None,
) -> Diarization:
    """Channels that hold different talk are diarized apart, unless ``mix``."""
    before = before or Conversation()
    if mode == "offline":
        backend.check_fits(sound.seconds(), sound.name, _TOO_LONG)
    if mode == "online":
        stream = LivePosteriors(backend, decoding, sound.rate, before, mix)
        chunks = []
        for step in (step for block in sound.blocks() for step in stream.push(block)):
            chunks.append(step.posteriors)
            if preview:
                preview(step.posteriors)
        values = join_chunks(chunks + [step.posteriors for step in stream.finish()])
        posteriors = Posteriors(values, backend.features.frame_seconds, stream.duration, stream.chunk_frames)
        decoded = Decoded(with_channels(posteriors, stream.channels), stream.conversation)
    elif sound.channels > 1 and not mix and allows_sides(backend, decoding):
        decoded = FinishedSides(backend, decoding, mode, sound, before).decoded(preview)
    else:
        decoded = decode_blocks(
            backend, decoding, mode, lambda: mixed(sound.blocks(), sound.channels), sound.rate, before, preview
        )
    return _decide(decoded, before, decoding)


def diarize_spectra(
    backend: Backend, decoding: Decoding, mode: Mode, spectra: np.ndarray, name: object, before: Conversation
) -> Diarization:
    """Of log-mel spectra as `eend-flex features` writes them."""
    features = backend.features
    if spectra.shape[1] != features.columns:
        raise InputError(
            f"{name}: has {spectra.shape[1]} columns, but this model takes {features.columns} log-mel bands; "
            "give `features` and `diarize` the same --model"
        )
    duration = (len(spectra) - features.keep_last_frame) * features.hop / features.sample_rate
    if mode == "offline":
        backend.check_fits(duration, name, _TOO_LONG)
    return _decide(decode_spectra(backend, decoding, mode, spectra, duration, before), before, decoding)


def _decide(decoded: Decoded, before: Conversation, decoding: Decoding) -> Diarization:
    """The slots' labels go into the conversation, and into the posteriors if earlier ones are among them."""
    posteriors, channels = decoded.posteriors, dict(enumerate(decoded.posteriors.channels))
    maker = TurnMaker(posteriors.frame_seconds, before.labels)
    turns = maker.all_turns(posteriors, decoding)
    after = dataclasses.replace(decoded.conversation, labels=maker.labels).on_channels(channels)
    posteriors = posteriors._replace(labels=maker.labels if any(before.labels) else ())
    return Diarization(turns, posteriors, maker.by_label(channels), after)
