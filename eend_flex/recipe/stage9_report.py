"""Stage 9: tables, plots, and the model with its tuned settings."""

import csv
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from eend_flex.formats.audio import read_audio
from eend_flex.formats.turns import by_speaker, cropped
from eend_flex.networks.checkpoint import save_checkpoint
from eend_flex.networks.config import MODEL_FILE
from eend_flex.networks.loading import load_model
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.machinery.work import Work
from eend_flex.recipe.stage8_score import CONDITIONS, Scorer
from eend_flex.recipe.stage9_description import facts_of, model_title, origin_of, use_of
from eend_flex.recipe.stage9_gaps import online_gaps
from eend_flex.recipe.stage9_others import compared, rivals_of
from eend_flex.reports import curves, timelines
from eend_flex.reports.document import write_document
from eend_flex.reports.results import Outcome, Results, TestSet, Way
from eend_flex.scoring.corpus import collar_text, one_speaker
from eend_flex.settings import plain
from eend_flex.streaming.audio_chunks import spectra_of
from eend_flex.streaming.engine import Engine
from eend_flex.training.state import HISTORY_FILE

_PLOTTED_SECONDS = 150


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
    results.systems = {name: compared(experiment, name) for name in config.corpora_for("test") if config.compare}
    return results


def _plot_example(experiment: Experiment, scorer: Scorer, results: Results, folder: Path) -> None:
    """The first test set's recording of median DER, among those with several speakers."""
    corpus, sweep, cell = results.sets[0].name, scorer.sweep, experiment.config.default_cell()
    data, runner = sweep.sets[corpus], sweep.runner
    turns = data.turns or {}
    scores = dict(zip(sorted(turns), results.scores(results.default, corpus), strict=True))
    names = [name for name in scores if len(by_speaker(turns[name])) > 1] or list(scores)
    name = sorted(names, key=lambda key: scores[key].der)[len(names) // 2]
    rate = runner.features.sample_rate
    samples = read_audio(data.audio[name], rate)[: _PLOTTED_SECONDS * rate]
    shown = [(0, len(samples) / rate)]
    reference = cropped(turns[name], shown)
    output = cropped(scorer.stored_turns(cell, corpus).get(name, []), shown)
    timelines.plot_turns(folder / "timeline", output, shown[0][1], f"{name}: DER {scores[name].der:.1f} %", reference)

    decodings = [sweep.decoding(cell._replace(strategy=s, buffer=results.buffers[0])) for s in results.strategies]
    engine, kept = Engine(runner, decodings), defaultdict(list)
    for _ in engine.steps(engine.chunker(spectra_of([samples], rate, runner)).chunks(finished=True), finished=True):
        for strategy, buffer in zip(results.strategies, engine.buffers, strict=True):
            kept[strategy].append(np.array([buffer.heard, *buffer.positions]) * runner.features.frame_seconds)
    timelines.plot_kept_frames(folder / "kept_frames", kept, reference, f"{name}, {results.buffers[0]:g} s buffer")


def _report(experiment: Experiment) -> None:
    config, scorer, folder = experiment.config, Scorer(experiment), experiment.folder / "results"
    results, plots = _gather(experiment, scorer), folder / "plots"
    results.rivals, rival_facts = rivals_of(experiment, scorer)
    histories = {}
    for phase in config.phases():
        with (experiment.phase(phase).folder / HISTORY_FILE).open() as file:
            histories[phase] = list(csv.DictReader(file))
    curves.plot_der_against_buffer(plots / "der_by_buffer", results)
    curves.plot_der_against_chunk(plots / "der_by_chunk", results)
    curves.plot_der_against_latency(plots / "der_by_latency", results)
    if histories:
        curves.plot_training(plots / "training", histories)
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
