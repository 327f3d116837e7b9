"""The scores of the experiments that `compare` names, for the table of networks."""

from eend_flex.errors import InputError
from eend_flex.recipe.machinery.experiment import CONFIG_FILE, Experiment
from eend_flex.recipe.stage8_score import CONDITIONS, Scorer
from eend_flex.reports.results import OFFLINE, System, Way
from eend_flex.scoring.metrics import Score, pooled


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
