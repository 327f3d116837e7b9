"""Stages 3 to 5: the training phases."""

import os
from contextlib import nullcontext
from functools import partial

import numpy as np

from eend_flex.errors import InputError
from eend_flex.extras import require
from eend_flex.features.config import FeatureConfig
from eend_flex.formats.bank import Bank
from eend_flex.networks.config import MODEL_FILE
from eend_flex.recipe.config import CLUSTERING_PHASES
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.machinery.jobs import accept_pause, pause_is_asked
from eend_flex.recipe.machinery.work import Part, Work
from eend_flex.simulation.plan import LENGTHS_FILE, PLAN_FILE, Plan
from eend_flex.training.chunks import Chunks, Examples, Recorded, Simulated, Source


def _examples(experiment: Experiment, phase: str, part: str, features: FeatureConfig) -> Examples | None:
    settings = experiment.config.phases()[phase]
    if phase in CLUSTERING_PHASES:
        from eend_flex.training.stored import StoredChunks

        product = experiment.stored if phase == "voices" else partial(experiment.front_end_store, phase=phase)
        stores = [product(name, part).require().folder for name in settings.sets_for(part)]
        return StoredChunks(stores, features, settings, stored_frames=phase != "voices")
    folders = [experiment.plan(name, part).folder for name in settings.sets_for(part)]
    sources: list[Source] = [Simulated(Plan.load(f / PLAN_FILE), np.load(f / LENGTHS_FILE)) for f in folders]
    if (phase, part) == ("adapt", "train"):
        from eend_flex.training.loop import check_usable

        data = experiment.data(name := experiment.config.banked("dev")[0])
        sources.append(Recorded(Bank(experiment.bank("dev").folder), data.turns or {}, data.uem))
        # On its own, as simulated sets beside it would hide that nothing is adapted to.
        check_usable(Chunks(sources[-1:], features, settings), f"{experiment.corpus(name).folder}: the development set")
    return Chunks(sources, features, settings) if sources else None


def _train(experiment: Experiment, phase: str) -> None:
    require("torch", "training")  # only here, so that the steps that look at stamps start without it
    import torch

    from eend_flex.networks.loading import load_model
    from eend_flex.training.loop import processes, train
    from eend_flex.training.warm_start import warm_started

    config, settings, start = experiment.config, experiment.config.phases()[phase], experiment.model_before(phase)
    torch.manual_seed(settings.seed)
    keeps_shape = start and phase not in CLUSTERING_PHASES
    origin = experiment.start_model() if phase == "attractors" else None
    shape = config.model_settings(phase)
    network = load_model(start) if keeps_shape else warm_started(shape, start, origin, settings.frozen)
    features = network.config.features
    if features.sample_rate != config.features.sample_rate:
        raise InputError(f"{start}: works at {features.sample_rate} Hz; set features.sample_rate to that")
    chunks, valid = (_examples(experiment, phase, part, features) for part in ("train", "valid"))
    assert chunks is not None
    product, writes = experiment.phase(phase), os.environ.get("RANK", "0") == "0"
    with product.held() if writes else nullcontext(), processes():
        if not train(network, chunks, valid, settings, product.folder, config.runtime, pause_is_asked):
            accept_pause()


def phase_work(experiment: Experiment, phase: str) -> list[Work]:
    if phase not in experiment.config.phases():
        return []
    product = experiment.phase(phase)
    return [Work(product, [Part((product.folder / MODEL_FILE).exists, partial(_train, experiment, phase))])]
