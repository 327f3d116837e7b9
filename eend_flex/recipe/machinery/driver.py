"""One step from start to end, on the machine of `run.sh`: hold its folders, launch its jobs, and finish it."""

import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.files import replacing
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.machinery.jobs import locked
from eend_flex.recipe.machinery.steps import Step, finish
from eend_flex.recipe.machinery.work import Product

log = logging.getLogger(__name__)

_LAST_SHARED_STAGE = 4
_PATIENCE = 90.0  # seconds; by default, NFS may hide another machine's new file for 60
_TORCHRUN = ["-m", "torch.distributed.run", "--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0"]


@dataclass
class Driver:
    step: Step
    launcher: list[str]  # from cmd.sh
    most_jobs: int
    processes: int = 1  # of each job
    gpu: bool = False

    def run(self) -> int:
        """Returns the exit status. Experiments with one ``base`` take turns at writing to it."""
        base = Experiment.load(self.step.folder).base
        products = [work.product for work in self.step.works() if work.product and not work.is_done()]
        if not any(p.stage <= _LAST_SHARED_STAGE and p.folder.is_relative_to(base) for p in products):
            return self._run()
        with locked(base / ".shared.lock", f"{base}: waiting for the other experiment that writes here."):
            return self._wait_for_last_writer(base / ".shared.writer") or self._run()

    def _wait_for_last_writer(self, note: Path) -> int:
        """Its run may have ended, and so lost the lock, while its Slurm jobs go on."""
        last = Path(os.fsdecode(note.read_bytes())) if note.exists() else self.step.log
        for record in sorted(last.parent.glob("*.job")) if last.parent != self.step.log.parent else ():
            if record.name.startswith(f"{last.name}.") and (status := self._launch("--outwait", record)):
                return status
        with replacing(note) as scratch:
            scratch.write_bytes(bytes(self.step.log.absolute()))
        return 0

    def _run(self) -> int:
        step = self.step
        to_do = step.plan(step.works())
        if jobs := min(len(to_do), self.most_jobs):
            torchrun = [*_TORCHRUN, "--local-addr=127.0.0.1", f"--nproc-per-node={self.processes}"]
            command = [*torchrun * (self.processes > 1), *self._module("work"), "JOB", jobs, *["--gpu"] * self.gpu]
            if status := self._launch("--jobs", jobs, "--log", step.log, "--", sys.executable, *command):
                return status
        works = step.works()
        for index, number in to_do:
            if product := works[index].product:
                self._await(works[index].parts[number].is_done, product)
        if any(work.finish_in_job and not work.is_done() for work in works):
            name = f"{step.log}.finish"
            if status := self._launch("--jobs", 1, "--log", name, "--", sys.executable, *self._module("finish")):
                return status
            for product in filter(None, (work.product for work in works)):
                self._await(product.is_done, product)
        else:
            finish(works)
        return 0

    def _module(self, action: str) -> list[object]:
        return ["-m", "eend_flex.recipe", action, self.step.folder, self.step.name]

    def _launch(self, *arguments: object) -> int:
        """Ctrl-C reaches the launcher too, which then needs time to stop the jobs. It inherits the locks."""
        with subprocess.Popen([*self.launcher, *map(str, arguments)], close_fds=False) as process:
            earlier = signal.signal(signal.SIGINT, signal.SIG_IGN)
            status = process.wait()
            signal.signal(signal.SIGINT, earlier)
        return status if status >= 0 else 128 - status

    def _await(self, is_done: Callable[[], bool], product: Product) -> None:
        """A job's success is not enough: its result has to be seen from here."""
        if is_done():
            return
        log.info("%s: waiting up to %.0f s for the file system to show the jobs' results", product.folder, _PATIENCE)
        deadline = time.monotonic() + _PATIENCE
        while not is_done():
            if time.monotonic() > deadline:
                raise InputError(f"{product.folder}: the jobs ended well but left no result; see {self.step.log}.*.log")
            time.sleep(1)
