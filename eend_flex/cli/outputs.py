"""Checks on output paths, made before the work that would fill them."""

import contextlib
import os
import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from eend_flex.cli import written
from eend_flex.errors import InputError
from eend_flex.formats.files import descriptor_of, find_files, is_stream
from eend_flex.formats.kaldi import TABLES
from eend_flex.formats.manifests import manifest_files
from eend_flex.transcripts.writing import FORMATS

_ANNOTATIONS = (".rttm", ".uem", ".lab")
_MODEL_PARTS = (".safetensors", ".pth", ".yaml", ".npz")


def _identity(path: Path) -> tuple[int, int] | None:
    """The same for every name and link of a regular file."""
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            return path.stat().st_dev, path.stat().st_ino
    return None


def files_of(sources: Iterable[Any]) -> Iterator[Path]:
    """The files behind recordings or matrices. Of a pipe, every word may be one."""
    for source in sources:
        if source.path is not None:
            yield source.path
        elif source.parts:
            yield from files_of(source.parts)
        elif source.command:
            words = shlex.shlex(source.command, posix=True, punctuation_chars=True)
            words.whitespace_split = True
            with contextlib.suppress(ValueError):
                yield from map(Path, words)


def model_files(model: Path | None, encoder: Path | None = None) -> list[Path]:
    """All that loading this model may read."""
    from eend_flex.networks.campplus.weights import located
    from eend_flex.networks.checkpoint import PRETRAINED

    files = [*find_files(PRETRAINED), *(path for path in (model, located(encoder)) if path)]
    if model and model.is_dir():
        files += [path for path in model.iterdir() if path.suffix in _MODEL_PARTS]
    elif model and model.suffix in (".pth", ".yaml"):
        files += [*model.parent.glob("*.pth"), model.parent / "config.yaml"]
    return files


class Protected:
    """What a command reads is never replaced. Any other file is if that command left it so, or under ``force``."""

    def __init__(self, command: str, force: bool, inputs: Iterable[Path | None], folders: Iterable[Path] = ()) -> None:
        self.command, self.force = command, force
        inputs, folders = list(inputs), list(folders)
        self._inputs = {_identity(path) for path in inputs if path} - {None}
        self._inputs |= {_identity(file) for path in (*inputs, *folders) if path for file in manifest_files(path)}

    def check(self, path: Path, adding: bool = False) -> None:
        """Refuse a path that cannot be written, or whose writing would destroy something of the user's."""
        if path.is_dir():
            raise InputError(f"{path}: is a folder; give a file name")
        is_table = (real := path.resolve()).name in TABLES and (real.parent / "wav.scp").exists()
        if _identity(path) in self._inputs:
            raise InputError(f"{path}: is also an input; write somewhere else")
        is_kept = path.is_file() and path.stat().st_size and not (is_stream(path) or self.force)
        if is_kept and (is_table or not adding) and (written.facts_of(path) or {}).get("command") != self.command:
            raise InputError(
                f"{path}: exists, and is not as `{self.command}` left it; write somewhere else, or give --force"
            )
        parent = next(folder for folder in path.absolute().parents if folder.exists())
        if not path.exists() and not (parent.is_dir() and os.access(parent, os.W_OK)):
            raise InputError(f"{path}: cannot be written, as {parent} is not a folder that you may write in")


def names_a_folder(text: str) -> bool:
    return text.endswith(("/", os.sep))


def check_not_audio(path: Path) -> None:
    from eend_flex.formats.audio.reader import SUFFIXES

    if path.suffix.lower() in SUFFIXES:
        raise InputError(f"{path}: has the name of an audio file, and the output is not audio")


def model_output(text: str, protected: Protected) -> Path:
    """Where to write a checkpoint."""
    path = Path(text)
    if text == "-" or descriptor_of(path) == 1:
        raise InputError(f"{text}: a model cannot go to standard output; give a file name")
    if names_a_folder(text):
        raise InputError(f"{text}: is a folder; give a file name")
    protected.check(path)
    check_not_audio(path)
    if path.suffix.lower() in _ANNOTATIONS:
        raise InputError(f"{path}: has the name of an annotation, and the output is a model")
    return path


def transcript_output(output: str | None, kind: str | None) -> tuple[Path | None, str]:
    """The file, or none for standard output, and the format."""
    if output in (None, "-"):
        return None, kind or "txt"
    if not output or names_a_folder(output):
        raise InputError(f"-o: '{output}' is not a file name; give one, or - for standard output")
    path = Path(output)
    named = path.suffix.lower()[1:] or "txt"
    check_not_audio(path)
    if named in ("rttm", "uem", "lab", "ctm", "textgrid"):
        raise InputError(f"{path}: has the name of an annotation; name it .txt, .json, .srt or .vtt")
    if not kind and named not in FORMATS:
        raise InputError(f"{path}: {path.suffix} is not written; name it .txt, .json, .srt or .vtt, or give --format")
    return path, kind or named
