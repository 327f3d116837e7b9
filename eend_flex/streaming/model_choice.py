"""Which model runs when the user names none. A model that is chosen here never starts a download."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from eend_flex.formats.stream_state import read_state
from eend_flex.networks.campplus_file import find_weights
from eend_flex.networks.checkpoint_file import read_checkpoint
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.shipped import SHIPPED
from eend_flex.streaming.runnable import fingerprint_of


def _shipped(fits: Callable[[ModelConfig, dict[str, np.ndarray]], bool], encoder: Path | None) -> str | None:
    for name, path in SHIPPED.items():
        config, weights = read_checkpoint(path, "np")
        if fits(config, weights):
            if config.features.filterbanks:
                find_weights(encoder)
            return name
    return None


def model_of_state(state: Path, encoder: Path | None) -> str | None:
    """The shipped model that saved a state, if one did."""
    wanted = read_state(state).model
    return _shipped(lambda config, weights: fingerprint_of(config.features, weights) == wanted, encoder)


def model_of_spectra(spectra: np.ndarray, encoder: Path | None) -> str | None:
    """The shipped model whose features are so wide, if there is one."""
    return _shipped(lambda config, _: config.features.columns == spectra.shape[1], encoder)


def encoder_for(name: str, encoder: Path | None) -> Path | None:
    """The user's encoder, if a shipped model that they did not name has a use for it."""
    return encoder if name == "large" else None
