"""Any systems side by side on one set: the tables and plots of `eend-flex compare`, which stage 9 has too."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from eend_flex.errors import InputError
from eend_flex.reports.table import Difference, Entry, Figure, Table
from eend_flex.scoring.bootstrap import der_interval, interval
from eend_flex.scoring.metrics import Score, pooled
from eend_flex.settings import Settings


class Rival(Settings):
    """Somebody's output, as the user names it."""

    name: str
    rttm: str
    latency: float | None = None

    @classmethod
    def parse(cls, text: str) -> "Rival":
        if not (found := re.fullmatch(r"(?s)([^=]+?)(?:@(\d+\.?\d*|\.\d+)s?)?=(.+)", text)):
            raise InputError(f"{text}: expected NAME=RTTM, or NAME@SECONDS=RTTM to state a latency")
        if found[2] and not float(found[2]):
            raise InputError(f"{text}: a latency must be above zero")
        return cls(name=found[1], rttm=found[3], latency=float(found[2]) if found[2] else None)

    @property
    def title(self) -> str:
        return f"{self.name}, {self.latency:g} s latency" if self.latency else self.name


def parse_rivals(texts: Sequence[str]) -> list[Rival]:
    rivals = [Rival.parse(text) for text in texts]
    for first, second in combinations(rivals, 2):
        if first.title == second.title:
            raise InputError(f"two systems are called '{first.title}'; give each a name of its own")
    return rivals


Systems = dict[str, list[Score]]  # each has the same recordings, in the same order


def percent(value: float | None, decimals: int = 1) -> Figure | None:
    return None if value is None else Figure(value, decimals)


def summary(name: str, title: str, systems: Systems) -> Table:
    rows: list[list[Entry]] = []
    for system, scores in systems.items():
        total = pooled(scores)
        parts = [Figure(100 * seconds / max(total.scored, 1e-9)) for seconds in total[1:4]]
        jer = interval([score.jaccard_errors for score in scores], [score.reference_speakers for score in scores])
        overlap = percent(total.overlap_precision), percent(total.overlap_recall)
        rows.append([system, der_interval(scores), *parts, jer, Figure(total.count_accuracy), *overlap])
    header = ["System", "DER", "Miss", "False alarm", "Confusion", "JER", "Count right"]
    return Table(name, f"Errors on {title}, in percent.", [*header, "Overlap precision", "Overlap recall"], rows)


def differences(name: str, title: str, systems: Systems) -> Table:
    rows: list[list[Entry]] = [
        [f"{second} minus {first}", Difference(*der_interval(systems[second], systems[first]))]
        for first, second in combinations(systems, 2)
    ]
    caption = f"Paired differences in DER on {title}. A star marks an interval without zero."
    return Table(name, caption, ["Pair", "Difference"], rows)


class ByCount(NamedTuple):
    """Each system's scores, grouped by the reference's number of speakers."""

    counts: list[int]
    groups: dict[str, list[list[Score]]]

    @classmethod
    def of(cls, systems: Systems, seeds: int = 1) -> "ByCount":
        """The first system's scores are pooled over ``seeds``."""
        speakers = [score.reference_speakers // seeds for score in next(iter(systems.values()))]
        counts = sorted(set(speakers) - {0})
        groups = {
            system: [[score for score, n in zip(scores, speakers, strict=True) if n == count] for count in counts]
            for system, scores in systems.items()
        }
        return cls(counts, groups)

    def table(self, name: str, title: str) -> Table:
        rows: list[list[Entry]] = [["recordings", *map(len, next(iter(self.groups.values())))]]
        rows += [[system, *map(der_interval, groups)] for system, groups in self.groups.items()]
        header = ["System", *(f"{count} speaker{'s' * (count > 1)}" for count in self.counts)]
        return Table(name, f"DER (%) on {title} by the reference's speaker count.", header, rows)
