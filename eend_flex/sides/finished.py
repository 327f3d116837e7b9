"""A finished recording of several channels: finding its sides, and diarizing each."""

from collections.abc import Iterator, Sequence

import numpy as np

from eend_flex.formats.audio.mixing import in_blocks, mixed
from eend_flex.formats.audio.sound import Sound
from eend_flex.formats.posteriors import Posteriors
from eend_flex.sides.crosstalk import HISTORY, Muter, groups_of, muted_steps, unmuted
from eend_flex.sides.detection import Peaks, Side, band_powers, levels_of, speakers_of, step_samples
from eend_flex.sides.joint import JointSlots, SideBackend, limited
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decisions import active_frames
from eend_flex.streaming.decoding import Decoding, Mode
from eend_flex.streaming.engine import join_chunks
from eend_flex.streaming.recordings import Decoded, decode_blocks
from eend_flex.streaming.refine import Preview

_STEPS_A_BLOCK = 100


def with_channels(posteriors: Posteriors, channels: dict[int, int]) -> Posteriors:
    """From the channels of some slots."""
    slots = range(posteriors.values.shape[1] if channels else 0)
    return posteriors._replace(channels=tuple(channels.get(slot, 0) for slot in slots))


class FinishedSides:
    """The mix is diarized first, since only speech may say whether the channels differ. If they do not, it stands."""

    def __init__(self, backend: Backend, decoding: Decoding, mode: Mode, sound: Sound, before: Conversation) -> None:
        self._backend, self._decoding, self._mode, self._sound, self._before = backend, decoding, mode, sound, before
        self._slots, self._limit = JointSlots(before), decoding.speaker_limit
        self._frame_steps = backend.features.frame_seconds * sound.rate / step_samples(sound.rate)

    def decoded(self, preview: Preview) -> Decoded:
        mix, peaks = self._mix(preview)
        channels = [peaks.loudest_channel()]
        while further := peaks.candidates(channels):
            channels.append(further[0])
        free = self._decoding.model_copy(update={"num_speakers": None, "min_speakers": 0, "max_speakers": self._limit})
        while len(sides := [side for channel in channels if (side := peaks.side(channel, channels))]) > 1:
            parts = [self._side(sides, place, free) for place in range(len(sides))]
            speaking = [side.channel for side, part in zip(sides, parts, strict=True) if len(self._seconds(part))]
            if len(speaking) == len(sides) <= self._limit:
                return self._together(sides, self._counted(sides, parts))
            channels = speaking if len(speaking) <= self._limit else []
        return mix

    def _in_steps(self) -> Iterator[np.ndarray]:
        return in_blocks(self._sound.blocks(), _STEPS_A_BLOCK * step_samples(self._sound.rate))

    def _mix(self, preview: Preview) -> tuple[Decoded, Peaks]:
        sound, levels = self._sound, list[np.ndarray]()

        def measured() -> Iterator[np.ndarray]:
            levels[:] = [np.zeros((0, sound.channels), np.float32)]
            for block in self._in_steps():
                levels.append(levels_of(band_powers(block, sound.rate)).astype(np.float32))
                yield block

        def blocks() -> Iterator[np.ndarray]:
            return mixed(measured(), sound.channels)

        mix = decode_blocks(self._backend, self._decoding, self._mode, blocks, sound.rate, self._before, preview)
        steps = np.concatenate(levels)
        frames = (np.arange(len(steps)) + 0.5) / self._frame_steps
        return mix, Peaks.of(steps, speakers_of(mix.posteriors.values, self._decoding.threshold, frames))

    def _side(self, sides: Sequence[Side], place: int, decoding: Decoding) -> Decoded:
        sound, muted = self._sound, list[np.ndarray]()

        def blocks() -> Iterator[np.ndarray]:
            muter, powers, muted[:] = Muter(sound.rate), None, []
            for block in self._in_steps():
                new = band_powers(block, sound.rate)
                powers = new if powers is None else np.concatenate([powers[-HISTORY:], new])
                muted.append(muted_steps(powers, sides)[-len(new) :, place])
                yield muter.push(block[:, groups_of(sides, sound.channels)[place]], muted[-1])

        opening = self._slots.opening(sides[place].channel)
        posteriors, after = decode_blocks(SideBackend(self._backend), decoding, self._mode, blocks, sound.rate, opening)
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
        while counts.sum() < self._decoding.least_speakers:
            counts[np.argmax([sum(each) for each in seconds] / counts)] += 1
        return [
            part if count == len(each) else self._side(sides, place, self._for_count(count, count > len(each)))
            for place, (part, count, each) in enumerate(zip(parts, counts.tolist(), seconds, strict=True))
        ]

    def _for_count(self, count: int, is_more: bool) -> Decoding:
        decoding = limited(self._decoding, self._limit - count)
        return decoding.model_copy(update={"num_speakers": count}) if is_more else decoding

    def _together(self, sides: Sequence[Side], parts: list[Decoded]) -> Decoded:
        by_channel = {side.channel: part for side, part in zip(sides, parts, strict=True)}
        placed = {channel: self._slots.placed(channel, part.posteriors.values) for channel, part in by_channel.items()}
        frames = join_chunks([(values > self._decoding.threshold).sum(axis=0)[None] for values in placed.values()])
        channels = {slot: sides[own.argmax()].channel + 1 for slot, own in enumerate(frames.T) if own.any()}
        posteriors = parts[0].posteriors._replace(values=self._slots.together([*placed.values()]))
        after = self._slots.conversation({channel: part.conversation for channel, part in by_channel.items()})
        return Decoded(with_channels(posteriors, channels), after)
