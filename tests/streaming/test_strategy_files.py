import multiprocessing

import numpy as np
import pytest
import soundfile
from helpers import CONV, clustering_network, noise, tiny_network, write

from eend_flex import Diarizer, InputError
from eend_flex.networks.loading import save_checkpoint
from eend_flex.streaming.selection import STRATEGIES

NEWEST = """
import numpy as np
calls = []

def newest(posteriors, size, rng, embeddings, times):
    calls.append((times, embeddings))
    return np.argsort(times)[-size:]
"""


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "own.py", NEWEST)
    save_checkpoint(tmp_path / "model", tiny_network({"decoding": {"buffer": 2}}))
    return tmp_path / "model"


@pytest.mark.parametrize("network", [tiny_network, lambda: tiny_network(CONV), clustering_network])
@pytest.mark.parametrize("spec", ["own.py:newest", "own:newest"])
def test_a_strategy_gets_the_times_and_embeddings_that_it_names(model, network, spec):
    save_checkpoint(model, network())
    own, fifo = (Diarizer.load(model, strategy=name, buffer=2, threshold=0.05) for name in (spec, "fifo"))
    assert own.diarize(noise(4), 8000, online=True) == fifo.diarize(noise(4), 8000, online=True)
    times, embeddings = STRATEGIES["own:newest"].__globals__["calls"][-1]
    np.testing.assert_allclose(times, np.arange(10, 40) / 10)
    np.testing.assert_allclose(np.linalg.norm(embeddings, axis=1), np.ones(30), atol=1e-4)


def test_other_processes_load_it_too(cli, model, tmp_path):
    for name in "ab":
        soundfile.write(tmp_path / f"{name}.wav", noise(4), 8000)
    command = "diarize", "a.wav", "b.wav", "--model", model, "--online", "--strategy"
    assert cli(*command, "own.py:newest", "--jobs", 2)[:2] == cli(*command, "fifo")[:2]
    diarizer = Diarizer.load(model, strategy="own.py:newest")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(diarizer.diarize, ["a.wav"]) == diarizer.diarize("a.wav")


def test_a_stored_model_cannot_name_code(model, tmp_path):
    write(tmp_path / "trap.py", "open('ran', 'w')\n" + NEWEST)
    save_checkpoint(model, tiny_network({"decoding": {"strategy": "trap.py:newest"}}))
    with pytest.raises(InputError, match="unknown strategy"):
        Diarizer.load(model)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("text", "spec", "cause"),
    [
        ("", "none.py:f", "none.py: no such file"),
        ("", "bad.py:f", "has no function 'f'"),
        ("def f(:", "bad.py:f", "bad.py: cannot be loaded: SyntaxError"),
        ("def f(posteriors, size, rng, ages): ...", "bad.py:f", "may add times and embeddings"),
    ],
)
def test_mistakes_are_named(model, tmp_path, text, spec, cause):
    write(tmp_path / "bad.py", text)
    with pytest.raises(InputError, match=cause):
        Diarizer.load(model, strategy=spec)
