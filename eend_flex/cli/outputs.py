"""Checks on output paths, made before the work that would fill them."""

import os
from collections.abc import Iterable
from pathlib import Path

from eend_flex.errors import InputError


def check_output(path: Path | None, inputs: Iterable[Path | None]) -> None:
    """Refuse a path that cannot be written, or whose writing would destroy an input."""
    if path is None:
        return
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give a file name")
    if path.exists() and any(source and source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path}: is also an input; write somewhere else")
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if not path.exists() and not (parent.is_dir() and os.access(parent, os.W_OK)):
        raise InputError(f"{path}: cannot be written, as {parent} is not a folder that you may write in")
