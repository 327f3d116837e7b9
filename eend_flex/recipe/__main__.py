"""What `run.sh` calls. ``run`` takes a step through ``plan``, then ``work`` in jobs, then ``finish``."""

import argparse
import faulthandler
import os
import sys
from pathlib import Path

from eend_flex.errors import run_command
from eend_flex.hardware.host import collect_garbage_rarely, cores
from eend_flex.recipe import configure
from eend_flex.recipe.machinery.driver import Driver
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.machinery.steps import STEPS, Step, finish, unused_steps
from eend_flex.recipe.stage0_prepare import check_corpora, fingerprint_sources


def _step(options: argparse.Namespace) -> Step:
    return Step(options.experiment, options.step)


def _locate(options: argparse.Namespace) -> None:
    print(configure.locate(options))


def _configure(options: argparse.Namespace) -> None:
    experiment = configure.configure(options)
    fingerprint_sources(experiment, options.stage)
    experiment.save()
    print(*unused_steps(experiment.config))


def _check(options: argparse.Namespace) -> None:
    from eend_flex.recipe.stage0_download import fetch_corpora

    experiment = Experiment.load(options.experiment)
    if fetch_corpora(experiment):
        fingerprint_sources(experiment)
        experiment.save()
    check_corpora(experiment)


def _probe(options: argparse.Namespace) -> None:
    """Run a kernel on that many GPUs. With none, only see that torch is built for them."""
    from eend_flex.recipe.machinery import gpus

    gpus.check_build()
    gpus.check_gpus(options.gpus)


def _run(options: argparse.Namespace) -> int:
    return Driver(_step(options), options.launcher, options.nj or cores(), options.nproc, options.gpu).run()


def _plan(options: argparse.Namespace) -> None:
    step = _step(options)
    print(len(step.plan(step.works())))


def _work(options: argparse.Namespace) -> None:
    faulthandler.enable()  # a crash in a library leaves its place in the log
    if _step(options).uses_device:
        from eend_flex.recipe.machinery.gpus import take_device

        take_device(options.job, options.gpu)
    _step(options).work(options.job, options.jobs)


def _finish(options: argparse.Namespace) -> None:
    finish(_step(options).works())


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m eend_flex.recipe", description=__doc__)
    subparsers, commands = parser.add_subparsers(required=True), {}
    for action in (_locate, _configure, _check, _probe, _run, _plan, _work, _finish):
        command = commands[action] = subparsers.add_parser(action.__name__[1:])
        command.set_defaults(action=action)
        if action in (_locate, _configure):
            configure.add_options(command)
        elif action is not _probe:
            command.add_argument("experiment", type=Path)
        if action in (_run, _plan, _work, _finish):
            command.add_argument("step", choices=STEPS)
        if action in (_run, _work):
            command.add_argument("--gpu", action="store_true", help="never use the CPU in place of a GPU")
    commands[_probe].add_argument("gpus", type=int)
    commands[_run].add_argument("--nj", type=int, default=0, help="the most jobs; by default one for each core")
    commands[_run].add_argument("--nproc", type=int, default=1)
    commands[_run].add_argument("launcher", nargs="+")
    commands[_work].add_argument("job", type=int)
    commands[_work].add_argument("jobs", type=int)
    options = parser.parse_args()

    def run() -> int | None:
        configure.own_strategies(os.environ.get("EEND_FLEX_STRATEGIES", ""))
        return options.action(options)

    return run_command(run, "run.sh")


if __name__ == "__main__":
    collect_garbage_rarely()
    sys.exit(main())
