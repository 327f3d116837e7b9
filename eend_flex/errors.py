"""The one error that users are meant to see, and how commands show it."""

import io
import logging
import os
import sys
from collections.abc import Callable


class InputError(ValueError):
    """A file, option or setting cannot be used. The message names it and the cause."""


def describe(error: Exception) -> str:
    """One line for the terminal; an operating-system error is led by its file."""
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    return str(error)


def show_error(error: Exception, program: str) -> None:
    print(f"{program}: error: {describe(error)}", file=sys.stderr)


def run_command(action: Callable[[], int | None], program: str) -> int:
    """Run a command with its messages on standard error, and return its exit status."""
    logging.basicConfig(format="%(message)s")
    logging.getLogger("eend_flex").setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):  # results are UTF-8 in any locale, like the files
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    try:
        status = action() or 0
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader has left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        show_error(error, program)
        return 1
    except KeyboardInterrupt:
        return 130
