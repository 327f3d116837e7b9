"""Run a command as numbered jobs, on this machine or as a Slurm job array, and wait for them.

    launch.py [--slurm] [--sbatch=OPTION ...] --jobs N --log PREFIX -- COMMAND ...

An argument that is exactly JOB becomes the job's number, from 1. No argument passes through a shell unquoted.
Job n logs to PREFIX.n.log, and the log of one running job is shown as it grows. If any job fails, the end of
its log is shown and the exit status is 1.
"""

import argparse
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

TAIL_LINES = 20
NOTE = "# "  # starts the launcher's own lines in a log


class LocalJobs:
    def __init__(self, command: list[str], logs: dict[int, Path], at_once: int) -> None:
        self._command, self._logs, self._at_once = command, logs, at_once
        self._started: dict[int, subprocess.Popen] = {}

    def poll(self) -> dict[int, int]:
        """Start what may start, and return the exit status of each job that has ended."""
        ended = {job: status for job, process in self._started.items() if (status := process.poll()) is not None}
        for job in list(self._logs)[len(self._started) : len(ended) + self._at_once]:
            with self._logs[job].open("ab") as log:
                command = [str(job) if word == "JOB" else word for word in self._command]
                self._started[job] = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        return ended

    def cancel(self) -> None:
        for process in self._started.values():
            process.terminate()
        for process in self._started.values():
            process.wait()


class SlurmJobs:
    """Each task leaves its exit status in a file. One that leaves the queue without doing so was killed."""

    QUEUE_INTERVAL = 5.0

    def __init__(self, command: list[str], logs: dict[int, Path], prefix: Path, options: list[str]) -> None:
        self._statuses = {job: log.with_suffix(".status") for job, log in logs.items()}
        for path in self._statuses.values():
            path.unlink(missing_ok=True)
        number = '"$SLURM_ARRAY_TASK_ID"'
        stem = f"{shlex.quote(str(prefix))}.{number}"
        words = " ".join(number if word == "JOB" else shlex.quote(word) for word in command)
        script = f"#!/bin/bash\n{words} </dev/null\ncode=$?\necho $code >{stem}.status\nexit $code\n"
        output = str(prefix).replace("%", "%%") + ".%a.log"  # so Slurm's own word on a kill is in the log too
        submit = ["sbatch", "--parsable", f"--array=1-{len(logs)}", f"--job-name={prefix.name}", "--open-mode=append"]
        reply = subprocess.run([*submit, f"--output={output}", *options], input=script, text=True, capture_output=True)
        if reply.returncode:
            raise OSError(f"sbatch refused the job: {reply.stderr.strip()}")
        self._id = reply.stdout.strip().split(";")[0]
        self._asked, self._absences = time.monotonic(), 0
        print(f"submitted Slurm job array {self._id} with {len(logs)} tasks", file=sys.stderr)

    def poll(self) -> dict[int, int]:
        if time.monotonic() - self._asked > self.QUEUE_INTERVAL:
            self._asked = time.monotonic()
            reply = subprocess.run(["squeue", "--noheader", f"--jobs={self._id}"], text=True, capture_output=True)
            gone = "Invalid job id" in reply.stderr or (reply.returncode == 0 and not reply.stdout.strip())
            self._absences = self._absences + 1 if gone else 0
        texts = {job: path.read_text().strip() for job, path in self._statuses.items() if path.exists()}
        ended = {job: int(text) for job, text in texts.items() if text}
        # Waiting for several absences gives a shared file system time to show the files.
        return dict.fromkeys(self._statuses, -signal.SIGKILL) | ended if self._absences > 2 else ended

    def cancel(self) -> None:
        subprocess.run(["scancel", self._id])


def wait(jobs: LocalJobs | SlurmJobs, logs: dict[int, Path]) -> dict[int, int]:
    followed, position = 1, 0
    while True:
        ended = jobs.poll()
        with logs[followed].open("rb") as log:
            log.seek(position)
            lines = [line for line in log if line.endswith(b"\n")]
        position += sum(map(len, lines))
        if not ended.get(followed):  # a failure is shown once, at the end
            shown = [line for line in lines if not line.startswith(NOTE.encode())]
            sys.stderr.buffer.write(b"".join(shown))
            sys.stderr.flush()
        if len(ended) == len(logs):
            return ended
        if followed in ended:
            followed = min(logs.keys() - ended.keys())
            position = logs[followed].stat().st_size
        time.sleep(0.1)


def report(statuses: dict[int, int], logs: dict[int, Path]) -> int:
    for job, status in statuses.items():
        with logs[job].open("a") as log:
            log.write(f"{NOTE}ended {time.ctime()} with status {status}\n")
    failed = sorted(job for job, status in statuses.items() if status)
    if failed:
        status, path = statuses[failed[0]], logs[failed[0]]
        how = "was killed (out of memory or time, or cancelled)" if status < 0 else f"ended with status {status}"
        tail = [line for line in path.read_text(errors="replace").splitlines() if not line.startswith(NOTE)]
        heading = f"{len(failed)} of {len(logs)} jobs failed. Job {failed[0]} {how}. The end of {path}:"
        print(heading, *tail[-TAIL_LINES:], sep="\n  ", file=sys.stderr)
    return int(bool(failed))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--slurm", action="store_true")
    parser.add_argument("--sbatch", action="append", default=[], help="an option for sbatch")
    parser.add_argument("--at-once", type=int, default=os.cpu_count() or 1, help="local jobs at a time")
    parser.add_argument("--jobs", type=int, required=True)
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("command", nargs="+")
    options = parser.parse_args()
    if min(options.jobs, options.at_once) < 1:
        parser.error("--jobs and --at-once must be at least 1")
    prefix = options.log.absolute()
    prefix.parent.mkdir(parents=True, exist_ok=True)
    logs = {job: prefix.with_name(f"{prefix.name}.{job}.log") for job in range(1, options.jobs + 1)}
    for log in logs.values():
        if log.exists():
            log.replace(log.with_suffix(".previous"))
        log.write_text(f"{NOTE}{shlex.join(options.command)}\n{NOTE}started {time.ctime()}\n")

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    jobs: LocalJobs | SlurmJobs | None = None
    try:
        if options.slurm:
            jobs = SlurmJobs(options.command, logs, prefix, options.sbatch)
        else:
            jobs = LocalJobs(options.command, logs, options.at_once)
        return report(wait(jobs, logs), logs)
    except (OSError, KeyboardInterrupt) as error:
        if jobs:
            jobs.cancel()
        print(f"launch.py: {error}" if isinstance(error, OSError) else "interrupted", file=sys.stderr)
        return 1 if isinstance(error, OSError) else 130


if __name__ == "__main__":
    sys.exit(main())
