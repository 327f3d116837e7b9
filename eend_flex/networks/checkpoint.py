"""Finding and reading a checkpoint: safetensors with the settings in the header. It needs no torch."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from eend_flex.errors import InputError
from eend_flex.features.config import FeatureConfig
from eend_flex.formats.files import replacing
from eend_flex.formats.versions import check_header, first_name, header, migrate_settings, migrate_weights
from eend_flex.networks.campplus.weights import download, located
from eend_flex.networks.config import MODEL_FILE, ModelConfig
from eend_flex.settings import digest, plain, validated

PRETRAINED = Path(__file__).parent.parent / "pretrained"
# The folder is a valid model too, and means `telephone`.
SHIPPED = {
    "small": PRETRAINED / "small.safetensors",
    "large": PRETRAINED / "large.safetensors",
    "telephone": PRETRAINED / MODEL_FILE,
}
_KEY = "eend_flex"

Arrays = Mapping[str, np.ndarray]


def graph_path(model: str, graph: str) -> Path:
    """Of a graph that holds no weights."""
    return PRETRAINED / "graphs" / f"{model}.{graph}.onnx"


def default_model(encoder: Path | None = None) -> str:
    """The best that can run with no download."""
    return "large" if located(encoder) else "small"


def shipped_model(name: str, encoder: Path | None) -> tuple[Path, Path | None]:
    """A shipped model that the user did not name, and their encoder if that model has a use for it."""
    return SHIPPED[name], encoder if name == "large" else None


def model_path(model: str | os.PathLike[str]) -> Path:
    """The checkpoint or ESPnet experiment that a name stands for. The user's own model of that name comes first."""
    path = Path(model)
    if (path / MODEL_FILE).is_file():
        return path / MODEL_FILE
    return path if path.is_file() or is_espnet(path) else SHIPPED.get(str(path), path)


def model_name(model: str | os.PathLike[str]) -> str:
    """For results: a shipped model's name, or the name of a model's file or folder."""
    path = model_path(model).resolve()
    own = path.parent.name if path.name == MODEL_FILE else path.name
    return next((name for name, shipped in SHIPPED.items() if path == shipped.resolve()), own)


def is_espnet(path: Path) -> bool:
    return path.suffix in (".pth", ".yaml") or (path / "config.yaml").is_file()


def find_model(model: Path | str | None, encoder: Path | None) -> Path:
    """`model_path`, or the default model's. Naming `large` fetches its encoder if that is nowhere."""
    path = model_path(model) if model else SHIPPED[default_model(encoder)]
    if path.resolve() == SHIPPED["large"].resolve() and not located(encoder):
        download()
    if not path.exists() and path.name == str(path) and not path.suffix:
        raise InputError(f"{path}: no such model file, and none of the shipped models: {', '.join(SHIPPED)}")
    return path


def write_checkpoint(path: Path, config: ModelConfig, weights: Arrays) -> None:
    metadata = {_KEY: json.dumps(header("checkpoint") | {"config": plain(config)})}
    with replacing(path) as scratch:
        scratch.write_bytes(safetensors.numpy.save(dict(weights), metadata))


def read_checkpoint(path: Path, with_weights: bool = True) -> tuple[ModelConfig, dict[str, np.ndarray]]:
    if not path.is_file():
        raise InputError(f"{path}: no such model file")
    try:
        with safetensors.safe_open(path, "np") as file:
            description = json.loads((file.metadata() or {}).get(_KEY, "null"))
            check_header(description, "checkpoint", path)
            weights = {name: file.get_tensor(name) for name in (file.keys() if with_weights else ())}
    except (safetensors.SafetensorError, json.JSONDecodeError):
        raise InputError(
            f"{path}: damaged, or not an eend-flex checkpoint; `eend-flex import` converts other toolkits' models"
        ) from None
    config = validated(ModelConfig, migrate_settings(description.get("config")), path)
    return config, migrate_weights(weights, description["version"])


def check_weights(weights: Arrays, expected: Mapping[str, Any], source: object) -> None:
    """Explain how the weights differ from the ``expected`` ones in their names or shapes, if they do."""
    shared = [name for name in expected if name in weights]
    problems = {
        "missing": [name for name in expected if name not in weights],
        "unexpected": [name for name in weights if name not in expected],
        "of another shape": [
            f"{name} is {weights[name].shape}, not {tuple(expected[name].shape)}"
            for name in shared
            if weights[name].shape != tuple(expected[name].shape)
        ],
        "not finite": [name for name in shared if not np.isfinite(weights[name]).all()],
    }
    if found := [f"{len(names)} {kind} (first: {names[0]})" for kind, names in problems.items() if names]:
        raise InputError(f"{source}: the weights do not fit the network: {'; '.join(found)}")


def fingerprint_of(features: FeatureConfig, weights: Arrays) -> str:
    """Of what gives stored frames their meaning. Renaming weights does not change it."""
    names = sorted(weights, key=first_name)
    return digest([features, [hashlib.sha256(weights[name].tobytes()).hexdigest() for name in names]])
