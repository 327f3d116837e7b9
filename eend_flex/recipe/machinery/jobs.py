"""How jobs give way to each other: locks on files, and pausing before a time limit."""

import contextlib
import fcntl
import logging
import os
from collections.abc import Iterator
from pathlib import Path

from eend_flex.errors import InputError

log = logging.getLogger(__name__)


_PAUSE_FILE = "LAUNCH_PAUSE_FILE"


@contextlib.contextmanager
def locked(path: Path, waiting: str | None) -> Iterator[None]:
    """If another process has the lock, say ``waiting`` and wait, or fail if there is nothing to say.

    The lock ends with the last process that has the file open, however that ends.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        os.set_inheritable(file.fileno(), True)  # so that a job which outlives its run keeps the lock
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if waiting is None:
                raise InputError(f"{path.parent}: another process writes here; if none does, delete {path}") from None
            log.info("%s", waiting)
            fcntl.flock(file, fcntl.LOCK_EX)
        except OSError:  # some cluster file systems have no locks
            pass
        yield


def pause_is_asked() -> bool:
    """By ``utils/slurm_task.sh``. A file and no signal, to reach torchrun's processes, and one that is starting."""
    return os.path.exists(os.environ.get(_PAUSE_FILE, ""))


def accept_pause() -> None:
    """Say that work is left. The job is requeued if it then ends with status 0."""
    Path(os.environ[_PAUSE_FILE]).write_text("paused\n")
