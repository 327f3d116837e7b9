"""From a model and a user's choices to the back end that runs it. Torch is imported only for a model that needs it."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from eend_flex import limits
from eend_flex.backends.onnx_backend import OnnxBackend, shipped_like
from eend_flex.errors import InputError
from eend_flex.extras import require
from eend_flex.formats.stream_state import read_state
from eend_flex.networks.campplus.encoder import speaker_encoder_of
from eend_flex.networks.campplus.weights import find_weights
from eend_flex.networks.checkpoint import SHIPPED, Arrays, find_model, fingerprint_of, is_espnet, read_checkpoint
from eend_flex.networks.config import ModelConfig
from eend_flex.settings import validated
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.strategy_files import load_strategy

if TYPE_CHECKING:
    import torch

    from eend_flex.networks.base import Network


def read_model(path: Path) -> tuple[ModelConfig, Arrays]:
    """Of a checkpoint, or of an ESPnet experiment."""
    if not is_espnet(path):
        return read_checkpoint(path)
    require("torch", f"{path}: an ESPnet model")
    from eend_flex.networks.importers.espnet import import_espnet

    return import_espnet(path, {})


def open_model(
    model: Path | str | None, encoder: Path | None, choices: dict[str, Any], device: "str | torch.device | None" = None
) -> tuple[Backend, Decoding]:
    """A model by its name or path, ready to run, and its own decoding settings under the choices that are not none."""
    path = find_model(model, encoder)
    return _open(*read_model(path), path, encoder, choices, device)


def prepare(
    network: "Network", choices: dict[str, Any], device: "str | torch.device | None" = None
) -> tuple[Backend, Decoding]:
    """`open_model` for a copy of a network, which then gives the same bits as its checkpoint."""
    return _open(network.config, network.arrays(), network.source, network.encoder_path, choices, device)


def _open(
    config: ModelConfig,
    weights: Arrays,
    source: object,
    encoder: Path | None,
    choices: dict[str, Any],
    device: "str | torch.device | None",
) -> tuple[Backend, Decoding]:
    given = {name: value for name, value in choices.items() if value is not None}
    if isinstance(given.get("strategy"), str):  # the user's own word, which may name code; a stored one may not
        given["strategy"] = load_strategy(given["strategy"])
    decoding = validated(Decoding, Decoding.stored_in(config, source).model_dump() | given, "option")
    if given.get("num_speakers", 0) > given.get("max_speakers", limits.MAX_SPEAKERS):
        raise InputError("the number of speakers is above the maximum that was given")
    backend = backend_for(config, weights, source, encoder, decoding.precision, device)
    backend.check_decoding(decoding)
    return backend, decoding


def backend_for(
    config: ModelConfig,
    weights: Arrays,
    source: object,
    encoder: Path | None,
    precision: str,
    device: "str | torch.device | None",
) -> Backend:
    if not shipped_like(config):
        needs_torch = f"{source}: a model that is neither shipped nor adapted from one"
    elif device is not None and str(device) not in ("auto", "cpu"):
        needs_torch = f"the device {device}"
    elif precision not in ("auto", "float32") and not config.network.voices:
        needs_torch = f"{source}: the precision {precision}"
    else:
        return OnnxBackend(config, weights, source, encoder, precision)
    require("torch", needs_torch)
    from eend_flex.backends.torch_backend import torch_backend

    backend = torch_backend(config, weights, source, encoder, precision, device)
    speaker_encoder_of(config, encoder, backend.precision)  # now, so that no audio is read before its error
    return backend


def _shipped(fits: Callable[[ModelConfig, Arrays], bool], encoder: Path | None) -> str | None:
    """A model that is chosen here never starts a download."""
    for name, path in SHIPPED.items():
        config, weights = read_checkpoint(path)
        if fits(config, weights):
            if config.features.filterbanks:
                find_weights(encoder)
            return name
    return None


def model_of_state(state: Path, encoder: Path | None) -> str | None:
    """The shipped model that saved a state, if one did."""
    wanted = read_state(state).model
    return _shipped(
        lambda config, weights: wanted in (fingerprint_of(config.features, weights), *config.parents), encoder
    )


def model_of_spectra(spectra: np.ndarray, encoder: Path | None) -> str | None:
    """The shipped model whose features are so wide, if there is one."""
    return _shipped(lambda config, _: config.features.columns == spectra.shape[1], encoder)
