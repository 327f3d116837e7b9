"""How every command reads its arguments."""

import argparse
import glob
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from eend_flex.formats.text import STANDARD_INPUT


class _StoreOnce(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, options: Any, value: Any, flag: str | None = None) -> None:
        given = vars(options).setdefault("_given", set())
        if self.dest in given and getattr(options, self.dest) != value:
            raise argparse.ArgumentError(self, "is given twice, with different values; keep one")
        given.add(self.dest)
        setattr(options, self.dest, value)


def adder(parser: argparse.ArgumentParser) -> Callable[..., argparse.Action]:
    """The parser's ``add_argument``. From here on, an option that takes one value refuses a second."""
    parser.register("action", None, _StoreOnce)
    return parser.add_argument


def input_path(text: str) -> Path:
    return STANDARD_INPUT if text == "-" else Path(text)


def expanded(paths: Iterable[Path]) -> list[Path]:
    """With the patterns that no shell has expanded replaced by their files."""
    found = []
    for path in paths:
        matches = [] if path is STANDARD_INPUT or path.exists() else sorted(glob.glob(str(path), recursive=True))
        found += list(map(Path, matches)) or [path]
    return found
