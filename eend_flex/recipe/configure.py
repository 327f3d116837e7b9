"""From a recipe's YAML and the flags of `run.sh` to an experiment folder."""

import argparse
import shlex
from pathlib import Path
from typing import Any

from eend_flex.errors import InputError
from eend_flex.formats.manifests import set_name
from eend_flex.formats.text import id_from_name
from eend_flex.formats.yaml_files import Layers
from eend_flex.networks.checkpoint import default_model, model_name, model_path
from eend_flex.recipe.config import PHASES, Name, RecipeConfig
from eend_flex.recipe.machinery.experiment import CONFIG_FILE, Experiment
from eend_flex.reports.comparison import parse_rivals
from eend_flex.settings import Settings, plain, validated
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.selection import get_strategy
from eend_flex.streaming.strategy_files import load_strategies

_SCRIPTS = {
    "speech": "speaker_folders",
    "noise": "audio_folder",
    "rooms": "audio_folder",
    "music": "audio_folder",
    "sounds": "audio_folder",
    "dev": "annotated",
    "test": "annotated",
}
_SWEEP_FLAGS = ("strategies", "buffer_sizes", "chunk_sizes", "seeds")


def given_model_settings(config: RecipeConfig) -> dict[str, Any]:
    """What takes the place of the recipe's own settings, which describe another model."""
    if not config.has_given_model:
        return {}
    assert config.train.start
    if not (path := model_path(config.train.start)).exists():
        raise InputError(f"{config.train.start}: no such model")
    from eend_flex.backends.loading import read_model

    stored = read_model(path)[0]
    decoding = plain(Decoding.stored_in(stored, config.train.start))
    settings = {"decoding": decoding, "trained_speakers": stored.trained_speakers}
    if stored.features.sample_rate != config.features.sample_rate:  # at which pipes, excerpts and banks are decoded
        settings |= {"features": plain(stored.features), "network": plain(stored.network)}
    return settings


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--recipe", type=Path, required=True, help="the folder of recipe.yaml")
    parser.add_argument("--work-dir", type=Path, required=True)
    parser.add_argument("--stage", type=int, default=0, help="the first of this run")
    parser.add_argument("--download", choices=["true", "false"], default="false")
    parser.add_argument("--run-commands", choices=["true", "false"], default="false")
    for name in ("config", "set", "system", *_SCRIPTS):
        parser.add_argument(f"--{name}", action="append", default=[])
    for name in ("model", "corpora", *_SWEEP_FLAGS):
        parser.add_argument(f"--{name.replace('_', '-')}", default="")


class _Named(Settings):
    name: Name


def own_strategies(words: str) -> list[str]:
    """The names of those in ``--strategies``, which are loaded. Jobs get the flag through their environment, since
    the experiment's file must not be able to name code."""
    try:
        return load_strategies(shlex.split(words))
    except ValueError as error:
        raise InputError(f"--strategies: {error}") from None


def _own_folder(options: argparse.Namespace) -> Path:
    if not (options.recipe / "recipe.yaml").is_file():
        known = sorted(path.parent.name for path in options.recipe.parent.glob("*/recipe.yaml"))
        raise InputError(f"unknown recipe '{options.recipe.name}'; choose from {', '.join(known)}")
    layers = _layers(options, {}, {})
    named = validated(_Named, {"name": layers.values.get("name")}, options.recipe, layers.origins)
    return options.work_dir.resolve() / named.name


def locate(options: argparse.Namespace) -> Path:
    """The experiment's folder. A given model gets one of its own, so that it replaces no trained model's results."""
    folder, model = _own_folder(options), model_name(options.model)
    label = id_from_name(Path(model).stem if model_path(options.model).is_file() else model)
    return folder.with_name(f"{folder.name}-{label}") if options.model else folder


def configure(options: argparse.Namespace) -> Experiment:
    """Resolve the settings. Corpus flags are remembered in the experiment, so later stages need not repeat them."""
    folder = locate(options)
    saved = [path for path in (folder, _own_folder(options)) if (path / CONFIG_FILE).exists()]
    earlier = Experiment.load(saved[0]) if saved else None

    given: dict[str, Any] = {role: [str(Path(p).resolve()) for p in getattr(options, role)] for role in _SCRIPTS}
    given |= {
        "download": options.download == "true",
        "corpora": options.corpora and str(Path(options.corpora).resolve()),
    }
    given = (earlier.given if earlier else {}) | {key: value for key, value in given.items() if value}
    if options.speech:  # own voices end the downloading, unless it is asked for again
        given["download"] = options.download == "true"
    if options.model and options.test and not options.dev:  # that folder and nothing else
        given["dev"] = []
    config = _resolved(options, given, {})
    config = _resolved(options, given, given_model_settings(config))
    paths = {key: path and str(Path(path).expanduser().absolute()) for key, path in config.paths.items()}
    config = config.model_copy(update={"paths": paths})
    if options.run_commands == "true":
        given["trusted"] = sorted({*given.get("trusted", ()), *filter(None, paths.values())})
    for strategy in (*config.sweep.strategies, config.decoding.strategy):
        get_strategy(strategy)
    for rival in config.systems:
        if not Path(rival.rttm).exists():
            raise InputError(f"{rival.rttm}: no such file or folder, for the system {rival.name}")
    for cell in config.cells() if not config.train.start else ():
        for what in ("buffer", "chunk") if cell.strategy else ():
            config.features.whole_frames(getattr(cell, what), what)
    if config.train.start and not model_path(config.train.start).exists():
        raise InputError(f"{config.train.start}: no such model")
    return Experiment(folder, config, earlier.sources if earlier else {}, given)


def _resolved(options: argparse.Namespace, given: dict[str, Any], of_model: dict[str, Any]) -> RecipeConfig:
    layers = _layers(options, given, of_model)
    download = layers.values["download"] if given.get("download") else {}
    for key in (*download.get("archives", ()), *download.get("folders", ())):
        layers.add_value(f"paths.{key}", str(options.work_dir.resolve() / "downloads" / key), "--download")
    if isinstance(train := layers.values.get("train"), dict) and train.get("start") == "default":
        layers.add_value("train.start", default_model(), str(options.recipe))
    return validated(RecipeConfig, layers.values, options.recipe, layers.origins)


def _layers(options: argparse.Namespace, given: dict[str, Any], of_model: dict[str, Any]) -> Layers:
    """The recipe, then a given model's settings, then the user's."""
    layers = Layers()
    layers.add_file(options.recipe / "recipe.yaml")
    layers.values |= of_model
    if given.get("download"):
        if not (options.recipe / "download.yaml").exists():
            raise InputError(f"--download: the recipe '{options.recipe.name}' has nothing to download")
        layers.add_file(options.recipe / "download.yaml")
    for path in filter(None, [given.get("corpora"), *options.config]):
        layers.add_file(Path(path))
    for role in (role for role in _SCRIPTS if role in given):
        _replace_corpora(layers, role, given[role])
    for name in _SWEEP_FLAGS:
        if words := own_strategies(options.strategies) if name == "strategies" else getattr(options, name).split():
            layers.add_value(f"sweep.{name}", words, f"--{name.replace('_', '-')}")
    if options.model:
        layers.add_value(
            "train", dict.fromkeys(PHASES) | {"start": str(model_path(options.model).resolve())}, "--model"
        )
    if options.system:
        rivals = [{**dict(rival), "rttm": str(Path(rival.rttm).absolute())} for rival in parse_rivals(options.system)]
        layers.add_value("systems", rivals, "--system")
    layers.add_assignments(options.set)
    return layers


def _replace_corpora(layers: Layers, role: str, folders: list[str]) -> None:
    """Put the folders of a flag in place of the recipe's corpora of that role. Each test folder is its own set."""
    corpora = {k: v for k, v in layers.values.get("corpora", {}).items() if v and v.get("role") != role}
    keys = [f"{role}_{number}" for number in range(1, len(folders) + 1)]
    layers.add_value("paths", dict(zip(keys, folders, strict=True)), f"--{role}")
    groups = [(role, keys)] if keys else []
    if role == "test":
        groups = [
            (id_from_name(set_name(Path(path))).lstrip("."), [key]) for path, key in zip(folders, keys, strict=True)
        ]
    for name, paths in groups:
        while name in corpora:
            name += "_test"
        corpora[name] = {"role": role, "script": _SCRIPTS[role], "paths": paths}
    layers.values["corpora"] = corpora
