"""What Python callers pass, and the programs that they call from."""

import io
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import torch
from helpers import CONV, ENV, clustering_network, noise, tiny_network, write

from eend_flex import Diarizer, InputError, Turn, to_annotation, to_rttm
from eend_flex.backends import onednn, torch_backend
from eend_flex.backends.loading import prepare
from eend_flex.networks.loading import save_checkpoint

# Values that every type holds exactly, bfloat16 too.
PCM = (noise(3, rate=16000) * 256).round().astype(np.int16) * 128
SAMPLES = (PCM / 32768).astype(np.float32)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.safetensors"
    save_checkpoint(path, tiny_network(CONV))
    return path


@pytest.fixture(scope="module")
def diarizer(model):
    return Diarizer.load(model, device="cpu")


@pytest.fixture(scope="module")
def expected(diarizer):
    turns = diarizer.diarize(SAMPLES, 16000)
    assert len(turns) > 3
    return turns


@pytest.mark.parametrize(
    "samples",
    [
        *(PCM, PCM.astype(">i2"), PCM.astype(np.int32) << 16, SAMPLES.tolist(), SAMPLES[None], SAMPLES[:, None]),
        *(np.stack([SAMPLES] * 2), np.stack([SAMPLES] * 2, axis=1), torch.tensor(PCM), torch.tensor(SAMPLES)[None]),
        *(torch.tensor(SAMPLES, requires_grad=True) * 1, torch.tensor(SAMPLES).bfloat16().expand(2, -1)),
    ],
)
def test_every_form_of_samples_gives_the_same_turns(diarizer, expected, samples):
    assert diarizer.diarize(samples, 16000) == expected
    assert diarizer.diarize({"waveform": samples, "sample_rate": 16000}) == expected


def test_open_files_and_channels(diarizer, expected, tmp_path):
    both = np.stack([noise(3, 5, 16000), SAMPLES])
    soundfile.write(tmp_path / "a.wav", both.T, 16000, "FLOAT")
    with (tmp_path / "a.wav").open("rb") as file:
        assert diarizer.diarize(file, channel=2) == expected and not file.closed
    assert diarizer.diarize({"audio": tmp_path / "a.wav", "channel": 1}) == expected
    assert diarizer.diarize(both, 16000, channel=2) == expected != diarizer.diarize(both, 16000)


def test_a_stream_takes_channels_first_down_to_one_sample(diarizer):
    expected = diarizer.diarize(SAMPLES, 16000, online=True)
    stream, both = diarizer.stream(16000), torch.tensor(SAMPLES).expand(2, -1)
    turns = [turn for part in both.tensor_split([999, 1000, 1002, 1002], dim=1) for turn in stream.push(part)]
    assert sorted(turns + stream.finish()) == sorted(expected)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ([SAMPLES], "sample_rate=16000"),
        ([PCM.astype(np.int32), 16000], "32768"),
        ([PCM.astype(np.float32), 16000], "32768"),
        ([PCM.tolist()], "as int16"),
        ([PCM.astype(np.uint8)], "between -1 and 1"),
        ([PCM.tobytes()], "frombuffer"),
        ([(SAMPLES, 16000)], "its rate as sample_rate"),
        ([["a.wav", "b.wav"]], "one recording at a time"),
        ([None], "array or tensor"),
        ([SAMPLES + 0j], "real numbers"),
        ([SAMPLES[None, None]], r"\(channels, samples\)"),
        ([np.zeros((300, 400)), 16000], r"\(channels, samples\)"),
        ([SAMPLES, "16000"], "number of Hz"),
        ([SAMPLES, 16], "from 1000"),
        ([{"waveform": SAMPLES}], "'sample_rate'"),
        ([{"waveform": SAMPLES, "sample_rate": 16000}, 8000], "give only one"),
        ([io.StringIO("text")], "'rb'"),
        ([io.BytesIO(b"RIFF"), 8000], "leave sample_rate out"),
        (["a\0.wav"], "null"),
    ],
)
def test_wrong_input_names_the_remedy(diarizer, arguments, remedy):
    with pytest.raises(InputError, match=remedy):
        diarizer.diarize(*arguments)


@pytest.mark.parametrize(
    "make",
    [lambda: tiny_network(CONV), lambda: tiny_network(espnet={}), clustering_network],
    ids=["own", "espnet", "voices"],
)
def test_a_pickled_copy_gives_the_same_turns(make):
    diarizer = Diarizer(*prepare(make(), {"chunk": 0.5, "threshold": 0.05, "existence_threshold": 0.01}))
    assert pickle.loads(pickle.dumps(diarizer)).diarize(SAMPLES, 16000) == diarizer.diarize(SAMPLES, 16000) != []


POOLS = """
import multiprocessing, sys
import torch
from eend_flex import Diarizer

if __name__ == "__main__":
    torch.set_num_threads(2)
    torch.ones(2**20).exp().sum()  # starts the threads that a fork loses
    diarizer, samples = Diarizer.load(sys.argv[1]), torch.randn(24000).numpy() / 10
    expected = diarizer.diarize(samples, 16000)
    for method in ("fork", "spawn"):
        with multiprocessing.get_context(method).Pool(1) as pool:
            print(pool.apply_async(diarizer.diarize, [samples, 16000]).get(120) == expected != [])
"""


def test_it_works_in_forked_and_spawned_pools(model, tmp_path):
    command = [sys.executable, write(tmp_path / "pools.py", POOLS), model]
    assert subprocess.check_output(command, env=ENV | {"OMP_NUM_THREADS": "2"}).split() == [b"True", b"True"]


@pytest.mark.parametrize("dtype", [torch.float64, torch.bfloat16])
def test_the_callers_torch_settings_neither_matter_nor_change(model, expected, monkeypatch, dtype):
    monkeypatch.delitem(os.environ, "OMP_NUM_THREADS")
    threads = torch.get_num_threads()
    torch.set_default_dtype(dtype)
    torch.set_num_threads(3)
    try:
        diarizer = Diarizer.load(model)
        stream = diarizer.stream(16000)
        assert sorted(stream.push(SAMPLES) + stream.finish()) == sorted(diarizer.diarize(SAMPLES, 16000, online=True))
        assert diarizer.diarize(SAMPLES, 16000) == expected and diarizer.diarize(SAMPLES, 16000, offline=True)
        assert (torch.get_default_dtype(), torch.get_num_threads()) == (dtype, 3)
    finally:
        torch.set_default_dtype(torch.float32)
        torch.set_num_threads(threads)


def test_a_torch_without_the_fast_operators_does_without_them(monkeypatch, request):
    request.addfinalizer(onednn.operators_work.cache_clear)
    network = tiny_network(CONV, feed_forward=1024)
    monkeypatch.setattr(torch_backend, "has_bfloat16", lambda device: False)
    plain = Diarizer(*prepare(network, {})).diarize(SAMPLES, 16000)
    onednn.operators_work.cache_clear()
    monkeypatch.setattr(torch_backend, "has_bfloat16", lambda device: True)
    monkeypatch.setattr(torch.ops, "mkldnn", None, raising=False)
    assert not onednn.operators_work(int8=False)
    assert plain and Diarizer(*prepare(network, {})).diarize(SAMPLES, 16000) == plain


@pytest.mark.parametrize("device", ["gpu", "cuda:99", "meta"])
def test_a_device_that_cannot_be_used_is_named(cli, model, device):
    with pytest.raises(InputError, match=f"device '{device}' cannot be used"):
        Diarizer.load(model, device=device)
    assert f"device '{device}'" in cli("diarize", "a.wav", "--model", model, "--device", device)[2]


def test_a_bad_stored_setting_is_named_with_its_file(cli, tmp_path):
    network = tiny_network()
    network.config = network.config.model_copy(update={"decoding": {"median": 2}})
    save_checkpoint(path := tmp_path / "even.safetensors", network)
    with pytest.raises(InputError, match=r"even\.safetensors: stored decoding settings: median: must be odd"):
        Diarizer.load(path)
    assert f"{path}: stored decoding settings" in cli("export", path, "-o", tmp_path / "out")[2]


def test_turns_convert_in_one_call():
    turns = [Turn("spk1", 0.5, 2), Turn("spk0", 0.5, 2)]
    lines = [f"SPEAKER my_call 1 0.500 1.500 <NA> <NA> {name} <NA> <NA>\n" for name in ("spk0", "spk1")]
    assert to_rttm(turns, "my call") == "".join(lines)
    assert sorted(to_annotation(turns, "my_call").to_rttm().splitlines(keepends=True)) == lines
