"""The style `reference`: filling a real speaker's turns with phrases, single words, hums and laughs."""

import numpy as np

from eend_flex.formats.turns import Span
from eend_flex.simulation.backchannels import Vocalization, word_boundaries
from eend_flex.simulation.config import SetConfig
from eend_flex.simulation.timelines import SHORT_TURN
from eend_flex.simulation.tracks import SHORTEST_PHRASE, Track, TrackWriter

_LEAST = 0.05  # seconds of a real turn that are still filled
_CANDIDATES = 20  # of a speaker's next clips
_FILLED = 0.7  # of the time that is wanted
_FILLED_PAUSES: tuple[Vocalization, ...] = ("vowel", "vowel", "hum")


class ReferenceStyle(TrackWriter):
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
        draw, pause, shortest = self.draw, config.conversation.pause, self.samples(SHORTEST_PHRASE)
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
