"""Warm start: a clustering network takes the weights that fit from a model of another shape."""

from collections.abc import Sequence
from pathlib import Path

from torch import Tensor
from torch.nn import functional

from eend_flex.errors import InputError
from eend_flex.networks.base import Network
from eend_flex.networks.checkpoint import SHIPPED, fingerprint_of
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.loading import build_network, load_model

_FIRST = "front_end.segmentation.first.linear.weight"


def _fitting(network: Network, offered: dict[str, Tensor]) -> dict[str, Tensor]:
    own = network.state_dict()
    return {name: tensor for name, tensor in offered.items() if name in own and own[name].shape == tensor.shape}


def _learning(network: Network) -> set[str]:
    return {name for name, value in network.named_parameters() if value.requires_grad}


def copy_weights(network: Network, parent: Network, source: object) -> set[str]:
    """Copy and name the weights that fit. A conv front end becomes the segmentation branch; further bands get zeros."""
    offered = {
        name.replace("conv.", "front_end.segmentation.", 1): tensor
        for name, tensor in parent.state_dict().items()
        if parent.config.network.voices or name.startswith("conv.")
    }
    bands, more = parent.config.features.mels, network.config.features.mels - parent.config.features.mels
    if _FIRST in offered and more > 0:
        offered[_FIRST] = functional.pad(offered[_FIRST].unflatten(1, (-1, bands)), (0, more)).flatten(1)
    fitting = _fitting(network, offered)
    if _FIRST not in fitting:
        raise InputError(f"{source}: has no front end that fits this network; start from another model, or from none")
    if any(".refiner." in name for name in network.state_dict().keys() - fitting.keys() - _learning(network)):
        raise InputError(
            f"{source}: has no pooling refiner that fits; keep train.repooling, or set voices.repooling to 0"
        )
    network.load_state_dict(fitting, strict=False)
    return set(fitting)


def _fill_telephone_branch(network: Network) -> None:
    config, telephone = network.config.network, load_model(SHIPPED["telephone"])
    if (config.conv, config.width) != (telephone.config.network.conv, telephone.config.network.width):
        raise InputError("network.voices.telephone needs the network.conv and network.width of conf/network/small.yaml")
    network.get_submodule("front_end.telephone").load_state_dict(telephone.get_submodule("conv").state_dict())


def _embedding_weights(network: Network) -> dict[str, Tensor]:
    weights = network.state_dict()
    return {name: value for name, value in weights.items() if name.startswith("front_end.") and ".counter." not in name}


def _shares_embeddings(network: Network, parent: Network) -> bool:
    """Whether all of a complete parent's front end is in the network, frozen."""
    own, theirs = _embedding_weights(network), _embedding_weights(parent)
    return (
        bool(parent.config.network.guidance)
        and parent.config.features == network.config.features
        and own.keys() == theirs.keys()
        and _learning(network).isdisjoint(own)
        and all(own[name].equal(value) for name, value in theirs.items())
    )


def warm_started(
    config: ModelConfig, start: Path | None, origin: Path | None = None, frozen: Sequence[str] = ()
) -> Network:
    """A new network with what it can inherit from the model ``start``, and with its telephone branch if it has one.

    If its embeddings are still those of the model ``origin``, it also goes on from that one's selector, and can
    continue its conversations. A part that will be ``frozen`` must be inherited whole.
    """
    network = build_network(config)
    inherited = copy_weights(network, load_model(start), start) if start else set()
    if config.network.voices and config.network.voices.telephone:
        _fill_telephone_branch(network)
    if origin and _shares_embeddings(network, parent := load_model(origin)):
        rest = {name: value for name, value in parent.state_dict().items() if not name.startswith("front_end.")}
        fitting = _fitting(network, rest)
        network.load_state_dict(fitting, strict=False)
        parents = (*parent.config.parents, fingerprint_of(parent.config.features, parent.arrays()))
        network.config = config.model_copy(update={"parents": parents})
        inherited |= fitting.keys()
    if new := {name.split(".")[0] for name in network.state_dict().keys() - inherited}.intersection(frozen):
        raise InputError(
            f"{origin or start or 'train.start'}: has no {min(new)} for this front end, so it cannot be frozen; "
            "start from a model of this recipe's shape, or empty the phase's `frozen`"
        )
    return network
