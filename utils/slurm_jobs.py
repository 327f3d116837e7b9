"""Numbered jobs as a Slurm job array. Its record, PREFIX.job, lets a later launcher take it over."""

import os
import re
import subprocess
import sys
import time
import uuid
from pathlib import Path
from typing import Any

from local_jobs import failure

from eend_flex.errors import InputError
from eend_flex.formats.files import write_json
from eend_flex.formats.versions import header, read_versioned_json

PATIENCE = 90.0  # seconds; by default, NFS may hide another machine's writes for 60
# Slurm's final states. Any other, known or not, means that the task may still run.
_ENDINGS = {
    "COMPLETED": "",
    "TIMEOUT": "reached its time limit before it could save; raise the time or the warning in cmd.sh",
    "OUT_OF_MEMORY": "ran out of memory; raise it in cmd.sh",
    "CANCELLED": "was cancelled",
    "FAILED": "was killed, or failed with no word of its status",
    "PREEMPTED": "was preempted",
    "NODE_FAIL": "lost its node",
    "BOOT_FAIL": "lost its node",
    "DEADLINE": "missed its deadline",
}


def _say(text: str) -> None:
    print(text, file=sys.stderr)


class SlurmJobs:
    """A task that leaves status 0 is done. Any other has ended only when Slurm says so, as it may be requeued."""

    INTERVAL = 0.5

    def __init__(self, record: Path) -> None:
        self.record, self.prefix = record, record.with_suffix("")
        self._facts: dict[str, Any] = read_versioned_json(record, "experiment")
        self.command: list[str] = self._facts["command"]
        self.count: int = self._facts["tasks"]
        self._ended: dict[int, str] = {}
        self._missing_since: dict[int, float] = {}
        self._said: set[str] = set()
        self._started = self._asked = time.monotonic()

    @property
    def id(self) -> str | None:
        return self._facts.get("id")

    @classmethod
    def submit(cls, command: list[str], prefix: Path, count: int, options: list[str], warning: int) -> "SlurmJobs":
        """The record comes first, so that a job whose id never arrives can be found by its name."""
        record, name = Path(f"{prefix}.job"), f"{prefix.name}-{uuid.uuid4().hex[:8]}"
        facts = header("experiment") | {"name": name, "tasks": count, "command": command}
        for job in range(1, count + 1):  # NFS remembers that a file is absent, but rereads one that is opened
            Path(f"{prefix}.{job}.status").write_text("")
        output = str(prefix).replace("%", "%%") + ".%a.log"  # so Slurm's own word on a kill is in the log too
        submit = ["sbatch", "--parsable", "--requeue", f"--signal=B:USR1@{warning}", f"--array=1-{count}"]
        submit += ["--open-mode=append", f"--output={output}", *options, f"--job-name={name}"]
        submit += [str(Path(__file__).with_name("slurm_task.sh")), str(prefix), *command]
        write_json(record, facts)
        try:
            reply = subprocess.run(submit, stdin=subprocess.DEVNULL, text=True, capture_output=True)
        except OSError:
            record.unlink()
            raise
        found = re.search(r"^(\d+)(?:;(\S+))?$", reply.stdout, re.MULTILINE)  # a site may add lines of its own
        if reply.returncode and "timed out" not in reply.stderr:
            record.unlink()
            raise InputError(f"sbatch refused the job: {reply.stderr.strip()}")
        if not found:
            raise InputError(f"sbatch gave no job id ({reply.stderr.strip()}); run again: it looks for the job first")
        write_json(record, facts | {"id": found[1], "cluster": found[2]})
        return cls(record)

    def _slurm(self, *command: str) -> subprocess.CompletedProcess:
        """Without the user's default filters, which could hide the job."""
        env = {key: value for key, value in os.environ.items() if not key.startswith(("SQUEUE_", "SCANCEL_"))}
        cluster = [f"--clusters={name}" for name in [self._facts.get("cluster")] if name]
        try:
            return subprocess.run([command[0], *cluster, *command[1:]], env=env, text=True, capture_output=True)
        except FileNotFoundError:
            raise InputError(
                f"{self.record}: no {command[0]} here to see to this job; if it has ended, delete the file"
            ) from None

    def _say_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            _say(text)

    def states(self) -> dict[int, str] | None:
        """Of the tasks that Slurm remembers, which it does for some minutes after their end. None is no answer."""
        self._asked, name = time.monotonic(), self._facts["name"]
        which = [f"--jobs={self.id}"] if self.id else ["--all", f"--name={name}"]
        reply = self._slurm("squeue", "--noheader", "--array", "--states=all", "--format=%F|%K|%T|%j|%r", *which)
        if "Invalid job id" in reply.stderr:
            return {}
        lines = [line.strip() for line in reply.stdout.splitlines() if line.strip() and not line.startswith("CLUSTER")]
        rows = [line.split("|", 4) for line in lines]
        if reply.returncode or any(len(row) != 5 for row in rows):
            self._say_once(f"squeue gives no usable answer; still trying: {(reply.stderr or reply.stdout).strip()}")
            return None
        states: dict[int, str] = {}
        for number, task, state, _, reason in (row for row in rows if row[3] == name):  # ids are used again
            self._facts["id"] = number
            states |= dict.fromkeys([int(task)] if task.isdecimal() else range(1, self.count + 1), state)
            if state == "PENDING" and reason != "None":
                self._say_once(f"Slurm job {number} is waiting: {reason}")
        return states

    def is_live(self) -> bool:
        """Whether a task runs or is going to. If none does, no file is worth waiting for."""
        states = self.states()
        if states is None or set(states.values()) - {*_ENDINGS, "COMPLETING"}:
            return True
        self._missing_since = {job: -float("inf") for job in range(1, self.count + 1)}
        self._asked = -float("inf")
        return False

    def _status(self, job: int) -> int | None:
        try:
            status = int(Path(f"{self.prefix}.{job}.status").read_text())
        except (OSError, ValueError):
            return None
        return 128 - status if status > 128 else status  # the shell's way to tell of a signal

    def poll(self) -> dict[int, str]:
        """The failure, or nothing, of each task that has ended."""
        statuses = {job: self._status(job) for job in range(1, self.count + 1) if job not in self._ended}
        self._ended |= {job: "" for job, status in statuses.items() if status == 0}
        now, open_jobs = time.monotonic(), statuses.keys() - self._ended.keys()
        interval = min(30, 1 + (now - self._started) / 10)  # the controller serves everyone
        if open_jobs and now - self._asked > interval and (states := self.states()) is not None:
            for job in open_jobs:
                if (outcome := self._outcome(job, states.get(job), now)) is not None:
                    self._ended[job] = outcome
        return dict(self._ended)

    def _outcome(self, job: int, state: str | None, now: float) -> str | None:
        if state and state not in _ENDINGS:
            self._missing_since.pop(job, None)
            return None
        status = self._status(job)
        if status is not None and (status == 0 or state in (None, "FAILED")):
            return failure(status)
        if state:
            return _ENDINGS[state]
        if now - self._missing_since.setdefault(job, now) > PATIENCE:
            return "was killed (out of memory or time, or cancelled)"
        return None

    def cancel(self) -> None:
        """The record stays, so that the next run waits until the tasks have really ended."""
        reply = self._slurm("scancel", f"--name={self._facts['name']}", *filter(None, [self.id]))
        _say(f"scancel failed: {reply.stderr.strip()}" if reply.returncode else f"cancelled Slurm job {self.id}")
