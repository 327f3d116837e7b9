"""Runs that pause, diverge or have nothing to learn from."""

import json
import os
import subprocess
import sys

import pytest
import torch
from helpers import ENV, ROOT, noise, tiny_network
from training import toy_run

from eend_flex import InputError, Turn
from eend_flex.formats.bank import write_bank
from eend_flex.networks.loading import load_checkpoint
from eend_flex.training import losses, step
from eend_flex.training.chunks import Chunks, Recorded
from eend_flex.training.config import Runtime, TrainConfig
from eend_flex.training.loop import train


def saved(folder):
    return torch.load(folder / "state.pt", weights_only=True)


def test_pausing_after_every_update_gives_the_same_weights(tmp_path):
    toy_run.run(tmp_path / "whole", dropout=0.1)
    ends = [toy_run.run(tmp_path / "paused", 0.1, lambda: True, save_seconds=1e6) for _ in range(9)]
    assert ends == [False] * 8 + [True]
    whole, paused = (load_checkpoint(tmp_path / n / "model.safetensors").state_dict() for n in ("whole", "paused"))
    torch.testing.assert_close(paused, whole, rtol=0, atol=0)


def test_all_processes_pause_when_one_is_asked_to(tmp_path):
    command = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", "--rdzv-backend=c10d"]
    command += ["--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1", toy_run.__file__, tmp_path, json.dumps({})]
    env = ENV | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")]), "GLOO_SOCKET_IFNAME": "lo"}
    subprocess.run(command, env=env | {"PAUSE_RANK": "1"}, check=True, timeout=300)
    assert saved(tmp_path)["step"] == 1 and not (tmp_path / "model.safetensors").exists()


@pytest.fixture
def spoil(monkeypatch):
    """Give one weight a gradient that is no number, at some updates, while the loss stays finite."""

    def install(updates, half):
        forward, calls = losses.Objective.forward, []

        def spoilt(self, batch):
            calls.extend([None] * self.training)
            if self.training and len(calls) in updates:
                return forward(self, batch) + (self.network.input.bias[0] * 0).sqrt()
            return forward(self, batch)

        monkeypatch.setattr(losses.Objective, "forward", spoilt)
        monkeypatch.setattr(step, "_autocast_type", lambda *_: torch.float16 if half else None)

    return install


@pytest.mark.parametrize("half", [True, False])
def test_a_diverged_run_stops_and_its_state_is_sound(tmp_path, spoil, half):
    spoil(range(3, 1000), half)
    with pytest.raises(InputError, match="diverged.*float32" if half else "diverged.* update 3;"):
        toy_run.run(tmp_path, epochs=20, optimizer="muon")
    assert saved(tmp_path)["step"] < 30 and all(w.isfinite().all() for w in saved(tmp_path)["network"].values())


def test_float16_goes_on_after_an_overflow(tmp_path, spoil):
    spoil({5, 6}, half=True)
    assert toy_run.run(tmp_path, optimizer="muon")
    assert all(weight.isfinite().all() for weight in saved(tmp_path)["network"].values())


def test_a_set_with_no_speech_is_named(tmp_path):
    bank, network = write_bank(tmp_path, [("a", noise(4))], 8000), tiny_network()
    chunks = Chunks([Recorded(bank, {"a": [Turn("x", 3, 4)]}, {"a": [(0, 2)]})], network.config.features, TrainConfig())
    with pytest.raises(InputError, match="no speech in any"):
        train(network, chunks, None, TrainConfig(), tmp_path, Runtime())
