"""Hitachi's Chainer archives and BUT's PyTorch files. Both hold the published network, and neither its settings."""

import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.yaml_files import merged
from eend_flex.networks.checkpoint import Arrays
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.importers.torch_file import read_weights
from eend_flex.settings import validated

_SNAPSHOT_PREFIX = "updater/model:main/"
_FEATURES_BY_INPUT_SIZE: dict[int, dict[str, Any]] = {
    345: {},
    600: {"sample_rate": 16000, "window": 400, "hop": 160, "fft": 512, "mels": 40},
}
_RENAMES = [
    (r"enc\.linear_in", "input"),
    (r"enc\.lnorm_out", "norm"),
    (r"enc\.lnorm1_(\d+)", r"blocks.\1.attention_norm"),
    (r"enc\.lnorm2_(\d+)", r"blocks.\1.feed_norm"),
    (r"enc\.self_att_(\d+)\.linearO", r"blocks.\1.attention_out"),
    (r"enc\.ff_(\d+)\.linear1", r"blocks.\1.feed_in"),
    (r"enc\.ff_(\d+)\.linear2", r"blocks.\1.feed_out"),
    (r"eda", "attractors"),
    (r"linear", "output"),
]


def import_hitachi(path: Path, overrides: dict[str, Any]) -> tuple[ModelConfig, Arrays]:
    try:
        with np.load(path, allow_pickle=False) as archive:
            prefix = _SNAPSHOT_PREFIX if any(key.startswith(_SNAPSHOT_PREFIX) for key in archive) else ""
            arrays = {key.removeprefix(prefix): archive[key] for key in archive if key.startswith(prefix)}
        weights = {_torch_name(name): array.astype(np.float32) for name, array in arrays.items()}
    except (ValueError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path}: not a NumPy archive of numbers, as Chainer writes") from None
    for lstm in ("eda.encoder", "eda.decoder"):
        for letter, kind in (("w", "weight"), ("b", "bias")):
            # Chainer keeps one array a gate, in PyTorch's order: four on the input, then four on the hidden state.
            for first, side in ((0, "ih"), (4, "hh")):
                _join(weights, [f"{lstm}.0.{letter}{first + gate}" for gate in range(4)], f"{lstm}.{kind}_{side}_l0")
    return _convert(weights, 1e-6, overrides, path)


def import_but(path: Path, overrides: dict[str, Any]) -> tuple[ModelConfig, Arrays]:
    weights = read_weights(path, "model_state_dict")
    if any("latent" in name or "perceiver" in name.lower() for name in weights):
        raise InputError(f"{path}: a DiaPer model, whose Perceiver attractors are not supported")
    return _convert(weights, 1e-5, overrides, path)


def _torch_name(name: str) -> str:
    *modules, last = name.strip("/").split("/")
    return ".".join([*modules, {"W": "weight", "gamma": "weight", "b": "bias", "beta": "bias"}.get(last, last)])


def _join(weights: dict[str, np.ndarray], parts: list[str], whole: str) -> None:
    """Stack the parts if all are there and alike. Otherwise they stay, and are reported as not fitting."""
    if all(part in weights for part in parts) and len({weights[part].shape for part in parts}) == 1:
        weights[whole] = np.concatenate([weights.pop(part) for part in parts])


def _convert(
    theirs: dict[str, np.ndarray], epsilon: float, overrides: dict[str, Any], path: Path
) -> tuple[ModelConfig, Arrays]:
    for name in ("enc.linear_in.weight", "enc.ff_0.linear1.weight"):
        if name not in theirs or theirs[name].ndim != 2:
            raise InputError(f"{path}: not an EEND model of Hitachi or BUT: it has no matrix {name}")
    blocks = len({match[1] for name in theirs if (match := re.match(r"enc\.ff_(\d+)\.", name))})
    for block in range(blocks):
        for kind in ("weight", "bias"):
            parts = [f"enc.self_att_{block}.linear{letter}.{kind}" for letter in "QKV"]
            _join(theirs, parts, f"blocks.{block}.qkv.{kind}")
    weights = {}
    for name, tensor in theirs.items():
        for pattern, replacement in _RENAMES:
            name = re.sub(rf"^{pattern}(?=\.)", replacement, name)
        if not name.startswith("enc.lnorm_in."):  # stored by both, used by neither
            weights[name] = tensor

    width, inputs = weights["input.weight"].shape
    if inputs not in _FEATURES_BY_INPUT_SIZE and "features" not in overrides:
        raise InputError(
            f"{path}: takes {inputs} inputs, not 345 (8 kHz) or 600 (16 kHz); give its features with --set"
        )
    network = {
        "width": width,
        "blocks": blocks,
        "feed_forward": len(weights["blocks.0.feed_in.weight"]),
        "norm_epsilon": epsilon,
        "speakers": len(weights["output.weight"]) if "output.weight" in weights else None,
    }
    found = {"features": _FEATURES_BY_INPUT_SIZE.get(inputs, {}), "network": network}
    return validated(ModelConfig, merged(found, overrides), path), weights
