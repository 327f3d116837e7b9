"""Finding and opening a model of any supported kind."""

import zipfile
from pathlib import Path
from typing import Any

from eend_flex.errors import InputError
from eend_flex.networks.base import Network
from eend_flex.networks.checkpoint import load_checkpoint
from eend_flex.networks.config import MODEL_FILE
from eend_flex.networks.importers.eend import import_but, import_hitachi
from eend_flex.networks.importers.espnet import import_espnet

PRETRAINED = Path(__file__).parent.parent / "pretrained" / MODEL_FILE


def _is_espnet(path: Path) -> bool:
    return path.suffix in (".pth", ".yaml") or (path / "config.yaml").is_file()


def load_model(path: Path | None) -> Network:
    """A checkpoint, a folder that holds one, or an ESPnet experiment. None gives the model of this package."""
    path = path or PRETRAINED
    if (path / MODEL_FILE).is_file():
        return load_checkpoint(path / MODEL_FILE)
    return import_espnet(path, {}) if _is_espnet(path) else load_checkpoint(path)


def import_model(path: Path, overrides: dict[str, Any]) -> Network:
    """Convert another toolkit's model. ``overrides`` gives the settings that its files do not store."""
    if not path.exists():
        raise InputError(f"{path}: no such file")
    if _is_espnet(path) or path.is_dir():
        return import_espnet(path, overrides)
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if all(name.endswith(".npy") for name in archive.namelist()):
                return import_hitachi(path, overrides)
    return import_but(path, overrides)
