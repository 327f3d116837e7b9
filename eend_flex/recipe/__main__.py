"""What `run.sh` calls. A step is ``plan`` once, then ``work`` in any number of jobs, then ``finish`` once."""

import argparse
import importlib
import json
import sys
from pathlib import Path

from eend_flex.errors import run_command
from eend_flex.formats.atomic import write_json
from eend_flex.progress import progress
from eend_flex.recipe import configure
from eend_flex.recipe.corpora import check_corpora, fingerprint_sources
from eend_flex.recipe.download import fetch
from eend_flex.recipe.experiment import Experiment
from eend_flex.recipe.work import Work

# A step's module, function and arguments. Modules load on demand, as most steps need no torch.
_STEPS: dict[str, tuple] = {
    "prepare": ("corpora", "prepare"),
    "decode": ("banks", "decode"),
    "split": ("banks", "split"),
    "listen": ("voices", "listen"),
    "simulate": ("simulate", "simulate"),
    "store": ("store", "store"),
    "voices": ("train", "phase_work", "voices"),
    "two_speakers": ("train", "phase_work", "two_speakers"),
    "multi_speaker": ("train", "phase_work", "multi_speaker"),
    "robust": ("train", "phase_work", "robust"),
    "describe": ("store", "describe"),
    "attractors": ("train", "phase_work", "attractors"),
    "adapt": ("train", "phase_work", "adapt"),
    "offline": ("infer", "infer", False),
    "online": ("infer", "infer", True),
    "score": ("score", "score"),
    "report": ("report", "report"),
}


def _works(options: argparse.Namespace) -> list[Work]:
    module, function, *arguments = _STEPS[options.step]
    step = getattr(importlib.import_module(f"eend_flex.recipe.{module}"), function)
    return step(Experiment.load(options.experiment), *arguments)


def _to_do_file(options: argparse.Namespace) -> Path:
    return options.experiment / "log" / f"{options.step}.todo.json"


def _locate(options: argparse.Namespace) -> None:
    print(configure.locate(options))


def _configure(options: argparse.Namespace) -> None:
    experiment = configure.configure(options)
    fingerprint_sources(experiment)
    experiment.save()


def _check(options: argparse.Namespace) -> None:
    experiment = Experiment.load(options.experiment)
    config = experiment.config
    used = {key for name in config.used_corpora() for key in config.corpora[name].paths}
    for key, archive in config.download.archives.items():
        if key in used:
            fetch(f"{config.download.mirror}/{archive}", Path(config.paths[key] or ""))
            fingerprint_sources(experiment)
            experiment.save()
    check_corpora(experiment)


def _plan(options: argparse.Namespace) -> None:
    """List the parts that are still to do, and print their number."""
    to_do = []
    for index, work in enumerate(_works(options)):
        if work.product:
            work.product.open()
        if not work.is_done():
            to_do += [(index, number) for number, part in enumerate(work.parts) if not part.is_done()]
    write_json(_to_do_file(options), to_do)
    print(len(to_do))


def _work(options: argparse.Namespace) -> None:
    works, mine = _works(options), json.loads(_to_do_file(options).read_bytes())[options.job - 1 :: options.jobs]
    for index, number in progress(mine, f"{options.step}, job {options.job} of {options.jobs}") if mine[1:] else mine:
        works[index].parts[number].run()


def _finish(options: argparse.Namespace) -> None:
    for work in (work for work in _works(options) if not work.is_done()):
        work.finish()
        if work.product:
            work.product.close()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m eend_flex.recipe", description=__doc__)
    commands = parser.add_subparsers(required=True)
    for action in (_locate, _configure, _check, _plan, _work, _finish):
        command = commands.add_parser(action.__name__[1:])
        command.set_defaults(action=action)
        if action in (_locate, _configure):
            configure.add_options(command)
            continue
        command.add_argument("experiment", type=Path)
        if action is not _check:
            command.add_argument("step", choices=_STEPS)
        if action is _work:
            command.add_argument("job", type=int)
            command.add_argument("jobs", type=int)
    options = parser.parse_args()
    return run_command(lambda: options.action(options), "run.sh")


if __name__ == "__main__":
    sys.exit(main())
