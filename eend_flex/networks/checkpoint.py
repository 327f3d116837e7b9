"""Building networks, and saving and loading their weights."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import safetensors.torch
import torch
from torch import Tensor

from eend_flex.errors import InputError
from eend_flex.formats.atomic import replacing
from eend_flex.networks.base import Network
from eend_flex.networks.chain import ChainEend
from eend_flex.networks.checkpoint_file import metadata_for, read_checkpoint
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.eend import Eend
from eend_flex.networks.voice_eend import VoiceEend


def build_network(config: ModelConfig) -> Network:
    if config.network.espnet:
        from eend_flex.networks.espnet import EspnetNetwork

        return EspnetNetwork(config)
    if config.network.chain:
        return ChainEend(config)
    return VoiceEend(config) if config.network.voices else Eend(config)


def with_weights(config: ModelConfig, weights: Mapping[str, Tensor], source: object) -> Network:
    """A network holding exactly these weights; a mismatch is explained, and nothing is loaded."""
    with torch.random.fork_rng(devices=[]):
        network = build_network(config)
    expected = network.state_dict()
    shared = [name for name in expected if name in weights]
    problems = {
        "missing": [name for name in expected if name not in weights],
        "unexpected": [name for name in weights if name not in expected],
        "of another shape": [
            f"{name} is {tuple(weights[name].shape)}, not {tuple(expected[name].shape)}"
            for name in shared
            if weights[name].shape != expected[name].shape
        ],
        "not finite": [name for name in shared if not torch.isfinite(weights[name]).all()],
    }
    if found := [f"{len(names)} {kind} (first: {names[0]})" for kind, names in problems.items() if names]:
        raise InputError(f"{source}: the weights do not fit the network: {'; '.join(found)}")
    network.load_state_dict(weights)
    return network.eval()


def save_checkpoint(path: Path, network: Network) -> None:
    weights = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in network.state_dict().items()}
    with replacing(path) as scratch:
        scratch.write_bytes(safetensors.torch.save(weights, metadata_for(network.config)))


def load_checkpoint(path: Path) -> Network:
    return with_weights(*read_checkpoint(path, "pt"), path)


def average_checkpoints(paths: Sequence[Path]) -> Network:
    """The plain mean of the weights. Counters, such as those of batch normalisation, come from the last."""
    total: dict[str, Tensor] = {}
    for path in paths:
        network = load_checkpoint(path)
        for name, tensor in network.state_dict().items():
            total[name] = total.get(name, 0) + tensor.double() / len(paths) if tensor.is_floating_point() else tensor
    network.load_state_dict(total)
    return network
