"""From a model and a user's choices to what runs it. Torch is imported only for a model that needs it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.networks.checkpoint_file import read_checkpoint
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.shipped import SHIPPED, default_model, model_path
from eend_flex.settings import validated
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import check_decoding
from eend_flex.streaming.runnable import Runnable
from eend_flex.streaming.strategy_files import load_strategy

if TYPE_CHECKING:
    import torch

    from eend_flex.networks.base import Network


def _decoding(config: ModelConfig, source: object, choices: dict[str, Any]) -> Decoding:
    """The model's own settings under the choices that are not none."""
    given = {name: value for name, value in choices.items() if value is not None}
    if isinstance(given.get("strategy"), str):  # the user's own word, which may name code; a stored one may not
        given["strategy"] = load_strategy(given["strategy"])
    decoding = validated(Decoding, Decoding.stored_in(config, source).model_dump() | given, "option")
    if given.get("num_speakers", 0) > given.get("max_speakers", limits.MAX_SPEAKERS):
        raise InputError("the number of speakers is above the maximum that was given")
    return decoding


def _allows_graphs(config: ModelConfig, device: "str | torch.device | None") -> bool:
    voices = config.network.voices
    return bool(voices and not voices.campplus) and (device is None or str(device) in ("auto", "cpu"))


def runner_for(network: "Network", precision: str, device: "str | torch.device | None" = None) -> Runnable:
    """A copy of `small` runs as `small` does, so that both give the same bits."""
    from eend_flex.streaming.runner import Runner

    if _allows_graphs(network.config, device):
        from eend_flex.streaming.graph_runner import GraphRunner, has_graphs

        weights = {name: tensor.cpu().numpy().copy() for name, tensor in network.state_dict().items()}
        if has_graphs(network.config, weights):
            return GraphRunner(network.config, weights, precision)
    return Runner(network, precision, device)


def prepare(
    network: "Network", choices: dict[str, Any], device: "str | torch.device | None" = None
) -> tuple[Runnable, Decoding]:
    """The network ready to run, with its decoding settings."""
    decoding = _decoding(network.config, network.source, choices)
    runner = runner_for(network, decoding.precision, device)
    check_decoding(runner, decoding)
    return runner, decoding


def open_model(
    model: Path | str | None, encoder: Path | None, choices: dict[str, Any], device: "str | torch.device | None" = None
) -> tuple[Runnable, Decoding]:
    """`prepare` for a model's name or path."""
    if (path := model_path(model) if model else SHIPPED[default_model(encoder)]) == SHIPPED["small"] and not encoder:
        from eend_flex.streaming.graph_runner import GraphRunner, has_graphs

        config, weights = read_checkpoint(path, "np")
        if _allows_graphs(config, device) and has_graphs(config, weights):
            decoding = _decoding(config, path, choices)
            runner = GraphRunner(config, weights, decoding.precision)
            check_decoding(runner, decoding)
            return runner, decoding
    from eend_flex.networks.isolation import isolated
    from eend_flex.networks.loading import load_model

    with isolated():
        return prepare(load_model(model, encoder), choices, device)
