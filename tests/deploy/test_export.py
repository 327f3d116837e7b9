"""`eend-flex export`: the example, which has only NumPy and ONNX Runtime, gives the package's turns."""

import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import soxr
from helpers import campplus_file, clustering_network, tiny_network
from scipy.optimize import linear_sum_assignment

from eend_flex import Diarizer, InputError
from eend_flex.deploy import example
from eend_flex.networks.checkpoint import model_path
from eend_flex.networks.loading import load_checkpoint, save_checkpoint

# Runs the example with the package and torch out of reach.
ALONE = (
    "import runpy, sys; sys.modules.update(torch=None, eend_flex=None, scipy=None, onnx=None); sys.argv.pop(0); "
    "runpy.run_path(sys.argv[0], run_name='__main__')"
)


def run_example(folder, audio):
    command = [sys.executable, "-c", ALONE, folder / "example.py", folder, audio]
    return subprocess.run(command, capture_output=True, text=True)


def example_turns(folder, audio):
    result = run_example(folder, audio)
    assert result.returncode == 0, result.stderr
    rows = [line.split() for line in result.stdout.splitlines()]
    return [(row[7], float(row[3]), float(row[3]) + float(row[4])) for row in rows]


def grouped(turns):
    """Each speaker's turns, whatever they are called."""
    speakers = {speaker for speaker, _, _ in turns}
    return sorted(sorted((round(a, 2), round(b, 2)) for who, a, b in turns if who == speaker) for speaker in speakers)


def write(path, samples, rate):
    soundfile.write(path, soxr.resample(samples, 8000, rate), rate, "PCM_16")
    return path


@pytest.mark.parametrize("name", ["small", "large", "telephone"])
def test_shipped_models_give_the_same_turns(name, conversation, tmp_path, cli):
    if name == "large":
        campplus_file()
    folder = tmp_path / "onnx"
    assert cli("export", name, "-o", folder)[0] == 0
    description = json.loads((folder / "model.json").read_text())
    description["decoding"]["buffer"] = 200  # so that it overflows
    (folder / "model.json").write_text(json.dumps(description))
    samples = np.concatenate([conversation[0][:120_000], np.zeros(9000), conversation[0][120_000:229_640]])
    audio = write(tmp_path / "talk.wav", samples, description["features"]["sample_rate"])
    expected = grouped(Diarizer.load(name, buffer=20, precision="float32").diarize(audio, online=True))
    assert len(expected) > 1
    assert grouped(example_turns(folder, audio)) == expected
    assert all(b"site-packages" not in path.read_bytes() for path in folder.iterdir())


@pytest.mark.parametrize("speakers", [None, 2], ids=["attractors", "fixed count"])
def test_the_papers_network_gives_the_same_turns(speakers, conversation, tmp_path, cli):
    decoding = {"max_speakers": 15, "buffer": 3, "median": 5 if speakers else 1, "seed": 4}
    save_checkpoint(model := tmp_path / "m.safetensors", tiny_network({"decoding": decoding}, speakers=speakers))
    assert cli("export", model, "-o", tmp_path / "onnx")[0] == 0
    for count in (0, 4000, 64_000, 70_080):
        audio = write(tmp_path / "talk.wav", conversation[0][:count], 8000)
        expected = grouped(Diarizer.load(model, precision="float32").diarize(audio, online=True)) if count else []
        assert expected or not count
        assert grouped(example_turns(tmp_path / "onnx", audio)) == expected
    refused = run_example(tmp_path / "onnx", write(tmp_path / "wide.wav", conversation[0][:8000], 16000))
    assert refused.returncode == 1 and "wide.wav: must be mono, 16-bit and at 8000 Hz" in refused.stderr


def test_a_clustering_network_of_other_sizes_is_traced(tmp_path, cli):
    save_checkpoint(model := tmp_path / "m.safetensors", clustering_network())
    assert cli("export", model, "-o", tmp_path / "onnx")[0] == 0  # which holds the graphs to the network


def test_the_examples_pairing_is_the_best():
    rng = np.random.default_rng(0)
    for size in [*range(16)] * 8:
        gain = rng.random((size, size)) * (rng.random((size, size)) < rng.random())
        order = example.best_permutation(gain)
        assert sorted(order) == [*range(size)]
        assert gain[range(size), order].sum() == pytest.approx(gain[linear_sum_assignment(gain, True)].sum())


def test_a_graph_that_gives_other_values_is_refused(tmp_path, monkeypatch):
    from eend_flex.deploy import graphs
    from eend_flex.deploy.export import export

    save_checkpoint(model := tmp_path / "m.safetensors", tiny_network({"decoding": {"max_speakers": 15}}, blocks=1))
    monkeypatch.setattr(graphs, "_speakers", lambda network, frames, *rest: network.speakers(-frames, *rest))
    with pytest.raises(InputError, match=r"speakers\.onnx that gives other values"):
        export(model, None, tmp_path)


def test_refusals_leave_everything_as_it_was(tmp_path, cli):
    (tmp_path / "mine.txt").write_text("mine")
    for output in (tmp_path, tmp_path / "mine.txt", "-"):
        status, _, messages = cli("export", "small", "-o", output)
        assert status and "give a new or empty folder" in messages
    network = load_checkpoint(model_path("telephone"))
    network.config = network.config.model_copy(update={"decoding": {"num_speakers": 2}})
    save_checkpoint(tmp_path / "two.safetensors", network)
    status, _, messages = cli("export", tmp_path / "two.safetensors", "-o", tmp_path / "out")
    assert status and "two.safetensors: has a stored lookahead or limit" in messages
    assert not any((tmp_path / "out").iterdir()) and (tmp_path / "mine.txt").read_text() == "mine"
