"""Stages 3 to 5: the training phases."""

from functools import partial

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.bank import Bank
from eend_flex.networks.config import MODEL_FILE
from eend_flex.recipe.experiment import Experiment
from eend_flex.recipe.work import Part, Work
from eend_flex.simulation.plan import LENGTHS_FILE, PLAN_FILE, Plan
from eend_flex.training.chunks import Chunks, Recorded, Simulated, Source


def _sources(experiment: Experiment, phase: str, part: str) -> list[Source]:
    folders = [experiment.plan(name, part).folder for name in experiment.config.phases()[phase].sets]
    sources: list[Source] = [Simulated(Plan.load(f / PLAN_FILE), np.load(f / LENGTHS_FILE)) for f in folders]
    if (phase, part) == ("adapt", "train"):
        data = experiment.data(experiment.config.corpora_for("dev")[0])
        sources.append(Recorded(Bank(experiment.bank("dev").folder), data.turns or {}, data.uem))
    return sources


def _train(experiment: Experiment, phase: str) -> None:
    # Here, so that the steps that only look at stamps start without torch.
    import torch

    from eend_flex.networks.checkpoint import build_network
    from eend_flex.networks.loading import load_model
    from eend_flex.training.loop import processes, train

    config, settings, start = experiment.config, experiment.config.phases()[phase], experiment.model_before(phase)
    torch.manual_seed(settings.seed)
    network = load_model(start) if start else build_network(config.model_settings())
    features = network.config.features
    if features.sample_rate != config.features.sample_rate:
        raise InputError(f"{start}: works at {features.sample_rate} Hz; set features.sample_rate to that")
    chunks, held_out = (
        Chunks(_sources(experiment, phase, "train"), features, settings),
        _sources(experiment, phase, "valid"),
    )
    valid = Chunks(held_out, features, settings) if held_out else None
    with processes():
        train(network, chunks, valid, settings, experiment.phase(phase).folder, config.runtime)


def phase_work(experiment: Experiment, phase: str) -> list[Work]:
    if phase not in experiment.config.phases():
        return []
    product = experiment.phase(phase)
    return [Work(product, [Part((product.folder / MODEL_FILE).exists, partial(_train, experiment, phase))])]
