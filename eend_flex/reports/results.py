"""Everything that a sweep measured, as the tables and plots read it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pydantic import Field

from eend_flex.reports.comparison import Rival
from eend_flex.reports.gap import Gap
from eend_flex.scoring.metrics import Score, pooled
from eend_flex.settings import Settings


class Quoted(Settings):
    """Published DERs of one test set, shown beside the measured ones."""

    offline: float | None = None
    grid: dict[str, dict[float, float]] = Field(default_factory=dict)  # strategy -> buffer -> DER, 1 s chunks
    by_count: dict[str, dict[int, float]] = Field(default_factory=dict)  # system -> speakers -> DER
    oracle: dict[str, float] = Field(default_factory=dict)  # system -> DER with oracle speech activity
    source: str


class Way(NamedTuple):
    """A cell of the sweep, whatever the seed."""

    strategy: str | None
    buffer: float
    chunk: float
    lookahead: float = 0

    @property
    def timing(self) -> str:
        ahead = f", {self.lookahead:g} s lookahead" if self.lookahead else ""
        return f"{self.buffer:g} s buffer, {self.chunk:g} s chunks{ahead}"

    def __str__(self) -> str:
        return f"{self.strategy}, {self.timing}" if self.strategy else "offline"


OFFLINE = Way(None, 0, 0)
TRIVIAL = "one speaker for all reference speech"


class Outcome(NamedTuple):
    """One seed's scores, by set, with recordings in sorted order."""

    seed: int
    tuned: dict[str, float]  # threshold, overlap_threshold and median
    real_time_factor: float
    scores: dict[str, list[Score]]


class System(NamedTuple):
    """An experiment's scores of one set, under its default way and offline."""

    name: str
    way: Way
    online: list[Score]
    offline: list[Score]


class Revised(NamedTuple):
    """A set's scores after a stream's corrections, and the share of its speech whose label changed, in percent."""

    scores: list[Score]
    changed: float


class TestSet(NamedTuple):
    name: str
    is_dev: bool
    trivial: list[Score]
    conventions: list[str]
    quoted: Quoted | None
    origin: str = ""
    use: str = ""  # why its figures are too good, if they are

    @property
    def title(self) -> str:
        return f"{self.name} ({self.use})" if self.use else self.name


@dataclass
class Results:
    sets: list[TestSet]
    strategies: list[str]
    buffers: list[float]
    chunks: list[float]
    default: Way
    outcomes: dict[tuple[Way, str], list[Outcome]]  # by way and by kind of speech activity
    gaps: dict[str, dict[Way, Gap]] = field(default_factory=dict)  # by set
    revisions: dict[str, dict[float, Revised]] = field(default_factory=dict)  # by set, and by the time allowed
    systems: dict[str, list[System]] = field(default_factory=dict)  # by set, if other experiments are compared
    rivals: dict[str, dict[Rival, list[Score]]] = field(default_factory=dict)  # by set

    def scores(self, way: Way, corpus: str, condition: str = "estimated") -> list[Score]:
        """Each recording's score, pooled over the seeds."""
        by_seed = [outcome.scores[corpus] for outcome in self.outcomes[way, condition]]
        return [pooled(seeds) for seeds in zip(*by_seed, strict=True)]

    def beside_rivals(self, corpus: str, ways: list[Way]) -> dict[str, list[Score]]:
        ours = {str(way): self.scores(way, corpus) for way in ways}
        return ours | {rival.title: scores for rival, scores in self.rivals.get(corpus, {}).items()}

    def chunk_curve(self) -> list[Way]:
        """The default strategy and buffer at every chunk size that was run, with no lookahead."""
        return sorted({way for way, _ in self.outcomes if way[:2] == self.default[:2] and not way.lookahead})

    def lookahead_curve(self) -> list[Way]:
        """The default strategy, buffer and chunk at every lookahead that was run."""
        return sorted({way for way, _ in self.outcomes if way[:3] == self.default[:3]})

    def gap_ways(self) -> list[Way]:
        """Those whose gap to offline is taken apart: the default, and each strategy where it must evict the most."""
        chunk = self.default.chunk if self.default.chunk in self.chunks else self.chunks[0]
        tightest = [Way(name, self.buffers[0], chunk) for name in self.strategies]
        return list(dict.fromkeys([*self.lookahead_curve(), *tightest]))
