"""The steps of the stages. Each is ``plan`` once, then ``work`` in any number of jobs, then ``finish`` once."""

import importlib
import json
from pathlib import Path
from typing import NamedTuple

from eend_flex.formats.files import write_json
from eend_flex.progress import progress
from eend_flex.recipe.config import CLUSTERING_PHASES, PHASES, RecipeConfig
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.machinery.jobs import accept_pause, pause_is_asked
from eend_flex.recipe.machinery.work import Work

# A step's module, function and arguments. Modules load on demand, as most steps need no torch.
STEPS: dict[str, tuple] = {
    "prepare": ("stage0_prepare", "prepare"),
    "vad": ("stage1_vad", "find_speech"),
    "split": ("stage1_split", "split"),
    "embed": ("stage1_embed", "embed"),
    "simulate": ("stage2_simulate", "simulate"),
    "dump_mixtures": ("stage2and4_dump", "dump_mixtures"),
    "voices": ("stage3to5_train", "phase_work", "voices"),
    "two_speakers": ("stage3to5_train", "phase_work", "two_speakers"),
    "multi_speaker": ("stage3to5_train", "phase_work", "multi_speaker"),
    "robust": ("stage3to5_train", "phase_work", "robust"),
    "dump_refiner_inputs": ("stage2and4_dump", "dump_refiner_inputs"),
    "repooling": ("stage3to5_train", "phase_work", "repooling"),
    "dump_counter_inputs": ("stage2and4_dump", "dump_counter_inputs"),
    "counter": ("stage3to5_train", "phase_work", "counter"),
    "dump_front_end": ("stage2and4_dump", "dump_front_end"),
    "attractors": ("stage3to5_train", "phase_work", "attractors"),
    "adapt": ("stage3to5_train", "phase_work", "adapt"),
    "offline": ("stage6to7_infer", "infer", False),
    "online": ("stage6to7_infer", "infer", True),
    "score": ("stage8_score", "score"),
    "report": ("stage9_report", "report"),
}


def unused_steps(config: RecipeConfig) -> list[str]:
    """Steps that can have no work under these settings, so that `run.sh` need not start them."""
    phases, sets = config.phases(), config.simulated_sets()
    used = {name: name in phases for name in PHASES} | {
        "split": bool(sets),
        "embed": any(settings.casting for settings in sets.values()),
        "simulate": bool(sets),
        "dump_mixtures": any(name in phases for name in CLUSTERING_PHASES),
        "dump_refiner_inputs": "repooling" in phases,
        "dump_counter_inputs": "counter" in phases,
        "dump_front_end": "attractors" in phases,
    }
    return [name for name in STEPS if not used.get(name, True)]


class Step(NamedTuple):
    folder: Path  # of the experiment
    name: str

    @property
    def log(self) -> Path:
        """What the names of the step's logs start with."""
        return self.folder / "log" / self.name

    @property
    def uses_device(self) -> bool:
        return STEPS[self.name][0] in ("stage3to5_train", "stage6to7_infer")

    def works(self) -> list[Work]:
        module, function, *arguments = STEPS[self.name]
        make = getattr(importlib.import_module(f"eend_flex.recipe.{module}"), function)
        return make(Experiment.load(self.folder), *arguments)

    def plan(self, works: list[Work]) -> list[tuple[int, int]]:
        """List the parts that are still to do, by the number of their work and their own."""
        to_do = []
        for index, work in enumerate(works):
            if work.product:
                work.product.open()
            if not work.is_done():
                to_do += [(index, number) for number, part in enumerate(work.parts) if not part.is_done()]
        write_json(self.log.with_suffix(".todo.json"), to_do)
        return to_do

    def work(self, job: int, jobs: int) -> None:
        """Do one job's share. A requeued job starts from the top, so it skips what is done."""
        works, mine = self.works(), json.loads(self.log.with_suffix(".todo.json").read_bytes())[job - 1 :: jobs]
        parts = [part for index, number in mine if not (part := works[index].parts[number]).is_done()]
        for count, part in enumerate(progress(parts, f"{self.name}, job {job} of {jobs}") if parts[1:] else parts):
            if count and pause_is_asked():  # never before the first, so that even a short time limit gets somewhere
                return accept_pause()
            part.run()


def finish(works: list[Work]) -> None:
    for work in (work for work in works if not work.is_done()):
        work.finish()
        if work.product:
            work.product.close()
