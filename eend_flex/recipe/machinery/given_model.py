"""A finished model that a recipe evaluates or adapts. It keeps its stored settings, unless the user sets one."""

from pathlib import Path
from typing import Any

from eend_flex.errors import InputError
from eend_flex.networks.checkpoint_file import read_checkpoint
from eend_flex.networks.config import MODEL_FILE, ModelConfig
from eend_flex.networks.shipped import model_path
from eend_flex.recipe.machinery.config import RecipeConfig
from eend_flex.settings import plain
from eend_flex.streaming.decoding import Decoding


def stored_config(model: str) -> ModelConfig:
    path = model_path(model)
    path = path / MODEL_FILE if (path / MODEL_FILE).is_file() else path
    if not path.exists():
        raise InputError(f"{model}: no such model")
    if path.is_file() and path.suffix not in (".pth", ".yaml"):
        return read_checkpoint(path, "np")[0]
    from eend_flex.networks.loading import load_model

    return load_model(Path(path)).config


def settings_of(config: RecipeConfig) -> dict[str, Any]:
    """What takes the place of the recipe's own settings, which describe another model."""
    if not config.has_given_model:
        return {}
    assert config.train.start
    stored = stored_config(config.train.start)
    decoding = plain(Decoding.stored_in(stored, config.train.start))
    settings = {"decoding": decoding, "trained_speakers": stored.trained_speakers}
    if stored.features.sample_rate != config.features.sample_rate:  # at which pipes, excerpts and banks are decoded
        settings |= {"features": plain(stored.features), "network": plain(stored.network)}
    return settings
