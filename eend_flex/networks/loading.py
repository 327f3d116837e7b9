"""Finding and opening a model of any supported kind."""

import zipfile
from pathlib import Path
from typing import Any

from eend_flex.errors import InputError
from eend_flex.networks import campplus_file
from eend_flex.networks.base import Network
from eend_flex.networks.checkpoint import load_checkpoint
from eend_flex.networks.config import MODEL_FILE
from eend_flex.networks.importers.eend import import_but, import_hitachi
from eend_flex.networks.importers.espnet import import_espnet
from eend_flex.networks.shipped import SHIPPED, default_model, model_path
from eend_flex.networks.voice_eend import VoiceEend


def _is_espnet(path: Path) -> bool:
    return path.suffix in (".pth", ".yaml") or (path / "config.yaml").is_file()


def load_model(model: Path | str | None, encoder: Path | None = None) -> Network:
    """A shipped model by name, a checkpoint, a folder that holds one, or an ESPnet experiment.

    None gives the default model. ``encoder`` is the file of CAM++'s weights, for a model that runs it.
    Naming `large` fetches that file if it is nowhere.
    """
    path = model_path(model) if model else SHIPPED[default_model(encoder)]
    if path.resolve() == SHIPPED["large"].resolve() and not campplus_file.located(encoder):
        campplus_file.download()
    path = path / MODEL_FILE if (path / MODEL_FILE).is_file() else path
    if not path.exists() and path.name == str(path) and not path.suffix:
        raise InputError(f"{path}: no such model file, and none of the shipped models: {', '.join(SHIPPED)}")
    network = import_espnet(path, {}) if _is_espnet(path) else load_checkpoint(path)
    network.source = str(path)
    if isinstance(network, VoiceEend) and network.config.features.filterbanks:
        network.front_end.encoder_path = encoder
        network.front_end.speaker_encoder()  # now, so that no audio is read before the error
    elif encoder:
        raise InputError(f"{encoder}: this model runs no speaker encoder; that is for the model `large`")
    return network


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
