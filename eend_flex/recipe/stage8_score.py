"""Stage 8: tune each cell's thresholds and median filter on any development set, then score every set."""

import itertools
from functools import partial
from typing import Any

from eend_flex.formats.annotations import format_rttms, read_rttm
from eend_flex.formats.files import write_json, write_text
from eend_flex.formats.posteriors import Posteriors
from eend_flex.formats.text import file_name
from eend_flex.formats.turns import Turn, cropped, speech_spans
from eend_flex.formats.versions import header, read_versioned_json
from eend_flex.recipe.config import Cell
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.machinery.work import Product, Work
from eend_flex.recipe.stage6to7_infer import Sweep
from eend_flex.reports.results import Outcome
from eend_flex.scoring.corpus import Scores, Turns, score_set
from eend_flex.scoring.metrics import Score
from eend_flex.settings import digest
from eend_flex.streaming.decisions import to_turns

SCORES_FILE = "scores.json"
CONDITIONS = ("estimated", "oracle")  # speech activity
TUNED = ("threshold", "overlap_threshold", "median")


class Scorer:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._settings, self.sweep = experiment, experiment.config.scoring, Sweep(experiment)

    def product(self, cell: Cell) -> Product:
        experiment, sets = self._experiment, self.sweep.sets
        posteriors = digest([self.sweep.key(corpus, name, cell) for corpus in sets for name in sets[corpus].audio])
        inputs = {"scoring": self._settings, "sets": {c: experiment.content(c) for c in sets}, "posteriors": posteriors}
        inputs |= {"choices": self._choices(), "measures": Score._fields}
        return Product(8, experiment.folder / "scores" / file_name(cell.name), inputs)

    def _choices(self) -> list[dict[str, Any]]:
        """A given model's own settings come first, and win a tie. With no development set they are the only ones."""
        config, settings = self._experiment.config, self._settings
        own, is_tuned = tuple(getattr(config.decoding, name) for name in TUNED), bool(config.corpora_for("dev"))
        grid = itertools.product(settings.thresholds, settings.overlap_thresholds, settings.medians) if is_tuned else ()
        first = [own] if config.has_given_model or not is_tuned else []
        return [dict(zip(TUNED, values, strict=True)) for values in (*first, *grid)]

    def score(self, corpus: str, system: Turns) -> Scores:
        data = self.sweep.sets[corpus]
        return score_set(data.turns or {}, system, data.uem if self._settings.use_uem else None, self._settings.collar)

    def stored_turns(self, cell: Cell, corpus: str) -> dict[str, list[Turn]]:
        """What `run` wrote, with estimated speech activity."""
        return read_rttm(self.product(cell).folder / CONDITIONS[0] / f"{corpus}.rttm")

    def outcomes(self, cell: Cell) -> dict[str, Outcome]:
        """What `run` measured, under each of the conditions."""
        stored, found = read_versioned_json(self.product(cell).require().folder / SCORES_FILE, "experiment"), {}
        for condition in CONDITIONS:
            entry = stored[condition]
            scores = {name: [Score(**values) for values in files.values()] for name, files in entry["sets"].items()}
            found[condition] = Outcome(cell.seed, entry["tuned"], stored["real_time_factor"], scores)
        return found

    def _turns(
        self, corpus: str, posteriors: dict[str, Posteriors], condition: str, tuned: dict[str, Any]
    ) -> dict[str, list[Turn]]:
        data = self.sweep.sets[corpus]
        decoding = self._experiment.config.decoding.model_copy(update=tuned)
        turns = {name: to_turns(values, decoding) for name, values in posteriors.items()}
        if condition == "oracle":
            speech = data.speech_activity or {name: speech_spans(found) for name, found in (data.turns or {}).items()}
            turns = {name: cropped(found, speech.get(name, [])) for name, found in turns.items()}
        return turns

    def run(self, cell: Cell) -> None:
        sets, folder, choices = self.sweep.sets, self.product(cell).folder, self._choices()
        posteriors = {c: {name: self.sweep.read(c, name, cell) for name in data.audio} for c, data in sets.items()}
        everything = [values for corpus in posteriors.values() for values in corpus.values()]
        result: dict[str, Any] = header("experiment")
        result["real_time_factor"] = sum(p.compute_seconds for p in everything) / sum(p.duration for p in everything)
        for condition in CONDITIONS:
            tuned = choices[0]
            for dev in self._experiment.config.corpora_for("dev"):
                errors = [self.score(dev, self._turns(dev, posteriors[dev], condition, c)).total.error for c in choices]
                tuned = choices[errors.index(min(errors))]
            result[condition] = {"tuned": tuned, "sets": {}}
            for corpus in sets:
                turns = self._turns(corpus, posteriors[corpus], condition, tuned)
                write_text(folder / condition / f"{corpus}.rttm", format_rttms(turns))
                files = self.score(corpus, turns).files
                result[condition]["sets"][corpus] = {name: score._asdict() for name, score in files.items()}
        write_json(folder / SCORES_FILE, result)


def score(experiment: Experiment) -> list[Work]:
    scorer = Scorer(experiment)
    products = {cell: scorer.product(cell) for cell in experiment.config.cells()}
    return [Work(product, [product.part(0, partial(scorer.run, cell))]) for cell, product in products.items()]
