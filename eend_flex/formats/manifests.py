"""Lhotse's manifest files: finding those that belong together, and reading their entries."""

import contextlib
import gzip
import json
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from eend_flex import limits
from eend_flex.errors import InputError, describe
from eend_flex.formats.text import Report, decoded_text, fail, listed

_SUFFIX = re.compile(r"(?i)\.(jsonl|json|ya?ml)(\.gz)?$")
_KIND_IN_NAME = re.compile(r"(?i)recording|supervision|cut")
_KINDS = {  # the keys that tell each kind, in JSON or YAML. A cut holds the other kinds, and features name a recording.
    "cuts": re.compile(r"""\bsupervisions"?\s*:\s*[\[-]|\btype"?\s*:\s*"?(Mono|Multi|Mixed|Padding)?Cut\b"""),
    None: re.compile(r"""\bnum_features"?\s*:"""),
    "recordings": re.compile(r"""(?s)\bsources"?\s*:.*\bchannels"?\s*:"""),
    "supervisions": re.compile(r"""(?s)^(?=.*\brecording_id"?\s*:).*\bduration"?\s*:"""),
}


class Manifests(NamedTuple):
    """One set: cuts, or recordings and their supervisions. Either of those two may be missing."""

    cuts: Path | None = None
    recordings: Path | None = None
    supervisions: Path | None = None

    @property
    def files(self) -> list[Path]:
        return [path for path in self if path]

    def __str__(self) -> str:
        return str(self.files[0])


def is_manifest(path: Path) -> bool:
    """Whether this is a file with a manifest's suffix."""
    return bool(_SUFFIX.search(path.name)) and path.is_file()


def set_name(path: Path) -> str:
    """A manifest's name without its suffixes, or a folder's name."""
    return path.name if path.is_dir() else _SUFFIX.sub("", path.name)


def _content(path: Path, most: int) -> bytes:
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            return file.read(most)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: truncated or damaged ({error})") from None
    except OSError as error:
        raise InputError(describe(error)) from None


def _kind(path: Path) -> str | None:
    """By the start of the file, so that a folder of large manifests is told apart quickly."""
    head = _content(path, 2**16).replace(b"\0", b"").decode("latin-1")
    if ".jsonl" not in path.name.lower() and not re.match(r"[\s\xef\xbb\xbf\xfe\xff]*[\[-]", head):  # not a list
        return None
    return next((kind for kind, keys in _KINDS.items() if keys.search(head)), None)


def _partner(path: Path, own: str, other: str) -> Path | None:
    """The file whose name has ``other`` in the place of ``own``, as Lhotse's recipes name them."""
    stem = set_name(path)
    stems = [stem[: found.start()] + other + stem[found.end() :] for found in re.finditer(own, stem)]
    suffixes = [path.name[len(stem) :], ".jsonl.gz", ".jsonl", ".json.gz", ".json"]
    return next((p for stem in stems for suffix in suffixes if (p := path.with_name(stem + suffix)).is_file()), None)


def _set_of(path: Path, kind: str) -> Manifests:
    if kind == "cuts":
        return Manifests(cuts=path)
    if kind == "recordings":
        return Manifests(recordings=path, supervisions=_partner(path, "recording", "supervision"))
    return Manifests(recordings=_partner(path, "supervision", "recording"), supervisions=path)


def find_sets(path: Path) -> list[Manifests]:
    """The set that a manifest is part of, or the sets at the top of a folder that has no ``wav.scp``."""
    if is_manifest(path):
        return [_set_of(path, kind)] if (kind := _kind(path)) else []
    if not path.is_dir() or (path / "wav.scp").exists():
        return []
    files = [file for file in sorted(path.iterdir()) if is_manifest(file) and not file.name.startswith(".")]
    kinds = {file: _kind(file) for file in files if _KIND_IN_NAME.search(file.name)}
    sets = list(dict.fromkeys(_set_of(file, kind) for file, kind in kinds.items() if kind))
    if [len(found.files) for found in sets] == [1, 1] and {*kinds.values()} >= {"recordings", "supervisions"}:
        return [Manifests(*(first or second for first, second in zip(*sets, strict=True)))]
    return sets


def manifest_files(path: Path) -> list[Path]:
    """All the manifests that reading ``path`` may open. Any other path has none."""
    with contextlib.suppress(InputError, OSError):
        return [file for found in find_sets(path) for file in found.files]
    return []


def only_set(path: Path, sets: list[Manifests]) -> Manifests:
    if len(sets) > 1:
        names = listed((found.files[0].name for found in sets), 4)
        raise InputError(f"{path}: holds {len(sets)} sets of Lhotse manifests ({names}); give one of those files")
    return sets[0]


def read_entries(path: Path, report: Report = fail) -> Iterator[tuple[str, Any]]:
    """Each entry, after its place for messages."""
    raw = _content(path, limits.MAX_TEXT_BYTES + 1)
    if len(raw) > limits.MAX_TEXT_BYTES:
        raise InputError(f"{path}: larger than the limit of {limits.MAX_TEXT_BYTES // 2**20} MiB for such a file")
    text, suffix = decoded_text(raw, path), path.name[len(set_name(path)) :].lower()
    if not suffix.startswith(".jsonl"):
        yield from ((f"{path}: entry {n}", entry) for n, entry in enumerate(_listing(text, suffix, path), 1))
        return
    for number, line in enumerate(text.split("\n"), 1):
        try:
            if line.strip():
                yield f"{path}:{number}", json.loads(line)
        except (ValueError, RecursionError) as error:
            report(InputError(f"{path}:{number}: not valid JSON: {getattr(error, 'msg', error)}"))


def _listing(text: str, suffix: str, path: Path) -> list[Any]:
    try:
        entries = json.loads(text) if suffix.startswith(".json") else yaml.safe_load(text)
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: cannot be parsed: {' '.join(str(error).split())[:200]}") from None
    if not isinstance(entries, list):
        raise InputError(f"{path}: a Lhotse manifest is a list of entries")
    return entries
