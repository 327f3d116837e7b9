"""The scores of other systems: the experiments that `compare` names, and the outputs that `--system` gives."""

import logging
from collections import defaultdict
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.ids import listed, matched_ids
from eend_flex.formats.turn_inputs import read_turns
from eend_flex.recipe.machinery.experiment import CONFIG_FILE, Experiment
from eend_flex.recipe.stage8_score import CONDITIONS, Scorer
from eend_flex.reports.comparison import Rival
from eend_flex.reports.results import OFFLINE, System, Way
from eend_flex.scoring.metrics import Score, pooled

log = logging.getLogger(__name__)


def _conditions(experiment: Experiment, corpus: str) -> object:
    """All that must agree before two systems' figures of a set may stand in one table."""
    if corpus not in experiment.config.corpora_for("test"):
        return None
    data, scoring = experiment.data(corpus), experiment.config.scoring
    return sorted(data.audio), data.turns, scoring.use_uem and data.uem, scoring.collar


def _system(experiment: Experiment, corpus: str) -> System:
    config, scorer = experiment.config, Scorer(experiment)

    def scores(way: Way) -> list[Score]:
        seeds = [scorer.outcomes(cell)[CONDITIONS[0]].scores[corpus] for cell in config.cells() if cell.way == way]
        return [pooled(same) for same in zip(*seeds, strict=True)]

    way = config.default_cell().way
    return System(experiment.folder.name, way, scores(way), scores(OFFLINE))


def compared(experiment: Experiment, corpus: str) -> list[System]:
    """This experiment, then the others."""
    others = []
    for folder in (experiment.folder.parent / name for name in experiment.config.compare):
        if not (folder / CONFIG_FILE).exists():
            raise InputError(f"{folder}: `compare` names this experiment, and there is none; run it first")
        if _conditions(other := Experiment.load(folder), corpus) != _conditions(experiment, corpus):
            raise InputError(f"{folder}: cannot be compared: it lacks this test set '{corpus}', or scores it otherwise")
        others.append(other)
    return [_system(each, corpus) for each in (experiment, *others)]


def rivals_of(experiment: Experiment, scorer: Scorer) -> tuple[dict[str, dict[Rival, list[Score]]], dict[str, str]]:
    """Their scores on each set of which they have some recording, and what the report says of each."""
    scores: dict[str, dict[Rival, list[Score]]] = defaultdict(dict)
    facts = {}
    for rival in experiment.config.systems:
        turns, fact = read_turns([Path(rival.rttm)]), f"its output '{Path(rival.rttm).name}', scored as it is"
        for corpus, data in scorer.sweep.sets.items():
            matches = matched_ids(turns, data.audio)
            found = {matches.get(name, name): some for name, some in turns.items()}
            if found.keys() & data.audio.keys():
                files = scorer.score(corpus, {name: found.get(name, []) for name in data.audio}).files
                scores[corpus][rival] = list(files.values())
                if lacking := sorted(data.audio.keys() - found.keys()):
                    fact += f"; it has nothing for {listed(lacking)} of {corpus}, which counts as missed"
                    log.warning("warning: %s: has nothing for %s, which counts as missed", rival.rttm, listed(lacking))
        if not any(rival in some for some in scores.values()):
            raise InputError(f"{rival.rttm}: has no recording of {' or '.join(scorer.sweep.sets)}; check its ids")
        facts[f"System {rival.title}"] = fact
    return scores, facts
