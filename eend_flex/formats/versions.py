"""The version of every format that users store. Raise one only together with a migration from the last."""

import json
from pathlib import Path
from typing import Any

from eend_flex.errors import InputError
from eend_flex.formats.text import read_text

VERSIONS = {
    "checkpoint": 1,
    "training-state": 1,
    "audio-bank": 1,
    "plan": 1,
    "posteriors": 1,
    "experiment": 1,
    "voice-table": 1,
    "mixture-store": 1,
    "feature-settings": 1,
    "stream-state": 1,
    "onnx-export": 1,
    "output-record": 1,
}
_RETIRED = ("assumed_rate",)


def header(kind: str) -> dict[str, Any]:
    return {"format": f"eend-flex {kind}", "version": VERSIONS[kind]}


def check_header(found: Any, kind: str, path: Path) -> None:
    if not isinstance(found, dict) or found.get("format") != header(kind)["format"]:
        raise InputError(f"{path}: not an eend-flex {kind} file")
    if found.get("version") != VERSIONS[kind]:
        raise InputError(
            f"{path}: has {kind} format {found.get('version')}, and this release reads {VERSIONS[kind]}; "
            "upgrade eend-flex"
        )


def migrated(settings: Any) -> Any:
    """The stored settings of a model or an experiment, without the keys that no longer mean anything."""
    return {k: v for k, v in settings.items() if k not in _RETIRED} if isinstance(settings, dict) else settings


def read_versioned_json(path: Path, kind: str) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: damaged JSON: {error.msg}") from None
    check_header(content, kind, path)
    return content
