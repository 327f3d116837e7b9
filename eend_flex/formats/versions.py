"""The version of every format that users store. Raise one only together with a migration from the last."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from eend_flex.errors import InputError
from eend_flex.formats.text import read_text

VERSIONS = {
    "checkpoint": 2,
    "training-state": 2,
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
# What the names of weights start with in version 1 of checkpoints and training states, and since. The first that fits.
_RENAMED = {
    "front_end.timing.": "front_end.segmentation.",
    "front_end.patterns.": "front_end.conv2d.",
    "front_end.repooling.": "front_end.refiner.",
    "front_end.voice.": "front_end.embedding.",
    "guided.calibration": "affinity.calibration",
    "guided.centring.": "affinity.mean_subtraction.",
    "guided.colour.phases": "affinity.ltas.projection",
    "guided.line.": "affinity.line.",
    "guided.salience.": "affinity.salience.",
    "guided.traits.": "affinity.frame_features.",
    "guided.describe.": "selector.input.",
    "guided.": "selector.",
    "sharing.": "assignment.",
}
_RETIRED = {"assumed_rate", "learnt_views"}  # settings


def header(kind: str) -> dict[str, Any]:
    return {"format": f"eend-flex {kind}", "version": VERSIONS[kind]}


def check_header(found: Any, kind: str, path: Path) -> None:
    if not isinstance(found, dict) or found.get("format") != header(kind)["format"]:
        raise InputError(f"{path}: not an eend-flex {kind} file")
    if found.get("version") not in range(1, VERSIONS[kind] + 1):
        raise InputError(
            f"{path}: has {kind} format {found.get('version')}, and this release reads {VERSIONS[kind]}; "
            "upgrade eend-flex"
        )


def _renamed(name: str, prefixes: Iterable[tuple[str, str]]) -> str:
    return next((new + name.removeprefix(old) for old, new in prefixes if name.startswith(old)), name)


def migrate_weights(weights: dict[str, Any], version: int) -> dict[str, Any]:
    """Under today's names."""
    return {_renamed(name, _RENAMED.items() if version == 1 else ()): value for name, value in weights.items()}


def first_name(name: str) -> str:
    """The name that a weight had in version 1."""
    return _renamed(name, ((new, old) for old, new in _RENAMED.items()))


def migrate_settings(settings: Any) -> Any:
    """The stored settings of a model, an experiment or a stamp, without the keys that no longer mean anything."""
    if not isinstance(settings, dict):
        return settings
    return {key: migrate_settings(value) for key, value in settings.items() if key not in _RETIRED}


def read_versioned_json(path: Path, kind: str) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: damaged JSON: {error.msg}") from None
    check_header(content, kind, path)
    return content
