"""Who says what when: the timing of one mixture, and one speaker's phrases as they were recorded."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import soxr

from eend_flex.formats.bank import Bank
from eend_flex.formats.turns import Span, Turn, in_order
from eend_flex.simulation.backchannels import Vocalization, word_boundaries
from eend_flex.simulation.casting import Cast
from eend_flex.simulation.config import SetConfig, TurnTaking
from eend_flex.simulation.draw import Draw
from eend_flex.simulation.timelines import SHORT_TURN, Timelines

_NEIGHBOURS = 60
_SHORTEST = 0.3  # seconds
_LEAST = 0.05  # seconds of a real turn that are still filled
_CANDIDATES = 20  # of a speaker's next clips
_FILLED = 0.7  # of the time that is wanted
_FILLED_PAUSES: tuple[Vocalization, ...] = ("vowel", "vowel", "hum")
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


class Layout(NamedTuple):
    tracks: list[Track]
    length: int
    rate: int

    def turns(self) -> list[Turn]:
        return in_order(
            Turn(track.speaker, start / self.rate, end / self.rate)
            for track in self.tracks
            for start, end in track.spans or [(piece.start, piece.start + piece.length) for piece in track.pieces]
        )


def draw_layout(
    config: SetConfig, speech: Bank, speakers: list[str] | Cast, draw: Draw, timelines: Timelines | None
) -> Layout:
    spans = timelines.draw(config.speakers, draw) if timelines else []
    count, augmentation = len(spans) or draw.choice(config.speakers), config.augmentation
    neighbours = draw.chance(augmentation.neighbour_probability)
    if isinstance(speakers, Cast):
        names = speakers.draw(count, neighbours, draw)
    elif neighbours:
        centre, reach = draw.below(len(speakers)), max(count, _NEIGHBOURS // 2)
        names = draw.distinct(speakers[max(0, centre - reach) : centre + reach], count)
    else:
        names = draw.distinct(speakers, count)
    tracks = [
        Track(name, speech.groups[name], draw.below(len(speech.groups[name])), draw.uniform(*augmentation.speed))
        for name in names
    ]
    if delivery := config.delivery:
        for track in tracks:
            track.pitch, track.liveliness = 2 ** (draw.normal(delivery.speaker_semitones) / 12), draw.uniform(0.3, 1.7)
    timeline = _Timeline(speech, draw, augmentation.speed_jitter, delivery.semitones if delivery else 0)
    if spans:
        length = timeline.follow(tracks, spans, config)
    elif config.style == "conversation":
        length = timeline.converse(tracks, config.conversation)
    else:
        length = timeline.overlay(tracks, config)
    return Layout([track for track in tracks if track.pieces], length, speech.rate)


@dataclass
class _Timeline:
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

    def overlay(self, tracks: list[Track], config: SetConfig) -> int:
        """The paper's mixtures: each speaker talks and pauses without regard to the others."""
        fewest, most = config.utterances
        for track in tracks:
            for _ in range(fewest + self.draw.below(most - fewest + 1)):
                self.say(track, track.end + self.samples(self.draw.exponential(config.beta)))
        return max(track.end for track in tracks)

    def follow(self, tracks: list[Track], spans: list[list[Span]], config: SetConfig) -> int:
        """Each speaker fills a real speaker's turns. As in a real reference, a pause within a turn counts as speech."""
        total = self.samples(config.conversation.duration)
        for track, own in zip(tracks, spans, strict=True):
            for start, end in own:
                first, goal = max(self.samples(start), track.end), min(self.samples(end), total)
                if goal - first >= self.samples(_LEAST):
                    fill = self._remark if end - start < SHORT_TURN else self._talk
                    fill(track, first, goal, config)
                    track.spans.append((first, track.end))
        return total

    def _remark(self, track: Track, start: int, goal: int, config: SetConfig) -> None:
        settings = config.backchannels
        if self.draw.chance(settings.hum_probability):
            self._vocalize(track, start, goal - start, "hum")
        elif self.draw.chance(settings.laugh_probability):
            self._vocalize(track, start, goal - start, "laugh")
        else:
            self._seek_clip(track, (goal - start) * track.speed)
            self._say_words(track, start, goal - start)
        track.pieces[-1] = track.pieces[-1]._replace(gain_db=-self.draw.uniform(0, settings.softer_db))

    def _talk(self, track: Track, position: int, goal: int, config: SetConfig) -> None:
        draw, pause, shortest = self.draw, config.conversation.pause, self.samples(_SHORTEST)
        while True:
            if draw.chance(config.backchannels.filled_pause_probability):
                length = min(goal - position, shortest + self.samples(draw.exponential(0.2)))
                self._vocalize(track, position, length, draw.choice(_FILLED_PAUSES))
            else:
                self._say_words(track, position, goal - position)
            if (room := goal - track.end - shortest) < 0:
                return
            position = track.end + min(room, self.samples(draw.exponential(pause)))

    def _vocalize(self, track: Track, start: int, length: int, kind: Vocalization) -> None:
        self.say(track, start)
        track.pieces[-1] = track.pieces[-1]._replace(length=length, vocalization=kind)

    def _say_words(self, track: Track, start: int, longest: int) -> None:
        """`say`, but a clip that is too long is cut between words, where that leaves nearly as much as is wanted."""
        self.say(track, start, longest)
        if (piece := track.pieces[-1]).length < longest:
            return
        cuts = word_boundaries(self.speech.read(piece.clip), self.speech.rate)
        lengths = ((cuts - cuts[:, None]) / piece.speed).astype(int)
        if len(fitting := np.argwhere((lengths <= longest) & (lengths >= _FILLED * longest))):
            first, last = fitting[self.draw.below(len(fitting))]
            track.pieces[-1] = piece._replace(offset=int(cuts[first]), length=int(lengths[first, last]))

    def _seek_clip(self, track: Track, length: float) -> None:
        def misfit(position: int) -> float:
            return abs(self.speech.length(track.clips[position % len(track.clips)]) - length)

        nearest = min(range(track.position, track.position + _CANDIDATES), key=misfit)
        if misfit(nearest) <= (1 - _FILLED) * length:
            track.position = nearest

    def converse(self, tracks: list[Track], config: TurnTaking) -> int:
        """Speakers take turns, with gaps, overlaps and short remarks during another's turn."""
        draw, total, shortest = self.draw, self.samples(config.duration), self.samples(_SHORTEST)
        turn, pause, gap, overlap, eagerness = (
            mean * math.exp(draw.normal(config.variety))
            for mean in (config.turn, config.pause, config.gap, config.overlap, 1)
        )
        talkativeness = [draw.uniform(0.3, 1) for _ in tracks]
        stamina = {
            track.speaker: math.exp(draw.normal(config.dominance)) if config.dominance else 1 for track in tracks
        }
        mean_stamina = sum(stamina.values()) / len(tracks)

        def lull(likelihood: float) -> int:
            happens = config.lull_probability and draw.chance(likelihood * config.lull_probability)
            return self.samples(draw.exponential(config.lull)) if happens else 0

        def somebody_but(current: Track | None) -> Track:
            weights = [
                w * (1 if t.pieces else 3) * (t is not current) for t, w in zip(tracks, talkativeness, strict=True)
            ]
            return tracks[draw.weighted(weights)]

        speaker, start = somebody_but(None), min(self.samples(draw.exponential(gap)), total // 2)
        start += lull(3)
        while start + shortest < total:
            seconds = (
                (draw.exponential(turn / 2) + draw.exponential(turn / 2)) * stamina[speaker.speaker] / mean_stamina
            )
            goal = min(total, start + shortest + self.samples(seconds))
            position = start
            while position + shortest <= goal:
                self.say(speaker, position, goal - position)
                position = speaker.end + self.samples(draw.uniform(0, pause) + draw.exponential(pause / 2))
            if len(tracks) > 1 and draw.chance(config.backchannel_probability * eagerness):
                listener, moment = somebody_but(speaker), int(draw.uniform(start, speaker.end))
                if listener.end <= moment < total - shortest:
                    self.say(listener, moment, min(total - moment, shortest + self.samples(draw.exponential(0.5))))
            floor = max(track.end for track in tracks)
            if len(tracks) > 1 and draw.chance(config.overlap_probability * eagerness):
                start = max(start + shortest, floor - self.samples(draw.exponential(overlap)))
            else:
                start = floor + self.samples(draw.exponential(gap))
            start += lull(1)
            if not (config.hold_probability and draw.chance(config.hold_probability)):
                speaker = somebody_but(speaker)
            start = max(start, speaker.end)
        return total


class CleanSpeech(NamedTuple):
    samples: np.ndarray  # the phrases, joined and equally loud
    places: np.ndarray  # for each moment of the mixture, the sample that is spoken then, or -1


def clean_speech(track: Track, speech: Bank, instants: np.ndarray, rate: int) -> CleanSpeech:
    """``instants`` are samples of the mixture, and ``rate`` is that of the result.

    The speaker's own speed is kept, since it makes a new voice. A phrase's pitch is not.
    """
    phrases, places, done = [], np.full(len(instants), -1), 0
    for piece in (piece for piece in track.pieces if not piece.vocalization):
        recorded = speech.read(piece.clip, piece.offset, math.ceil(piece.length * piece.speed))
        phrase = soxr.resample(recorded, speech.rate * track.speed, rate, "QQ")
        phrases.append(phrase * np.float32(0.05 / math.sqrt(speech.power(piece.clip) + 1e-12)))
        during = (instants >= piece.start) & (instants < piece.start + piece.length)
        places[during] = done + (instants[during] - piece.start) * len(phrase) // piece.length
        done += len(phrase)
    return CleanSpeech(np.concatenate([np.zeros(0, np.float32), *phrases]), places)
