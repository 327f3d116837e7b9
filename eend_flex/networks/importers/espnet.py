"""An ESPnet2 diarization experiment: ``config.yaml`` and a ``.pth`` file."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from eend_flex.errors import InputError
from eend_flex.features.logmel import mel_filters
from eend_flex.formats.yaml_files import merged, read_yaml
from eend_flex.networks.checkpoint import Arrays
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.espnet import CONV2D_FRAMES
from eend_flex.networks.importers.torch_file import read_weights
from eend_flex.networks.traits import patch_bands
from eend_flex.settings import validated

_PREFERRED = ("valid.acc.ave.pth", "valid.acc.best.pth", "valid.loss.ave.pth", "valid.loss.best.pth")
_FIXED_FRONTEND = {
    **{"window": "hann", "center": True, "normalized": False, "onesided": True},
    **{"fmin": None, "fmax": None, "htk": False, "apply_stft": True},
}
# What a pass costs, fitted to measurements on a CPU.
_SCORE_PRODUCTS = {"transformer": 400, "conformer": 750}  # a score takes as long as this many multiplications
_PRODUCTS_A_SECOND = 8e9  # about a third of what one core does
_BUFFERS = (100, 50, 30, 20, 15, 10, 5, 2, 1)
_RENAMES = {
    "attractor.attractor_encoder.": "attractors.encoder.",
    "attractor.attractor_decoder.": "attractors.decoder.",
    "attractor.linear_projection.": "attractors.counter.",
    "decoder.linear_decoder.": "output.",
    "normalize.": "",
}


def import_espnet(path: Path, overrides: dict[str, Any]) -> tuple[ModelConfig, Arrays]:
    """``path`` is the experiment's folder, its ``config.yaml``, or one of its ``.pth`` files."""
    folder = path if path.is_dir() else path.parent
    config_path = path if path.suffix == ".yaml" else folder / "config.yaml"
    weights_path = path if path.suffix == ".pth" else _pick_weights(folder)
    theirs = read_yaml(config_path)
    settings = {"features": _features(theirs, config_path), "network": _network(theirs, config_path)}
    config = validated(ModelConfig, merged(settings, overrides), config_path)
    settings["decoding"] = {"buffer": live_buffer(config)}  # the usual 100 s can be over 6,000 of ESPnet's frames
    config = validated(ModelConfig, merged(settings, overrides), config_path)

    weights = {}
    for name, tensor in read_weights(weights_path, "model").items():
        prefix = next((old for old in _RENAMES if name.startswith(old)), "")
        weights[_RENAMES.get(prefix, "") + name.removeprefix(prefix)] = tensor
    filters, ours = weights.pop("frontend.logmel.melmat", None), mel_filters(config.features)
    if filters is not None and (filters.shape != ours.shape or not np.allclose(filters, ours, atol=1e-6)):
        raise InputError(f"{weights_path}: its mel filters are not those that {config_path} describes")
    options = theirs.get("normalize_conf") or {}
    is_global = theirs.get("normalize") == "global_mvn"
    for name, switch, neutral in (("mean", "norm_means", 0.0), ("std", "norm_vars", 1.0)):
        if not (is_global and options.get(switch, True)):
            weights[name] = np.full(config.features.mels, neutral, np.float32)
    return config, weights


def _pick_weights(folder: Path) -> Path:
    files = sorted(folder.glob("*.pth"))
    choice = [folder / name for name in _PREFERRED if folder / name in files][:1] or files
    if len(choice) != 1:
        raise InputError(f"{folder}: has {len(files)} .pth files and no {_PREFERRED[0]}; name the one to use")
    return choice[0]


def _features(theirs: dict[str, Any], path: Path) -> dict[str, Any]:
    if theirs.get("frontend", "default") != "default" or theirs.get("input_size") is not None:
        raise InputError(f"{path}: only ESPnet's default front end is supported")
    frontend = theirs.get("frontend_conf") or {}
    for key, value in _FIXED_FRONTEND.items():
        if frontend.get(key, value) != value:
            raise InputError(f"{path}: frontend_conf.{key}: {frontend[key]} is not supported, only {value}")
    normalize, options = theirs.get("normalize", "utterance_mvn"), theirs.get("normalize_conf") or {}
    if normalize not in (None, "global_mvn", "utterance_mvn") or (
        normalize == "utterance_mvn" and not options.get("norm_means", True)
    ):
        raise InputError(f"{path}: this normalisation is not supported: {normalize} {options}")
    fft = frontend.get("n_fft", 512)
    return {
        "sample_rate": re.sub(r"(?i)k$", "000", str(frontend.get("fs", 16000))),
        "fft": fft,
        "window": frontend.get("win_length") or fft,
        "hop": frontend.get("hop_length", 128),
        "mels": frontend.get("n_mels", 80),
        "log": "ln",
        "drop_incomplete": True,
        "keep_last_frame": True,
        "normalization": "none"
        if normalize != "utterance_mvn"
        else "mean" + "_variance" * bool(options.get("norm_vars")),
        **(CONV2D_FRAMES if _input_layer(theirs) == "conv2d" else {"context": (0, 0), "subsampling": 1}),
    }


def _input_layer(theirs: dict[str, Any]) -> str:
    return (theirs.get("encoder_conf") or {}).get("input_layer", "conv2d")


def _network(theirs: dict[str, Any], path: Path) -> dict[str, Any]:
    if theirs.get("attractor") not in (None, "rnn") or not (theirs.get("attractor") or theirs.get("num_spk")):
        raise InputError(f"{path}: not a diarization experiment with `attractor: rnn` or a fixed `num_spk`")
    encoder = {**(theirs.get("encoder_conf") or {}), "input_layer": _input_layer(theirs)}
    return {
        "width": encoder.pop("output_size", 256),
        "heads": encoder.pop("attention_heads", 4),
        "feed_forward": encoder.pop("linear_units", 2048),
        "blocks": encoder.pop("num_blocks", 6),
        "dropout": encoder.pop("dropout_rate", 0.1),
        "speakers": None if theirs.get("attractor") else theirs["num_spk"],
        "shuffle": False,
        "espnet": {
            "encoder": theirs.get("encoder", "transformer"),
            "encoder_conf": encoder,
            "attractor_conf": theirs.get("attractor_conf") or {},
        },
    }


def _products(config: ModelConfig, frames: int) -> int:
    network, width = config.network, config.network.width
    assert network.espnet is not None
    encoder = network.espnet.encoder
    block = width * (4 * width + 2 * network.feed_forward) * (2 if encoder == "conformer" else 1)
    block += _SCORE_PRODUCTS[encoder] * network.heads * frames
    return frames * (network.blocks * block + (8 + 10 * patch_bands(config)) * width**2)


def live_buffer(config: ModelConfig, chunk: float = 1) -> float:
    """The longest buffer, in seconds, with which one core keeps up. It is the same on every machine."""
    for seconds in _BUFFERS:
        if _products(config, config.features.frames(seconds + chunk)) <= _PRODUCTS_A_SECOND * chunk:
            break
    return float(seconds)
