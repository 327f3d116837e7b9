"""The shipped graphs, against the torch networks that they were traced from."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import soxr
import torch
from helpers import ENV, campplus_copy, noise, posteriors_of, rttm, tiny_network, write

from eend_flex import Diarizer, InputError
from eend_flex.backends.loading import open_model, prepare
from eend_flex.backends.onnx_backend import OnnxBackend
from eend_flex.backends.torch_backend import TorchBackend
from eend_flex.features.frames import CmvnStats, whole_frames
from eend_flex.networks.checkpoint import PRETRAINED, SHIPPED, read_checkpoint, write_checkpoint
from eend_flex.networks.loading import load_model, save_checkpoint
from eend_flex.onnx_graphs import Session
from eend_flex.streaming.decoding import Decoding

STALE = "if the network was changed on purpose, run: python -m eend_flex.deploy.graphs"


def encoder_of(name):
    return campplus_copy() if name == "large" else None


@pytest.fixture(scope="module", params=SHIPPED)
def backends(request):
    """Of a model with every weight changed, so that a graph can have kept none."""
    network = load_model(request.param, encoder_of(request.param))
    for tensor in network.state_dict().values():
        tensor *= 1 + 0.03 * torch.randn(tensor.shape, generator=torch.Generator().manual_seed(tensor.numel()))
    return prepare(network, {"precision": "float32"})[0], TorchBackend(network, "float32")


@pytest.fixture(scope="module")
def frames(conversation, backends):
    features = backends[0].features
    return whole_frames(soxr.resample(conversation[0], 8000, features.sample_rate).astype(np.float32), features)


@pytest.fixture(scope="module")
def stored(backends, frames):
    return backends[0].front(
        np.resize(frames, (1100, frames.shape[1])) + np.float32(np.arange(1100) / 900)[:, None], []
    )[0]


def test_an_adapted_model_runs_on_the_graphs_and_reads_the_states_that_torch_saved(backends):
    assert isinstance(pickle.loads(pickle.dumps(backends[0])), OnnxBackend)
    assert backends[0].fingerprint == backends[1].fingerprint
    assert all(b"site-packages" not in path.read_bytes() for path in (PRETRAINED / "graphs").iterdir())


def test_the_front_end_is_the_same_in_chunks_of_any_size(backends, frames):
    states = [[], []]
    for chunk in np.split(frames[:98], [1, 11, 13, 20, 41, 51]):
        (found, states[0]), (expected, states[1]) = (r.front(chunk, s) for r, s in zip(backends, states, strict=True))
        np.testing.assert_allclose(found, expected, atol=2e-3, rtol=1e-3, err_msg=STALE)


@pytest.mark.parametrize(
    ("count", "settings", "previous"),
    [
        *((count, {}, 0) for count in (1, 2, 10, 300, 1100)),
        *((count, {"num_speakers": 1}, None) for count in (1, 2, 10, 300)),
        (300, {"num_speakers": 2}, None),
        (300, {"num_speakers": 20}, None),
        (300, {"max_speakers": 1}, 2),
        (10, {"existence_threshold": 0.999999}, 0),
    ],
)
def test_the_posteriors_are_the_same(backends, stored, count, settings, previous):
    found, expected = (
        one.posteriors(stored[:count], CmvnStats(), Decoding(**settings), 0, previous) for one in backends
    )
    assert found.shape == expected.shape and np.abs(found - expected).max(initial=0) < 0.01, STALE


def test_a_recording_gets_the_same_turns_in_every_mode(conversation):
    backend, decoding = open_model("small", None, {"buffer": 8})
    for mode in ({}, {"offline": True}, {"online": True}):
        both = (Diarizer(one, decoding) for one in (backend, TorchBackend(load_model("small"))))
        found, expected = (diarizer.diarize(conversation[0], 8000, **mode) for diarizer in both)
        assert found == expected and len({turn.speaker for turn in found}) > 1


def test_only_the_shipped_settings_run_on_the_graphs_and_only_with_sound_weights(tmp_path):
    (config, weights), path = read_checkpoint(SHIPPED["small"]), tmp_path / "copy.safetensors"
    fusion = config.network.guidance.model_copy(update={"wideband": (0.5, 0.25, 0.25)})
    other = config.model_copy(update={"network": config.network.model_copy(update={"guidance": fusion})})
    write_checkpoint(path, other, weights)
    assert isinstance(open_model(path, None, {})[0], TorchBackend)
    write_checkpoint(path, config, weights | {"selector.counter.bias": np.full(1, np.nan, np.float32)})
    with pytest.raises(InputError, match=r"copy\.safetensors: the weights do not fit.*not finite"):
        open_model(path, None, {})


@pytest.mark.parametrize("mode", ["online", "refine"])
@pytest.mark.parametrize("level", [0, 1e-4], ids=["digital", "hiss"])
def test_large_does_no_work_on_silence_and_hears_what_follows(conversation, monkeypatch, mode, level):
    talk, runs, call = conversation[0][:80_000], [], Session.__call__
    monkeypatch.setattr(Session, "__call__", lambda self, **inputs: runs.append(inputs) or call(self, **inputs))

    def work(seconds, precision="auto"):
        runs.clear()
        samples = np.r_[talk, np.random.default_rng(0).normal(0, level, 8000 * seconds), talk]
        values = posteriors_of(*open_model("large", campplus_copy(), {"precision": precision}), samples, mode).values
        return sum(len(run.get("windows", ())) for run in runs), sum("order" in run for run in runs), values

    *short, found = work(40)
    assert list(work(80)[:2]) == short
    exact = work(40, "float32")[2]
    assert not (found[110:490] > 0.1).any() and (found[500:].max(axis=1) > 0.5).sum() > 50
    assert ((found.max(axis=1) > 0.5) != (exact.max(axis=1) > 0.5)).sum() <= 2


def test_large_decodes_the_new_frames_as_it_would_among_all(conversation):
    backend, decoding = open_model("large", campplus_copy(), {})
    samples = soxr.resample(np.tile(conversation[0], 2), 8000, 16000).astype(np.float32)
    stored = backend.front(whole_frames(samples, backend.features), [])[0]
    some, every = (backend.posteriors(stored, CmvnStats(), decoding, 0, 2, new) for new in (10, None))
    np.testing.assert_allclose(some[-10:], every[-10:], atol=1e-5)
    assert some.shape[1] > 1 and 100 < some.any(axis=1).sum() < 200


@pytest.fixture
def without_extras(tmp_path):
    """Runs a command as a plain install would, in a home of its own."""
    (home := tmp_path / "home").mkdir()
    hidden = "torch=None, onnx=None, onnxscript=None"
    code = f"import sys; sys.modules.update({hidden}); from eend_flex.cli.main import main; sys.exit(main())"
    env = {name: value for name, value in ENV.items() if not name.startswith(("ORT_", "XDG_"))} | {"HOME": str(home)}

    def run(*arguments, **options):
        command = [sys.executable, "-c", code, *map(str, arguments)]
        return subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True, **options)

    yield run
    assert not [path for path in home.rglob("*") if "matplotlib" not in str(path) and path.is_file()]  # no telemetry


@pytest.mark.parametrize("name", SHIPPED)
def test_the_shipped_models_need_no_torch(name, without_extras, conversation, people, tmp_path):
    soundfile.write(audio := tmp_path / "talk.wav", conversation[0][:80_000], 8000)
    model = "--model", name, *(["--encoder", encoder_of(name)] if encoder_of(name) else [])
    assert (
        "SPEAKER talk" in without_extras("diarize", audio, *model, "--speakers", people.folder, "--state", "s").stdout
    )
    with audio.open("rb") as file:
        assert '"speaker"' in without_extras("stream", *model, stdin=file).stdout


def test_scoring_and_labelling_need_no_torch(without_extras, conversation, tmp_path):
    soundfile.write(tmp_path / "r.wav", conversation[0][:80_000], 8000)
    write(tmp_path / "ref.rttm", rttm(("Ann", 0, 4)))
    write(tmp_path / "r.srt", "1\n00:00:01,000 --> 00:00:03,000\nHello\n")
    assert "0.00" in without_extras("score", "--ref", "ref.rttm", "--hyp", "ref.rttm").stdout
    assert without_extras("compare", "--ref", "ref.rttm", "a=ref.rttm", "-o", "out").returncode == 0
    assert without_extras("label", "r.srt", "--audio", "r.wav").stdout == "spk0: Hello\n"


@pytest.mark.parametrize(
    "command",
    [
        "adapt .",
        "import m.npz",
        "bench",
        "diarize a.wav --model own.safetensors",
        "diarize a.wav --model telephone --precision int8",
        "diarize a.wav --device cuda",
    ],
)
def test_what_needs_torch_names_the_extra(command, without_extras, tmp_path):
    soundfile.write(tmp_path / "a.wav", noise(1), 8000)
    save_checkpoint(tmp_path / "own.safetensors", tiny_network())
    result = without_extras(*command.split())
    assert result.returncode == 1 and "needs the extra `torch`: pip install '.[torch]'" in result.stderr
