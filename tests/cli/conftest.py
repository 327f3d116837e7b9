import io
import sys

import pytest
import soundfile
from helpers import noise, tiny_network

from eend_flex.networks.loading import save_checkpoint


@pytest.fixture(scope="session")
def tiny_model(tmp_path_factory):
    """Random weights, under which somebody always speaks."""
    path = tmp_path_factory.mktemp("model") / "tiny.safetensors"
    save_checkpoint(path, tiny_network({"decoding": {"threshold": 0.05, "precision": "float32"}}))
    return path


@pytest.fixture
def diarize(cli, tiny_model):
    return lambda *arguments: cli("diarize", *arguments, "--model", tiny_model)


@pytest.fixture
def own(tmp_path, monkeypatch):
    """The folder `own` in the working directory, with the recordings a and b of three seconds."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own").mkdir()
    for seed, name in enumerate("ab"):
        soundfile.write(tmp_path / "own" / f"{name}.wav", noise(3, seed), 8000)
    return tmp_path / "own"


@pytest.fixture
def feed(monkeypatch):
    """Puts bytes on standard input."""
    return lambda data: monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
