"""What RESULTS.md says of an experiment, from what ran."""

import datetime
import subprocess
from pathlib import Path

import torch

from eend_flex import __version__
from eend_flex.formats.datadir_checks import shared_recordings
from eend_flex.hardware.host import processor
from eend_flex.networks.base import Network
from eend_flex.networks.checkpoint import model_name
from eend_flex.recipe.config import MIXED_ROLES, RecipeConfig
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.stage6to7_infer import Sweep
from eend_flex.recipe.stage8_score import TUNED
from eend_flex.streaming.decoding import Decoding

Histories = dict[str, list[dict[str, str]]]


def _commit() -> str:
    try:
        command = ["git", "describe", "--always", "--dirty"]
        return subprocess.run(
            command, cwd=Path(__file__).parent, capture_output=True, text=True, check=True
        ).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def model_title(config: RecipeConfig) -> str:
    if not config.train.start or not config.has_given_model:
        return f"that of the recipe {config.name}"
    return model_name(config.train.start) + ", adapted" * bool(config.train.adapt)


def origin_of(config: RecipeConfig, name: str) -> str:
    """A corpus's own note, or else the names of its folders."""
    corpus = config.corpora[name]
    folders = " and ".join(f"'{Path(config.paths[key] or '').name}'" for key in corpus.paths)
    return corpus.note or (f"From {folders}." if folders else f"Made by the script {corpus.script}.")


def _seen_in(experiment: Experiment, test: str) -> list[str]:
    """The sets that were trained or tuned on, and hold audio of this one."""
    config = experiment.config
    used = [name for name in config.corpora_for("adapt", "dev") if name in config.used_corpora()]
    return [name for name in used if any(shared_recordings(experiment.data(name), experiment.data(test)))]


def use_of(experiment: Experiment, name: str) -> str:
    """Why a set's figures are too good, if they are."""
    config = experiment.config
    if config.corpora[name].role == "dev":
        is_adapted_on = config.train.adapt and config.banked("dev") == [name]
        return "used for adaptation and tuning" if is_adapted_on else "used for tuning"
    return f"not unseen: shares audio with {' and '.join(seen)}" if (seen := _seen_in(experiment, name)) else ""


def _training(config: RecipeConfig, histories: Histories) -> str:
    if not histories:
        return "none; the model was given"
    phases = [
        f"{name} {rows[-1]['step']} updates, {int(rows[-1]['cpu_seconds']) / 60:.0f} min"
        for name, rows in histories.items()
    ]
    start = f"the model {model_name(config.train.start)}" if config.train.start else "random weights"
    return f"from {start}: {'; '.join(phases)} (CPU time of the first process)"


def facts_of(experiment: Experiment, sweep: Sweep, network: Network, histories: Histories) -> dict[str, str]:
    config, tuning = experiment.config, experiment.config.corpora_for("dev")
    facts = {
        "Model": f"{model_title(config)}; {sum(p.numel() for p in network.parameters()):,} parameters",
        "Training": _training(config, histories),
    }
    if mixed := [name for name in config.corpora_for(*MIXED_ROLES) if name in config.used_corpora()]:
        facts["Simulated for training from"] = " ".join(f"{name}: {origin_of(config, name)}" for name in mixed)
    if config.train.adapt:
        facts["Adapted on"] = " ".join(f"{name}: {origin_of(config, name)}" for name in config.banked("dev"))
    facts["Tuning"] = f"each cell's {', '.join(TUNED)} on {tuning[0]}" if tuning else "none"
    varied = {"strategy", "buffer", "chunk", "lookahead", "seed", "precision", *(TUNED if tuning else ())}
    settings = {name: getattr(config.decoding, name) for name in Decoding.model_fields if name not in varied}
    facts["Settings of every cell"] = ", ".join(f"{k} {'unset' if v is None else v}" for k, v in settings.items())
    facts["Seeds, over which figures are pooled"] = ", ".join(map(str, config.sweep.seeds))
    facts["Precision that ran"] = ", ".join(sorted(sweep.precisions()))
    facts["Channels"] = "mixed, as with --mix"
    if config.only_speakers:
        facts["Recordings"] = f"only those with {config.only_speakers} speakers"
    made = f"{datetime.date.today()} by eend-flex {__version__}, commit {_commit()}, torch {torch.__version__}"
    hardware = torch.cuda.get_device_name() if torch.cuda.is_available() else processor()
    return facts | {"Made": f"{made}, with stage 9 on {hardware}"}
