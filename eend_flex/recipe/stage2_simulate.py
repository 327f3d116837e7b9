"""Stage 2: a seeded plan for each set, with the length of each of its mixtures."""

import logging
from functools import cached_property, partial

import numpy as np

from eend_flex.formats.bank import Bank
from eend_flex.formats.datadir import write_data
from eend_flex.formats.files import replacing, write_text
from eend_flex.formats.kaldi import read_table
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.machinery.work import Product, Work
from eend_flex.reports.table import Entry, Figure, Table
from eend_flex.simulation.casting import VoiceTable
from eend_flex.simulation.plan import LENGTHS_FILE, PLAN_FILE, Plan, render_audio, rendered_data
from eend_flex.simulation.timelines import LITTLE_SPEECH, SHORT_TURN, Timelines, TurnTakingStatistics

log = logging.getLogger(__name__)

_PLANNED_A_PART = 5000
_RENDERED_A_PART = 100
_COMPARED = 500  # mixtures


def _turn_taking(plan: Plan, timelines: Timelines) -> Table:
    mixtures = (plan.layout(index).turns() for index in range(min(len(plan), _COMPARED)))
    rows: list[list[Entry]] = [
        [name, *map(Figure, TurnTakingStatistics.of(windows))]
        for name, windows in (("references", timelines.windows()), (plan.name, mixtures))
    ]
    header = ["Set", "Speakers", "Median turn (s)", f"Speakers with under {LITTLE_SPEECH:g} s (%)"]
    header += [f"Turns under {SHORT_TURN:g} s inside another's (%)", "Speech that is overlapped (%)"]
    return Table("turn_taking", f"Turn-taking in windows of {plan.config.conversation.duration:g} s.", header, rows)


class _SetMaker:
    def __init__(self, experiment: Experiment, name: str, part: str) -> None:
        self._experiment, self._product = experiment, experiment.plan(name, part)
        settings = experiment.config.simulation.sets[name]
        self._speakers = experiment.split().folder / ("valid" if settings.held_out else part) / "spk2utt"
        self._settings = settings if part == "train" else settings.model_copy(update={"count": settings.valid_count})

    @cached_property
    def _plan(self) -> Plan:
        experiment = self._experiment
        speakers = list(read_table(self._speakers, lambda row: None))
        noises, rooms, pauses, music, sounds = (
            Bank(experiment.bank(role).folder) if role in self._product.inputs else None
            for role in ("noise", "rooms", "pauses", "music", "sounds")
        )
        speech, name = Bank(experiment.bank("speech").folder), self._product.folder.name
        voices = VoiceTable(experiment.voices().folder) if self._settings.casting else None
        keys, duration = self._settings.references, self._settings.conversation.duration
        timelines = Timelines(experiment.references(keys), duration) if keys else None
        return Plan(name, self._settings, speakers, speech, noises, rooms, pauses, music, sounds, voices, timelines)

    def _blocks(self, size: int) -> list[range]:
        return [range(start, min(start + size, self._settings.count)) for start in range(0, self._settings.count, size)]

    def planning(self) -> Work:
        blocks = enumerate(self._blocks(_PLANNED_A_PART))
        parts = [self._product.part(number, partial(self._measure, number, block)) for number, block in blocks]
        return Work(self._product, parts, self._finish)

    def _measure(self, number: int, block: range) -> None:
        with replacing(self._product.folder / ".parts" / f"{number}.npy") as scratch:
            np.save(scratch, self._plan.lengths(block))

    def _finish(self) -> None:
        folder, count = self._product.folder, len(self._blocks(_PLANNED_A_PART))
        lengths = np.concatenate([np.load(folder / ".parts" / f"{number}.npy") for number in range(count)])
        with replacing(folder / LENGTHS_FILE) as scratch:
            np.save(scratch, lengths)
        self._plan.save(folder / PLAN_FILE)
        log.info("%s: %d mixtures, %.1f h", folder.name, len(lengths), lengths.sum() / self._plan.speech.rate / 3600)
        if self._plan.timelines:
            write_text(folder / "turn_taking.md", table := _turn_taking(self._plan, self._plan.timelines).markdown())
            log.info("%s", table)

    def rendering(self) -> Work:
        folder = self._product.folder.with_name(f"{self._product.folder.name}_rendered")
        product = Product(2, folder, {"plan": self._product.key, "location": folder})
        parts = [
            product.part(number, partial(lambda indices: render_audio(self._plan, indices, folder), block))
            for number, block in enumerate(self._blocks(_RENDERED_A_PART))
        ]
        return Work(product, parts, lambda: write_data(folder, rendered_data(self._plan, folder)))


def simulate(experiment: Experiment) -> list[Work]:
    works = []
    for name in experiment.config.simulated_sets():
        for part in ("train", "valid"):
            maker = _SetMaker(experiment, name, part)
            works.append(maker.planning())
            if experiment.config.simulation.render in ("all", part):
                works.append(maker.rendering())
    return works
