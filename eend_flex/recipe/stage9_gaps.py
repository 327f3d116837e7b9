"""The online gap's parts for stage 9, from the turns of stage 8 and the posteriors of stage 7."""

from collections.abc import Iterator

from eend_flex.recipe.machinery.config import Cell, RecipeConfig
from eend_flex.recipe.stage8_score import Scorer
from eend_flex.reports.gap import Gap, evicted_speakers, gap_of, pooled_gap
from eend_flex.reports.results import Way
from eend_flex.streaming.replay import can_replay, held_frames


def _gaps(config: RecipeConfig, scorer: Scorer, corpus: str, cell: Cell) -> Iterator[Gap]:
    data, settings = scorer.sweep.sets[corpus], config.scoring
    online, offline = (scorer.stored_turns(one, corpus) for one in (cell, Cell(None, 0, 0, cell.seed)))
    uem = data.uem if data.uem and settings.use_uem else {}
    for name in data.audio:
        reference, posteriors = (data.turns or {}).get(name, []), scorer.sweep.read(corpus, name, cell)
        held = held_frames(posteriors, scorer.sweep.decoding(cell))
        evicted = evicted_speakers(reference, held, posteriors.frame_seconds)
        yield gap_of(reference, online.get(name, []), offline.get(name, []), evicted, uem.get(name), settings.collar)


def online_gaps(config: RecipeConfig, scorer: Scorer, corpus: str, ways: list[Way]) -> dict[Way, Gap]:
    """Pooled over the recordings and the seeds."""
    cells = {
        way: [cell for cell in config.cells() if cell.way == way] for way in ways if can_replay(way.strategy or "")
    }
    return {way: pooled_gap(gap for cell in cells[way] for gap in _gaps(config, scorer, corpus, cell)) for way in cells}
