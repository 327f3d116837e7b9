"""Starting a network with the voice front end from a model of another shape."""

from pathlib import Path

from torch.nn import functional

from eend_flex.errors import InputError
from eend_flex.networks.base import Network
from eend_flex.networks.checkpoint import build_network
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.loading import load_model
from eend_flex.networks.shipped import SHIPPED

_FIRST = "front_end.timing.first.linear.weight"


def inherit(network: Network, parent: Network, source: object) -> None:
    """Copy the weights that fit. A conv front end becomes the timing branch; bands that it lacks start unheard."""
    offered = {
        name.replace("conv.", "front_end.timing.", 1): tensor
        for name, tensor in parent.state_dict().items()
        if parent.config.network.voices or name.startswith("conv.")
    }
    bands, more = parent.config.features.mels, network.config.features.mels - parent.config.features.mels
    if _FIRST in offered and more > 0:
        offered[_FIRST] = functional.pad(offered[_FIRST].unflatten(1, (-1, bands)), (0, more)).flatten(1)
    own = network.state_dict()
    fitting = {name: tensor for name, tensor in offered.items() if name in own and own[name].shape == tensor.shape}
    if _FIRST not in fitting:
        raise InputError(f"{source}: has no front end that fits this network; start from another model, or from none")
    if network.config.network.groups and any(".repooling." in name for name in own.keys() - fitting.keys()):
        raise InputError(f"{source}: has no repooling that fits; keep train.repooling, or set voices.repooling to 0")
    network.load_state_dict(fitting, strict=False)


def _fill_telephone_branch(network: Network) -> None:
    config, telephone = network.config.network, load_model(SHIPPED["telephone"])
    if (config.conv, config.width) != (telephone.config.network.conv, telephone.config.network.width):
        raise InputError("network.voices.telephone needs the network.conv and network.width of conf/network/small.yaml")
    network.get_submodule("front_end.telephone").load_state_dict(telephone.get_submodule("conv").state_dict())


def started_network(config: ModelConfig, start: Path | None) -> Network:
    """A new network with what it can inherit from the model ``start``, and with its telephone branch if it has one."""
    network = build_network(config)
    if start:
        inherit(network, load_model(start), start)
    if config.network.voices and config.network.voices.telephone:
        _fill_telephone_branch(network)
    return network
