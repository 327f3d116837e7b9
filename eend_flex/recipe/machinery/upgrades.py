"""What keeps a new release of the code from costing an experiment its trained models."""

import hashlib
import json
import os
from functools import cache
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.files import find_files, write_json, write_text

_ROOT = Path(__file__).parents[3]
_CODE_FILE = ".code"


def _times_file(folder: Path) -> Path:
    return folder.with_name(f".{folder.name}.times.json")


def _own_files(folder: Path) -> dict[str, Path]:
    """By a key of their name and content. Links lead to the user's files, and are left alone."""
    files = {}
    for path in find_files(folder):
        if path.resolve().is_relative_to(folder.resolve()) and path.is_file() and path.stat().st_nlink == 1:
            with path.open("rb") as file:
                files[f"{path.relative_to(folder)} {hashlib.file_digest(file, 'sha256').hexdigest()}"] = path
    return files


def remember_times(folder: Path) -> None:
    """Before a corpus is prepared again. Its fingerprint has the times of its files."""
    write_json(_times_file(folder), {key: path.stat().st_mtime_ns for key, path in _own_files(folder).items()})


def restore_times(folder: Path) -> None:
    """Files that came out the same get their old times back, so that later stages see no change."""
    if _times_file(folder).exists():
        times = json.loads(_times_file(folder).read_bytes())
        for key, path in _own_files(folder).items():
            if key in times:
                os.utime(path, ns=(times[key], times[key]))


@cache
def _code() -> str:
    patterns = ("eend_flex/**/*.py", "local/*.py", "egs/*/*.yaml", "conf/*.yaml")
    files = sorted(path for pattern in patterns for path in _ROOT.glob(pattern) if path.name != "corpora.yaml")
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()


def _is_noted(folder: Path) -> bool:
    return (folder / _CODE_FILE).exists() and (folder / _CODE_FILE).read_text() == _code()


def note_code(folder: Path) -> None:
    """A model is up to date under this code, so if it goes out of date under it, that is the user's doing."""
    if not _is_noted(folder):
        write_text(folder / _CODE_FILE, _code())


def keeps_stale(folder: Path, change: str) -> bool:
    """Whether a model that is out of date is to count as up to date. Unless the user is the cause, they must say."""
    choice = os.environ.get("EEND_FLEX_STALE_MODELS", "")
    is_trained = any(path.name != "stamp.json" for path in find_files(folder))
    if is_trained and choice not in ("keep", "retrain") and not _is_noted(folder):
        raise InputError(
            f"{folder}: out of date ({change}), perhaps only because the code or a recipe has changed. Run again with "
            "--stale-models keep to go on with this model, or --stale-models retrain to set it aside"
        )
    return is_trained and choice == "keep"
