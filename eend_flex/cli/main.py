"""The entry point."""

import argparse
import os
import sys

from eend_flex import __version__
from eend_flex.cli import (
    adapt,
    bench,
    compare,
    download,
    export,
    features,
    import_model,
    label,
    score,
    serve,
    stream,
    transcribe,
    validate,
)
from eend_flex.cli.diarize import command as diarize
from eend_flex.cli.options import warn_of_repeats
from eend_flex.errors import naming, run_command
from eend_flex.formats.audio.sources import running_commands
from eend_flex.hardware.host import collect_garbage_rarely

_COMMANDS = {
    "diarize": diarize,
    "stream": stream,
    "transcribe": transcribe,
    "label": label,
    "serve": serve,
    "download": download,
    "score": score,
    "compare": compare,
    "adapt": adapt,
    "import": import_model,
    "export": export,
    "features": features,
    "validate": validate,
    "bench": bench,
}
_PERMISSIONS = {  # with the commands that take them
    "--force": (
        ("diarize", "transcribe", "label", "compare", "adapt", "import", "features"),
        "replace an output that this command did not write, or that was changed since",
    ),
    "--run-commands": (
        ("diarize", "transcribe", "label", "score", "compare", "adapt", "features", "validate", "bench"),
        "let bash run the pipes of a wav.scp, and Lhotse's commands",
    ),
}


def main(arguments: list[str] | None = None) -> int:
    # Before NumPy and torch load: at these sizes more threads mostly spin, and starve on a busy machine.
    has_thread_limit = "OMP_NUM_THREADS" in os.environ
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    parser = argparse.ArgumentParser(prog="eend-flex", description="Who speaks when, live.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        command = commands.add_parser(name, help=module.SUMMARY, description=module.SUMMARY, allow_abbrev=False)
        warn_of_repeats(command)
        module.add_options(command)
        for flag, (users, text) in _PERMISSIONS.items():
            if name in users:
                command.add_argument(flag, action="store_true", help=text)
        command.set_defaults(run=module.run, has_thread_limit=has_thread_limit)
    options = parser.parse_args(arguments)

    def run() -> int | None:
        with running_commands(getattr(options, "run_commands", False)), naming("standard output"):
            return options.run(options)

    return run_command(run, "eend-flex")


def program() -> int:
    """`main` as a process of its own."""
    collect_garbage_rarely()
    return main()


if __name__ == "__main__":
    sys.exit(program())
