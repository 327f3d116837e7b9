"""How every command reads its arguments."""

import argparse
import glob
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from eend_flex.formats.text import STANDARD_INPUT


class _StoreLast(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, options: Any, value: Any, flag: str | None = None) -> None:
        given = vars(options).setdefault("_given", set())
        if self.dest in given and (earlier := getattr(options, self.dest)) != value:
            print(f"warning: {flag} takes one value, so {value} is used and {earlier} is not", file=sys.stderr)
        given.add(self.dest)
        setattr(options, self.dest, value)


def warn_of_repeats(parser: argparse.ArgumentParser) -> None:
    """For the options added from here on. The last value still wins, as scripts override their defaults that way."""
    parser.register("action", None, _StoreLast)


def input_path(text: str) -> Path:
    return STANDARD_INPUT if text == "-" else Path(text)


def expanded(paths: Iterable[Path]) -> list[Path]:
    """With the patterns that no shell has expanded replaced by their files."""
    found = []
    for path in paths:
        matches = [] if path is STANDARD_INPUT or path.exists() else sorted(glob.glob(str(path), recursive=True))
        found += list(map(Path, matches)) or [path]
    return found
