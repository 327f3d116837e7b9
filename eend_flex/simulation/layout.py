"""Who says what when: the timing of one mixture, and one speaker's phrases as they were recorded."""

import math
from typing import NamedTuple

import numpy as np
import soxr

from eend_flex.formats.bank import Bank
from eend_flex.formats.turns import Turn, in_order
from eend_flex.simulation.casting import Cast
from eend_flex.simulation.config import SetConfig, TurnTaking
from eend_flex.simulation.draw import Draw
from eend_flex.simulation.reference_style import ReferenceStyle
from eend_flex.simulation.timelines import Timelines
from eend_flex.simulation.tracks import SHORTEST_PHRASE, Track, TrackWriter

_NEIGHBOURS = 60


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
    saying = speech, draw, augmentation.speed_jitter, delivery.semitones if delivery else 0
    if spans:
        length = ReferenceStyle(*saying).follow(tracks, spans, config)
    elif config.style == "conversation":
        length = _DrawnStyles(*saying).converse(tracks, config.conversation)
    else:
        length = _DrawnStyles(*saying).overlay(tracks, config)
    return Layout([track for track in tracks if track.pieces], length, speech.rate)


class _DrawnStyles(TrackWriter):
    def overlay(self, tracks: list[Track], config: SetConfig) -> int:
        """The paper's mixtures: each speaker talks and pauses without regard to the others."""
        fewest, most = config.utterances
        for track in tracks:
            for _ in range(fewest + self.draw.below(most - fewest + 1)):
                self.say(track, track.end + self.samples(self.draw.exponential(config.beta)))
        return max(track.end for track in tracks)

    def converse(self, tracks: list[Track], config: TurnTaking) -> int:
        """Speakers take turns, with gaps, overlaps and short remarks during another's turn."""
        draw, total, shortest = self.draw, self.samples(config.duration), self.samples(SHORTEST_PHRASE)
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
