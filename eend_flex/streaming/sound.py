"""Diarizing a finished recording of any number of channels, in any mode."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from eend_flex.formats.audio import Audio
from eend_flex.formats.blocks import in_blocks, mixed
from eend_flex.formats.posteriors import Posteriors
from eend_flex.progress import progress
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.crosstalk import HISTORY, Muter, groups_of, muted_steps, unmuted
from eend_flex.streaming.decisions import active_frames, labels_of
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import gathered
from eend_flex.streaming.joint import JointSlots, allows_sides, limited
from eend_flex.streaming.modes import Mode
from eend_flex.streaming.recordings import TOO_LONG, Decoded, from_blocks
from eend_flex.streaming.runnable import Runnable
from eend_flex.streaming.samples import check_amplitude
from eend_flex.streaming.side_runner import SideRunner
from eend_flex.streaming.sides import Peaks, Side, band_powers, levels_of, speakers_of, step_samples
from eend_flex.streaming.stream import ChunkStream

_STEPS_A_BLOCK = 100


class Sound(NamedTuple):
    name: object
    rate: int
    channels: int
    blocks: Callable[[], Iterable[np.ndarray]]  # (samples, channels), from the start at every call
    seconds: Callable[[], float]

    @classmethod
    def of(cls, audio: Audio, name: object, show_progress: bool = False) -> "Sound":
        def blocks() -> Iterable[np.ndarray]:
            read = map(partial(check_amplitude, name=name), audio.channel_blocks())
            return progress(read, str(name), audio.block_count) if show_progress else read

        return cls(name, audio.rate, audio.channels, blocks, lambda: audio.duration)

    @classmethod
    def of_samples(cls, samples: np.ndarray, rate: int) -> "Sound":
        return cls("samples", rate, samples.shape[1], lambda: in_blocks([samples]), lambda: len(samples) / rate)

    def in_steps(self) -> Iterator[np.ndarray]:
        return in_blocks(self.blocks(), _STEPS_A_BLOCK * step_samples(self.rate))


def labelled(decoded: Decoded, before: Conversation, decoding: Decoding) -> Decoded:
    """With the slots' labels and channels in the conversation, and in the posteriors if earlier ones are among them."""
    posteriors = decoded.posteriors._replace(labels=before.labels)
    labels = labels_of(posteriors, decoding)
    after = dataclasses.replace(decoded.conversation, labels=labels).heard_on(dict(enumerate(posteriors.channels)))
    return Decoded(posteriors._replace(labels=labels if any(before.labels) else ()), after)


def from_sound(
    runner: Runnable,
    decoding: Decoding,
    mode: Mode,
    sound: Sound,
    before: Conversation | None = None,
    mix: bool = False,
) -> Decoded:
    """Channels that hold different talk are diarized apart, unless ``mix``."""
    before = before or Conversation()
    if mode == "offline":
        runner.check_fits(sound.seconds(), sound.name, TOO_LONG)
    if mode == "online":
        decoded = _as_if_live(ChunkStream(runner, decoding, sound.rate, before, mix), sound, runner)
    elif sound.channels > 1 and not mix and allows_sides(runner, decoding):
        decoded = _Sides(runner, decoding, mode, sound, before).decoded()
    else:
        decoded = from_blocks(runner, decoding, mode, lambda: mixed(sound.blocks(), sound.channels), sound.rate, before)
    return labelled(decoded, before, decoding)


def _as_if_live(stream: ChunkStream, sound: Sound, runner: Runnable) -> Decoded:
    parts = [chunk.posteriors for block in sound.blocks() for chunk in stream.push(block)]
    values = gathered(parts + [chunk.posteriors for chunk in stream.finish()])
    posteriors = Posteriors(values, runner.features.frame_seconds, stream.duration, stream.chunk_frames)
    return Decoded(_on_channels(posteriors, stream.channels), stream.conversation)


def _on_channels(posteriors: Posteriors, channels: dict[int, int]) -> Posteriors:
    slots = range(posteriors.values.shape[1] if channels else 0)
    return posteriors._replace(channels=tuple(channels.get(slot, 0) for slot in slots))


class _Sides:
    """The mix is diarized first, since only speech may say whether the channels differ. If they do not, it stands."""

    def __init__(self, runner: Runnable, decoding: Decoding, mode: Mode, sound: Sound, before: Conversation) -> None:
        self._runner, self._decoding, self._mode, self._sound, self._before = runner, decoding, mode, sound, before
        self._slots, self._limit = JointSlots(before), decoding.num_speakers or decoding.max_speakers
        self._frame_steps = runner.features.frame_seconds * sound.rate / step_samples(sound.rate)

    def decoded(self) -> Decoded:
        mix, peaks = self._mix()
        channels = [peaks.loudest_channel()]
        while further := peaks.candidates(channels):
            channels.append(further[0])
        free = self._decoding.model_copy(update={"num_speakers": None, "max_speakers": self._limit})
        while len(sides := [side for channel in channels if (side := peaks.side(channel, channels))]) > 1:
            parts = [self._side(sides, place, free) for place in range(len(sides))]
            speaking = [side.channel for side, part in zip(sides, parts, strict=True) if len(self._seconds(part))]
            if len(speaking) == len(sides) <= self._limit:
                return self._together(sides, self._counted(sides, parts))
            channels = speaking if len(speaking) <= self._limit else []
        return mix

    def _mix(self) -> tuple[Decoded, Peaks]:
        sound, levels = self._sound, list[np.ndarray]()

        def measured() -> Iterator[np.ndarray]:
            levels[:] = [np.zeros((0, sound.channels), np.float32)]
            for block in sound.in_steps():
                levels.append(levels_of(band_powers(block, sound.rate)).astype(np.float32))
                yield block

        def blocks() -> Iterator[np.ndarray]:
            return mixed(measured(), sound.channels)

        mix = from_blocks(self._runner, self._decoding, self._mode, blocks, sound.rate, self._before)
        steps = np.concatenate(levels)
        frames = (np.arange(len(steps)) + 0.5) / self._frame_steps
        return mix, Peaks.of(steps, speakers_of(mix.posteriors.values, self._decoding.threshold, frames))

    def _side(self, sides: Sequence[Side], place: int, decoding: Decoding) -> Decoded:
        sound, muted = self._sound, list[np.ndarray]()

        def blocks() -> Iterator[np.ndarray]:
            muter, powers, muted[:] = Muter(sound.rate), None, []
            for block in sound.in_steps():
                new = band_powers(block, sound.rate)
                powers = new if powers is None else np.concatenate([powers[-HISTORY:], new])
                muted.append(muted_steps(powers, sides)[-len(new) :, place])
                yield muter.push(block[:, groups_of(sides, sound.channels)[place]], muted[-1])

        opening = self._slots.opening(sides[place].channel)
        posteriors, after = from_blocks(SideRunner(self._runner), decoding, self._mode, blocks, sound.rate, opening)
        values = unmuted(posteriors.values, np.hstack(muted), 0, self._frame_steps)
        return Decoded(posteriors._replace(values=values), after)

    def _seconds(self, part: Decoded) -> np.ndarray:
        """Of each speaker who speaks."""
        frames = active_frames(part.posteriors.values, self._decoding, None).sum(axis=0)
        return frames[frames > 0] * part.posteriors.frame_seconds

    def _counted(self, sides: Sequence[Side], parts: list[Decoded]) -> list[Decoded]:
        """Within the limit on speakers. Those who speak least go first; a further one is sought in the most speech."""
        seconds = [sorted(self._seconds(part), reverse=True) for part in parts]
        counts = np.array([len(each) for each in seconds])
        while counts.sum() > self._limit:
            counts[np.argmin([each[n - 1] if n > 1 else np.inf for each, n in zip(seconds, counts, strict=True)])] -= 1
        while counts.sum() < (self._decoding.num_speakers or 0):
            counts[np.argmax([sum(each) for each in seconds] / counts)] += 1
        return [
            part if count == len(each) else self._side(sides, place, limited(self._decoding, self._limit - count))
            for place, (part, count, each) in enumerate(zip(parts, counts.tolist(), seconds, strict=True))
        ]

    def _together(self, sides: Sequence[Side], parts: list[Decoded]) -> Decoded:
        by_channel = {side.channel: part for side, part in zip(sides, parts, strict=True)}
        placed = {channel: self._slots.placed(channel, part.posteriors.values) for channel, part in by_channel.items()}
        frames = gathered([(values > self._decoding.threshold).sum(axis=0)[None] for values in placed.values()])
        channels = {slot: sides[own.argmax()].channel + 1 for slot, own in enumerate(frames.T) if own.any()}
        posteriors = parts[0].posteriors._replace(values=self._slots.together([*placed.values()]))
        after = self._slots.conversation({channel: part.conversation for channel, part in by_channel.items()})
        return Decoded(_on_channels(posteriors, channels), after)
