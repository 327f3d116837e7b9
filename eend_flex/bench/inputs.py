"""Generated inputs for the benchmark, which has to run with no corpus at hand."""

from pathlib import Path

import numpy as np
import torch

from eend_flex.formats.annotations import format_rttms
from eend_flex.formats.bank import write_bank
from eend_flex.formats.files import write_text
from eend_flex.formats.turns import Turn, joined
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.eend import Eend
from eend_flex.simulation.acoustics import generate_noise
from eend_flex.simulation.config import SetConfig
from eend_flex.simulation.draw import Draw
from eend_flex.simulation.plan import Plan

RATE = 8000


def paper_network() -> Eend:
    """Random weights: the time of a step does not depend on them."""
    torch.manual_seed(0)
    return Eend(ModelConfig()).eval()


def buzzing_plan(folder: Path, config: SetConfig) -> Plan:
    """Mixtures of buzzing tones that stand in for voices, with noise and half-second room responses."""
    rng, time = np.random.default_rng(0), np.arange(3 * RATE) / RATE

    def buzz(pitch: float) -> np.ndarray:
        phase = np.cumsum(pitch * (1 + 0.1 * np.sin(rng.uniform(3, 9) * time))) / RATE
        return 0.1 * (phase % 1 - 0.5) * np.abs(np.sin(rng.uniform(8, 14) * time))

    speech = write_bank(folder / "speech", ((f"{p}", buzz(p)) for p in range(90, 250, 20) for _ in range(4)), RATE)
    noises = write_bank(folder / "noise", [("noise", generate_noise(10, RATE, Draw(0)))], RATE)
    rooms = write_bank(folder / "rooms", [("room", rng.normal(0, 0.2, 4000) * np.exp(-time[:4000] * 14))], RATE)
    return Plan("bench", config, list(speech.groups), speech, noises, rooms)


def conversation(folder: Path, seconds: float) -> np.ndarray:
    config = SetConfig.model_validate({"style": "conversation", "speakers": [3], "conversation": {"duration": seconds}})
    return buzzing_plan(folder, config).mix(0)[0]


def random_rttms(folder: Path, recordings: int) -> tuple[Path, Path]:
    """A reference and a hypothesis, with about as many turns a recording as a half-hour meeting has."""
    rng, paths = np.random.default_rng(0), (folder / "ref.rttm", folder / "hyp.rttm")
    for path in paths:
        starts = {f"meeting{number}": rng.uniform(0, 1800, 900).round(2) for number in range(recordings)}
        turns = {
            name: joined(Turn(f"s{rng.integers(4)}", start, start + round(rng.uniform(0.2, 4), 2)) for start in times)
            for name, times in starts.items()
        }
        write_text(path, format_rttms(turns))
    return paths
