"""Starting a network with the voice front end from a model of another shape."""

from torch.nn import functional

from eend_flex.errors import InputError
from eend_flex.networks.base import Network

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
    network.load_state_dict(fitting, strict=False)
