"""Building torch networks, saving them, and opening a model of any supported kind."""

import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from eend_flex.errors import InputError
from eend_flex.networks.base import Network
from eend_flex.networks.campplus.encoder import speaker_encoder_of
from eend_flex.networks.checkpoint import (
    Arrays,
    check_weights,
    find_model,
    is_espnet,
    read_checkpoint,
    write_checkpoint,
)
from eend_flex.networks.clustering.network import ClusteringNetwork
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.eend import Eend
from eend_flex.networks.importers.eend import import_but, import_hitachi
from eend_flex.networks.importers.espnet import import_espnet
from eend_flex.networks.sc_eend import ScEend


def build_network(config: ModelConfig) -> Network:
    if config.network.espnet:
        from eend_flex.networks.espnet import EspnetNetwork

        return EspnetNetwork(config)
    if config.network.chain:
        return ScEend(config)
    return ClusteringNetwork(config) if config.network.voices else Eend(config)


def with_weights(config: ModelConfig, weights: Arrays, source: object) -> Network:
    """A network holding exactly these weights; a mismatch is explained, and nothing is loaded."""
    with torch.random.fork_rng(devices=[]):
        network = build_network(config)
    check_weights(weights, network.state_dict(), source)
    network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    network.source = str(source)
    return network.eval()


def save_checkpoint(path: Path, network: Network) -> None:
    write_checkpoint(path, network.config, network.arrays())


def load_checkpoint(path: Path) -> Network:
    return with_weights(*read_checkpoint(path), path)


def average_checkpoints(paths: Sequence[Path]) -> Network:
    """The plain mean of the weights. Counters, such as those of batch normalisation, come from the last."""
    total: dict[str, Tensor] = {}
    for path in paths:
        network = load_checkpoint(path)
        for name, tensor in network.state_dict().items():
            total[name] = total.get(name, 0) + tensor.double() / len(paths) if tensor.is_floating_point() else tensor
    network.load_state_dict(total)
    return network


def load_model(model: Path | str | None, encoder: Path | None = None) -> Network:
    """A shipped model by name, a checkpoint, a folder that holds one, or an ESPnet experiment.

    None gives the default model. ``encoder`` is the file of CAM++'s weights, for a model that runs it.
    """
    path = find_model(model, encoder)
    network = with_weights(*(import_espnet(path, {}) if is_espnet(path) else read_checkpoint(path)), path)
    network.encoder_path = encoder
    speaker_encoder_of(network.config, encoder)  # now, so that no audio is read before its error
    return network


def import_model(path: Path, overrides: dict[str, Any]) -> Network:
    """Convert another toolkit's model. ``overrides`` gives the settings that its files do not store."""
    if not path.exists():
        raise InputError(f"{path}: no such file")
    convert = import_espnet if is_espnet(path) or path.is_dir() else import_but
    if zipfile.is_zipfile(path) and convert is import_but:
        with zipfile.ZipFile(path) as archive:
            convert = import_hitachi if all(name.endswith(".npy") for name in archive.namelist()) else import_but
    return with_weights(*convert(path, overrides), path)
