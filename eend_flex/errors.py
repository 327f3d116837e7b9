"""The one error that users are meant to see, and how commands show it."""

import contextlib
import errno
import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator


class InputError(ValueError):
    """A file, option or setting cannot be used. The message names it and the cause."""


def describe(error: Exception) -> str:
    """One line for the terminal; an operating-system error is led by its file."""
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    return str(error)


@contextlib.contextmanager
def naming(place: object) -> Iterator[None]:
    """A write to a full disk names no file or only a scratch one. Have it name this."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) and (
            error.filename is None or ".partial" in str(error.filename)
        ):
            raise OSError(error.errno, os.strerror(error.errno), str(place)) from None
        raise


def show_error(error: Exception, program: str) -> None:
    print(f"{program}: error: {describe(error)}", file=sys.stderr)


class _Stopped(KeyboardInterrupt):
    """Its argument is the signal."""


@contextlib.contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Have SIGTERM and a lost terminal end the block as Ctrl-C does, so that it can clean up."""

    def stop(number: int, _frame: object) -> None:
        for other in caught:  # a second signal must not strike the cleaning up
            signal.signal(other, signal.SIG_IGN)
        raise _Stopped(number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    in_main = threading.current_thread() is threading.main_thread()
    caught = [number for number in numbers if in_main and signal.getsignal(number) == signal.SIG_DFL]
    try:
        for number in caught:
            signal.signal(number, stop)
        yield
    finally:
        for number in caught:
            signal.signal(number, signal.SIG_DFL)


def show_messages() -> None:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("eend_flex").setLevel(logging.INFO)


def run_command(action: Callable[[], int | None], program: str) -> int:
    """Run a command with its messages on standard error, and return its exit status."""
    show_messages()
    if isinstance(sys.stdout, io.TextIOWrapper):  # results are UTF-8 in any locale, like the files
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    try:
        status = action() or 0
        with naming("standard output"):
            sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader has left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        show_error(error, program)
        return 1
    except _Stopped as stopped:
        return 128 + stopped.args[0]
    except KeyboardInterrupt:
        return 130
