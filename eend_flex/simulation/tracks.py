"""One speaker's part of a mixture: the pieces of their clips, and where each is played."""

from dataclasses import dataclass, field
from typing import NamedTuple

from eend_flex.formats.bank import Bank
from eend_flex.simulation.backchannels import Vocalization
from eend_flex.simulation.draw import Draw

SHORTEST_PHRASE = 0.3  # seconds

_WIDEST_PITCH = 1.45


class Piece(NamedTuple):
    """``length`` samples of the mixture from ``start``, played from ``offset`` of a clip at ``speed``."""

    clip: int
    offset: int
    start: int
    length: int
    speed: float
    pitch: float  # the part of ``speed`` that leaves the formants alone
    gain_db: float = 0
    vocalization: Vocalization | None = None  # made in the clip's voice, and played in its place


@dataclass
class Track:
    """One speaker's part. Their clips are used in order from a random one, wrapping round."""

    speaker: str
    clips: range
    position: int
    speed: float
    pitch: float = 1
    liveliness: float = 0  # scales how much the delivery varies
    pieces: list[Piece] = field(default_factory=list)
    spans: list[tuple[int, int]] = field(default_factory=list)  # the labels, if they are not those of the pieces

    @property
    def end(self) -> int:
        return self.pieces[-1].start + self.pieces[-1].length if self.pieces else 0


@dataclass
class TrackWriter:
    """Each style of simulation adds its own timing."""

    speech: Bank
    draw: Draw
    speed_jitter: float
    semitones: float

    def samples(self, seconds: float) -> int:
        return round(seconds * self.speech.rate)

    def say(self, track: Track, start: int, longest: int | None = None) -> None:
        """Append the speaker's next clip, or its head or tail if it is longer than ``longest``."""
        clip = track.clips[track.position % len(track.clips)]
        track.position += 1
        shift = self.draw.normal(self.semitones * track.liveliness) if self.semitones else 0
        pitch = min(max(track.pitch * 2 ** (shift / 12), 1 / _WIDEST_PITCH), _WIDEST_PITCH)
        speed = track.speed * pitch * (1 + self.draw.uniform(-self.speed_jitter, self.speed_jitter))
        whole = max(1, int(self.speech.length(clip) / speed))
        length = whole if longest is None else min(whole, longest)
        offset = int((whole - length) * speed * self.draw.choice((0, 0.5, 1)))
        track.pieces.append(Piece(clip, offset, start, length, speed, pitch))
