"""Who speaks when in real references, for simulated conversations to follow, and statistics of turn-taking."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.turns import Span, Turn, by_speaker, cropped, joined
from eend_flex.simulation.draw import Draw

SHORT_TURN = 1.0  # seconds
LITTLE_SPEECH = 10.0
_SLIVER = 0.1  # seconds; what a window's edge leaves of a turn is dropped below this
_TRIES = 1000


class Timelines:
    """The turns of some recordings, in windows of ``duration`` seconds. A shorter recording is followed by silence."""

    def __init__(self, recordings: Mapping[str, list[Turn]], duration: float) -> None:
        self.recordings = {name: own for name, turns in sorted(recordings.items()) if (own := joined(turns))}
        self._turns, self._duration = list(self.recordings.values()), duration
        self._ends = [max(turn.end for turn in turns) for turns in self._turns]

    def _window(self, index: int, start: float) -> list[Turn]:
        inside = cropped(self._turns[index], [(start, start + self._duration)])
        return [Turn(who, begin - start, end - start) for who, begin, end in inside if end - begin >= _SLIVER]

    def windows(self) -> Iterator[list[Turn]]:
        """One after the other."""
        for index, end in enumerate(self._ends):
            yield from (self._window(index, self._duration * n) for n in range(max(1, int(end / self._duration))))

    def draw(self, counts: Iterable[int], draw: Draw) -> list[list[Span]]:
        """Each speaker's spans in a random window, of those that have one of these ``counts`` of speakers."""
        for _ in range(_TRIES if self._ends else 0):
            index = draw.weighted(self._ends)
            speakers = by_speaker(self._window(index, draw.uniform(0, max(0, self._ends[index] - self._duration))))
            if len(speakers) in counts:
                return list(speakers.values())
        wanted = " or ".join(map(str, sorted(set(counts))))
        raise InputError(f"hardly any {self._duration:g} s of the references have {wanted} speakers; change `speakers`")


class TurnTakingStatistics(NamedTuple):
    """Of some windows. All but the first two are in percent."""

    speakers: float
    median_turn: float
    speakers_who_say_little: float  # under `LITTLE_SPEECH`
    backchannels: float  # of the turns: those under `SHORT_TURN` that lie inside another's
    overlapped_speech: float

    @classmethod
    def of(cls, windows: Iterable[list[Turn]]) -> "TurnTakingStatistics":
        counts, totals, lengths, inside, speech, overlap = [], [], [], [], 0.0, 0.0
        for turns in filter(None, (joined(window, bridge=1e-3) for window in windows)):
            starts, ends = np.array([turn[1:] for turn in turns]).T
            counts.append(len(speakers := by_speaker(turns)))
            totals += [sum(end - start for start, end in spans) for spans in speakers.values()]
            lengths += list(ends - starts)
            inside += list(((starts <= starts[:, None]) & (ends >= ends[:, None])).sum(axis=1) > 1)
            order = np.argsort(edges := np.r_[starts, ends], kind="stable")
            depth, widths = np.repeat([1, -1], len(turns))[order].cumsum()[:-1], np.diff(edges[order])
            speech, overlap = speech + widths @ (depth > 0), overlap + widths @ (depth > 1)
        shares = (
            np.mean(np.less(totals, LITTLE_SPEECH)),
            np.mean(np.less(lengths, SHORT_TURN) & inside),
            overlap / speech,
        )
        return cls(float(np.mean(counts)), float(np.median(lengths)), *(100 * float(share) for share in shares))
