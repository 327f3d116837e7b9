"""A checkpoint's file: safetensors whose header holds the settings. Reading one runs no code, and needs no torch."""

import json
from pathlib import Path
from typing import Any, Literal

import safetensors

from eend_flex.errors import InputError
from eend_flex.formats.versions import check_header, header, migrated
from eend_flex.networks.config import ModelConfig
from eend_flex.settings import plain, validated

_KEY = "eend_flex"


def metadata_for(config: ModelConfig) -> dict[str, str]:
    return {_KEY: json.dumps(header("checkpoint") | {"config": plain(config)})}


def read_checkpoint(path: Path, kind: Literal["pt", "np"]) -> tuple[ModelConfig, dict[str, Any]]:
    """The settings, and the weights as torch's tensors or NumPy's arrays."""
    if not path.is_file():
        raise InputError(f"{path}: no such model file")
    try:
        with safetensors.safe_open(path, kind) as file:
            description = json.loads((file.metadata() or {}).get(_KEY, "null"))
            check_header(description, "checkpoint", path)
            weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (safetensors.SafetensorError, json.JSONDecodeError):
        raise InputError(
            f"{path}: damaged, or not an eend-flex checkpoint; `eend-flex import` converts other toolkits' models"
        ) from None
    return validated(ModelConfig, migrated(description.get("config")), path), weights
