"""`small` on its shipped graphs, against the torch network that they were traced from."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import soxr
from helpers import ENV

from eend_flex import Diarizer
from eend_flex.features.frames import Moments, whole_frames
from eend_flex.networks.checkpoint import save_checkpoint
from eend_flex.networks.loading import load_model
from eend_flex.networks.shipped import GRAPHS
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.graph_runner import GraphRunner
from eend_flex.streaming.opening import open_model
from eend_flex.streaming.runner import Runner

STALE = "if the network was changed on purpose, run: python -m eend_flex.deploy.shipped"


@pytest.fixture(scope="module")
def runners():
    return open_model(None, None, {})[0], Runner(load_model("small"))


@pytest.fixture(scope="module")
def frames(conversation, runners):
    return whole_frames(soxr.resample(conversation[0], 8000, 16000).astype(np.float32), runners[0].features)


def test_the_default_has_graphs_and_reads_the_states_that_torch_saved(runners):
    assert isinstance(runners[0], GraphRunner), STALE
    assert runners[0].fingerprint == runners[1].fingerprint
    assert all(b"site-packages" not in path.read_bytes() for path in GRAPHS.iterdir())


def test_the_front_end_is_the_same_in_chunks_of_any_size(runners, frames):
    states = [[], []]
    for chunk in np.split(frames, [1, 11, 13, 20, 41, 51]):
        (found, states[0]), (expected, states[1]) = (r.front(chunk, s) for r, s in zip(runners, states, strict=True))
        np.testing.assert_allclose(found, expected, atol=2e-3, rtol=1e-3, err_msg=STALE)


@pytest.mark.parametrize(
    ("count", "settings", "known"),
    [
        *((count, {}, 0) for count in (1, 2, 10, 300, 1500)),
        *((count, {"num_speakers": 1}, None) for count in (1, 2, 10, 300)),
        (300, {"num_speakers": 2}, None),
        (300, {"max_speakers": 1}, 2),
        (10, {"existence_threshold": 0.999999}, 0),
    ],
)
def test_the_posteriors_are_the_same(runners, frames, count, settings, known):
    stored = runners[1].front(np.resize(frames, (count, frames.shape[1])), [])[0]
    found, expected = (runner.posteriors(stored, Moments(), Decoding(**settings), 0, known) for runner in runners)
    assert found.shape == expected.shape and np.abs(found - expected).max(initial=0) < 0.01, STALE


def test_a_recording_gets_the_same_turns_in_every_mode(runners, conversation):
    decoding = open_model(None, None, {"buffer": 8})[1]
    for mode in ({}, {"offline": True}, {"online": True}):
        found, expected = (Diarizer(runner, decoding).diarize(conversation[0], 8000, **mode) for runner in runners)
        assert found == expected and len({turn.speaker for turn in found}) > 1


def test_only_the_same_network_runs_on_the_graphs(tmp_path):
    def opened(network):
        save_checkpoint(path := tmp_path / "copy.safetensors", network)
        return open_model(path, None, {})

    network = load_model("small")
    network.config = network.config.model_copy(update={"decoding": {"buffer": 7}})
    runner, decoding = opened(network)
    assert isinstance(pickle.loads(pickle.dumps(runner)), GraphRunner) and decoding.buffer == 7

    network.guided.counter.bias.data += 1e-3
    assert isinstance(opened(network)[0], Runner)

    network = load_model("small")
    guidance = network.config.network.guidance.model_copy(update={"wideband": (0.5, 0.25, 0.25)})
    settings = network.config.network.model_copy(update={"guidance": guidance})
    network.config = network.config.model_copy(update={"network": settings})
    assert isinstance(opened(network)[0], Runner)


def test_the_command_needs_no_torch_and_leaves_nothing_at_home(conversation, people, tmp_path):
    soundfile.write(audio := tmp_path / "talk.wav", conversation[0][:80_000], 8000)
    (home := tmp_path / "home").mkdir()
    code = "import sys; from eend_flex.cli.main import main; sys.exit(main() or 'torch' in sys.modules)"
    env = {name: value for name, value in ENV.items() if not name.startswith(("ORT_", "XDG_"))} | {"HOME": str(home)}
    options = "--speakers", people.folder, "--state", tmp_path / "state"
    assert b"SPEAKER talk" in subprocess.check_output([sys.executable, "-c", code, "diarize", audio, *options], env=env)
    assert not any(home.iterdir())  # ONNX Runtime's telemetry would keep a device id there
