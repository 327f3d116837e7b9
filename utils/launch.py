"""Run a command as numbered jobs, on this machine or as a Slurm job array, and wait for them.

    launch.py [--slurm] [--sbatch=OPTION ...] --jobs N --log PREFIX -- COMMAND ...
    launch.py --attach PREFIX.job

An argument that is exactly JOB becomes the job's number, from 1. No argument passes through a shell unquoted.
Job n logs to PREFIX.n.log, and the log of one running job is shown as it grows. If any job fails, the end of
its log is shown and the exit status is 1.

Ctrl-C cancels the jobs. Whatever else ends the launcher leaves Slurm jobs running, recorded in PREFIX.job, and the
next launcher with that PREFIX attaches to them.
"""

import argparse
import contextlib
import re
import shlex
import sys
import textwrap
import time
from collections.abc import Iterator
from pathlib import Path

from local_jobs import LocalJobs
from slurm_jobs import SlurmJobs

from eend_flex.errors import InputError, run_command, stopping_on_signals
from eend_flex.hardware.host import cores

TAIL_LINES = 20
NOTE = "# "  # starts the launcher's own lines in a log
_ERROR = re.compile(r"(error|Error|Exception): \S")


def log_paths(prefix: Path, count: int) -> dict[int, Path]:
    return {job: Path(f"{prefix}.{job}.log") for job in range(1, count + 1)}


def _lines(log: Path, position: int = 0) -> list[bytes]:
    try:
        with log.open("rb") as file:
            file.seek(position)
            return list(file)
    except OSError:  # a shared file system's hiccup is no reason to leave the jobs
        return []


def wait(jobs: LocalJobs | SlurmJobs, logs: dict[int, Path]) -> dict[int, str]:
    followed, position = 1, sum(map(len, _lines(logs[1])[:-TAIL_LINES]))
    while True:
        ended = jobs.poll()
        lines = [line for line in _lines(logs[followed], position) if line.endswith(b"\n")]
        position += sum(map(len, lines))
        if not ended.get(followed):  # a failure is shown once, at the end
            shown = [line for line in lines if not line.startswith(NOTE.encode())]
            sys.stderr.buffer.write(b"".join(shown))
            sys.stderr.flush()
        if len(ended) == len(logs):
            return ended
        if followed in ended:
            followed = min(logs.keys() - ended.keys())
            position = sum(map(len, _lines(logs[followed])))
        time.sleep(jobs.INTERVAL)


def excerpt(log: Path) -> list[str]:
    """The end of the last start's output, after any errors that torchrun's long report has pushed out of it."""
    text = b"".join(_lines(log)).decode(errors="replace").rpartition(f"\n{NOTE}started ")[2]
    lines = [line for line in text.splitlines()[1:] if not line.startswith(NOTE)]
    errors = list(dict.fromkeys(filter(_ERROR.search, lines[:-TAIL_LINES])))[:3]
    return [*errors, *["..."] * bool(errors), *lines[-TAIL_LINES:]]


def report(failures: dict[int, str], logs: dict[int, Path]) -> int:
    for job, how in failures.items():
        with contextlib.suppress(OSError), logs[job].open("a") as log:
            log.write(f"{NOTE}{time.ctime()}: {how or 'ended with status 0'}\n")
    if failed := sorted(job for job, how in failures.items() if how):
        job = failed[0]
        heading = f"{len(failed)} of {len(logs)} jobs failed. Job {job} {failures[job]}. The end of {logs[job]}:"
        print(heading, *excerpt(logs[job]), sep="\n  ", file=sys.stderr)
    return int(bool(failed))


@contextlib.contextmanager
def owning(jobs: LocalJobs | SlurmJobs) -> Iterator[None]:
    """Decide what becomes of the jobs if the block is cut short."""
    try:
        yield
    except (KeyboardInterrupt, OSError) as error:
        if isinstance(jobs, LocalJobs) or type(error) is KeyboardInterrupt:  # other signals raise a subclass
            jobs.cancel()
        else:
            with contextlib.suppress(OSError):  # the terminal may be gone
                advice = f"run the same command to attach to it, or stop it with: scancel {jobs.id}"
                print(f"Slurm job {jobs.id} goes on; {advice}", file=sys.stderr)
        raise


def see_through(jobs: SlurmJobs, announcement: str = "") -> int:
    """The jobs are announced only once they are owned, so that a signal in answer to that is always heeded."""
    logs = log_paths(jobs.prefix, jobs.count)
    with owning(jobs):
        if announcement:
            print(announcement, file=sys.stderr)
        failures = wait(jobs, logs)
    status = report(failures, logs)
    jobs.record.unlink(missing_ok=True)
    return status


def attach(jobs: SlurmJobs) -> int | None:
    """Wait for an earlier launcher's jobs. Those that had ended already give no status: they are history."""
    if jobs.is_live():
        return see_through(jobs, f"attaching to Slurm job {jobs.id} ({jobs.record}); Ctrl-C cancels it")
    if not jobs.id:
        jobs.record.unlink(missing_ok=True)
    elif see_through(jobs):
        print(f"That was Slurm job {jobs.id}, of an earlier run. Going on with what is left.", file=sys.stderr)
    return None


def outwait(jobs: SlurmJobs) -> None:
    """Wait for jobs that are someone else's to cancel and to report."""
    if jobs.is_live():
        print(f"waiting for Slurm job {jobs.id} of another experiment ({jobs.record})", file=sys.stderr)
    wait(jobs, log_paths(jobs.prefix, jobs.count))


def launch(options: argparse.Namespace) -> int:
    prefix = options.log.absolute()
    prefix.parent.mkdir(parents=True, exist_ok=True)
    if (record := Path(f"{prefix}.job")).exists():
        earlier = SlurmJobs(record)
        status = attach(earlier)
        if status or (status == 0 and (earlier.command, earlier.count) == (options.command, options.jobs)):
            return status
    logs = log_paths(prefix, options.jobs)
    for log in logs.values():
        if log.exists():
            log.replace(log.with_suffix(".previous"))
        log.write_text(textwrap.indent(f"{shlex.join(options.command)}\nstarted {time.ctime()}\n", NOTE, bool))
    if options.slurm:
        array = SlurmJobs.submit(options.command, prefix, options.jobs, options.sbatch, options.warning)
        return see_through(array, f"submitted Slurm job array {array.id} with {array.count} tasks")
    jobs = LocalJobs(options.command, logs, options.at_once)
    with owning(jobs):
        failures = wait(jobs, logs)
    return report(failures, logs)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--slurm", action="store_true")
    parser.add_argument("--sbatch", action="append", default=[], help="an option for sbatch")
    parser.add_argument("--warning", type=int, default=300, help="seconds before the time limit to ask for a pause")
    parser.add_argument("--at-once", type=int, default=cores(), help="local jobs at a time")
    parser.add_argument("--attach", type=Path, metavar="RECORD", help="take over recorded Slurm jobs")
    parser.add_argument("--outwait", type=Path, metavar="RECORD", help="only wait until they have ended")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--log", type=Path)
    parser.add_argument("command", nargs="*")
    options = parser.parse_args()

    def act() -> int | None:
        with stopping_on_signals():
            if record := options.attach or options.outwait:
                return (attach if options.attach else outwait)(SlurmJobs(record.absolute()))
            if options.jobs is None or not (options.log and options.command):
                raise InputError("--jobs, --log and a command are needed")
            if min(options.jobs, options.at_once) < 1:
                raise InputError("--jobs and --at-once must be at least 1")
            return launch(options)

    return run_command(act, "launch.py")


if __name__ == "__main__":
    sys.exit(main())
