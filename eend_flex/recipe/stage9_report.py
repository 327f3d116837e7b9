"""Stage 9: tables, plots, and the model with its tuned settings."""

import csv
import logging
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.audio.reader import read_audio
from eend_flex.formats.text import listed, matched_ids
from eend_flex.formats.turn_inputs import read_turns
from eend_flex.formats.turns import by_speaker, cropped
from eend_flex.networks.config import MODEL_FILE
from eend_flex.networks.loading import load_model, save_checkpoint
from eend_flex.recipe.config import Cell, RecipeConfig
from eend_flex.recipe.machinery.experiment import CONFIG_FILE, Experiment
from eend_flex.recipe.machinery.work import Work
from eend_flex.recipe.stage8_score import CONDITIONS, Scorer
from eend_flex.recipe.stage9_description import facts_of, model_title, origin_of, use_of
from eend_flex.reports import timelines
from eend_flex.reports.comparison import Rival
from eend_flex.reports.document import write_document
from eend_flex.reports.gap import Gap, evicted_speakers, gap_of, pooled_gap
from eend_flex.reports.plots import (
    plot_der_against_buffer,
    plot_der_against_chunk,
    plot_der_against_latency,
    plot_training,
)
from eend_flex.reports.results import OFFLINE, Outcome, Results, Revised, System, TestSet, Way
from eend_flex.scoring.corpus import collar_text, one_speaker
from eend_flex.scoring.metrics import Score, pooled
from eend_flex.settings import plain
from eend_flex.streaming.chunking import spectra_of
from eend_flex.streaming.decisions import TurnMaker
from eend_flex.streaming.revision import replayed
from eend_flex.streaming.sweep import Cells, can_replay, held_frames
from eend_flex.training.state import HISTORY_FILE

log = logging.getLogger(__name__)


_PLOTTED_SECONDS = 150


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


def revised(config: RecipeConfig, scorer: Scorer, corpus: str, seconds: float) -> Revised:
    """Of the default cell under its tuned thresholds, pooled over the seeds."""
    by_seed, changed, speech = [], 0, 0
    for cell in (cell for cell in config.cells() if cell.way == config.default_cell().way):
        decoding, turns = scorer.sweep.decoding(cell).model_copy(update=scorer.outcomes(cell)[CONDITIONS[0]].tuned), {}
        for name in scorer.sweep.sets[corpus].audio:
            posteriors = scorer.sweep.read(corpus, name, cell)
            at_once, final = replayed(posteriors, decoding, seconds)
            turns[name] = TurnMaker(posteriors.frame_seconds).turns(final, 0, posteriors.duration)
            changed, speech = (
                changed + (at_once != final).any(axis=1).sum(),
                speech + (at_once | final).any(axis=1).sum(),
            )
        by_seed.append(scorer.score(corpus, turns).files.values())
    return Revised([pooled(same) for same in zip(*by_seed, strict=True)], 100 * changed / max(speech, 1))


def _revisions(config: RecipeConfig, scorer: Scorer, corpus: str) -> dict[float, Revised]:
    if any(scorer.sweep.without_hindsight(corpus, name, config.cells()) for name in scorer.sweep.sets[corpus].audio):
        log.warning(
            "warning: the cells of %s do not hold what revisions need; run from --stage 7 for that table", corpus
        )
        return {}
    return {seconds: revised(config, scorer, corpus, seconds) for seconds in sorted(config.sweep.revisions)}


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


def _gather(experiment: Experiment, scorer: Scorer) -> Results:
    config = experiment.config
    outcomes: dict[tuple[Way, str], list[Outcome]] = defaultdict(list)
    for cell in config.cells():
        for condition, outcome in scorer.outcomes(cell).items():
            outcomes[cell.way, condition].append(outcome)
    sets = []
    for name in config.corpora_for("test", "dev"):
        trivial = scorer.score(name, one_speaker(scorer.sweep.sets[name].turns or {}))
        is_dev = config.corpora[name].role == "dev"
        quoted = None if config.only_speakers else config.quoted.get(name)  # those figures are of the whole set
        story = origin_of(config, name), use_of(experiment, name)
        sets.append(TestSet(name, is_dev, list(trivial.files.values()), trivial.conventions, quoted, *story))
    sweep = config.sweep
    grid = list(sweep.strategies), sorted(sweep.buffer_sizes), sorted(sweep.chunk_sizes)
    results = Results(sets, *grid, config.default_cell().way, dict(outcomes))
    results.gaps = {test.name: online_gaps(config, scorer, test.name, results.gap_ways()) for test in sets}
    results.revisions = {test.name: _revisions(config, scorer, test.name) for test in sets}
    results.systems = {name: compared(experiment, name) for name in config.corpora_for("test") if config.compare}
    return results


def _plot_example(experiment: Experiment, scorer: Scorer, results: Results, folder: Path) -> None:
    """The first test set's recording of median DER, among those with several speakers."""
    corpus, sweep, cell = results.sets[0].name, scorer.sweep, experiment.config.default_cell()
    data, backend = sweep.sets[corpus], sweep.backend
    turns = data.turns or {}
    scores = dict(zip(sorted(turns), results.scores(results.default, corpus), strict=True))
    names = [name for name in scores if len(by_speaker(turns[name])) > 1] or list(scores)
    name = sorted(names, key=lambda key: scores[key].der)[len(names) // 2]
    rate = backend.features.sample_rate
    samples = read_audio(data.audio[name], rate)[: _PLOTTED_SECONDS * rate]
    shown = [(0, len(samples) / rate)]
    reference = cropped(turns[name], shown)
    output = cropped(scorer.stored_turns(cell, corpus).get(name, []), shown)
    timelines.plot_turns(folder / "timeline", output, shown[0][1], f"{name}: DER {scores[name].der:.1f} %", reference)

    decodings = [sweep.decoding(cell._replace(strategy=s, buffer=results.buffers[0])) for s in results.strategies]
    cells, kept = Cells(backend, decodings), defaultdict(list)
    for _ in cells.steps(spectra_of([samples], rate, backend)):
        for strategy, buffer in zip(results.strategies, (engine.buffer for engine in cells.engines), strict=True):
            kept[strategy].append(np.array([buffer.frames_seen, *buffer.positions]) * backend.features.frame_seconds)
    timelines.plot_kept_frames(folder / "kept_frames", kept, reference, f"{name}, {results.buffers[0]:g} s buffer")


def _report(experiment: Experiment) -> None:
    config, scorer, folder = experiment.config, Scorer(experiment), experiment.folder / "results"
    results, plots = _gather(experiment, scorer), folder / "plots"
    results.rivals, rival_facts = rivals_of(experiment, scorer)
    histories = {}
    for phase in config.phases():
        with (experiment.phase(phase).folder / HISTORY_FILE).open() as file:
            histories[phase] = list(csv.DictReader(file))
    plot_der_against_buffer(plots / "der_by_buffer", results)
    plot_der_against_chunk(plots / "der_by_chunk", results)
    plot_der_against_latency(plots / "der_by_latency", results)
    if histories:
        plot_training(plots / "training", histories)
    _plot_example(experiment, scorer, results, plots)

    network, outcome = load_model(experiment.final_model()), results.outcomes[results.default, CONDITIONS[0]][0]
    decoding = config.decoding.model_copy(update={"seed": outcome.seed, **outcome.tuned})
    speakers = config.trained_speakers or network.config.trained_speakers
    network.config = network.config.model_copy(update={"decoding": plain(decoding), "trained_speakers": speakers})
    save_checkpoint(experiment.folder / MODEL_FILE, network)

    context = f"Model: {model_title(config)}; {collar_text(config.scoring.collar)}."
    facts = facts_of(experiment, scorer.sweep, network, histories) | rival_facts
    print(write_document(folder, experiment.folder.name, config.note, facts, results, context, bool(histories)))
    print(f"All tables: {folder / 'RESULTS.md'}\nPlots:      {plots}\nModel:      {experiment.folder / MODEL_FILE}")


def report(experiment: Experiment) -> list[Work]:
    return [Work(None, finish=partial(_report, experiment))]
