import json
from functools import partial

import numpy as np
import pytest
import safetensors.torch
import torch
from helpers import CONV, tiny_network
from torch.nn.functional import linear

from eend_flex import InputError
from eend_flex.backends import onednn, torch_backend
from eend_flex.backends.onednn import Int8Linear, OneDnnEend
from eend_flex.backends.onnx_int8 import Int8Eend
from eend_flex.backends.torch_backend import TorchBackend
from eend_flex.bench.baseline import plain_copy
from eend_flex.features.frames import CmvnStats
from eend_flex.hardware.devices import has_bfloat16, has_int8
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.cpu_layers import TILE, dropout, feed_forward, tiled_linear
from eend_flex.networks.loading import average_checkpoints, build_network, load_checkpoint, save_checkpoint
from eend_flex.streaming.decoding import Decoding

CPU = torch.device("cpu")


def test_the_papers_size():
    unused_input_norm = 512
    assert sum(p.numel() for p in build_network(ModelConfig()).parameters()) == 6_402_817 - unused_input_norm


def test_the_encoder_equals_the_plain_implementation_with_and_without_gradients():
    network, frames = tiny_network(), torch.randn(2, 30, 345)
    expected = plain_copy(network).eval().encode(frames)
    torch.testing.assert_close(network.encode(frames), expected)
    with torch.no_grad():
        torch.testing.assert_close(network.encode(frames), expected)


def test_the_front_end_gives_in_chunks_what_it_gives_in_training():
    network, frames, state, parts = tiny_network(CONV), torch.randn(1, 47, 115), None, []
    for chunk in frames.split(10, dim=1):
        output, state = network.front(chunk, state=state)
        parts.append(output)
    torch.testing.assert_close(torch.cat(parts, dim=1), network.front(frames, chunk=10)[0], atol=1e-5, rtol=0)


def test_dropout_keeps_the_mean_and_follows_the_seed():
    results = []
    for _ in range(2):
        torch.manual_seed(0)
        results.append(dropout(torch.ones(400, 501), 0.1))
    assert torch.equal(*results)
    assert ((results[0] == 0).float().mean(), results[0].mean()) == pytest.approx((0.1, 1), abs=0.005)


@pytest.mark.parametrize("narrow", [False, True], ids=["float32", "autocast"])
def test_the_feed_forward_layers_equal_the_plain_ones_under_the_same_dropout(narrow):
    first, second, values = torch.nn.Linear(8, 64), torch.nn.Linear(64, 8), torch.randn(2, 50, 8, requires_grad=True)
    results, inputs = [], [values, *first.parameters(), *second.parameters()]
    for layers in (
        lambda: feed_forward(values, first, second, 0.3),
        lambda: second(dropout(first(values).relu(), 0.3)),
    ):
        torch.manual_seed(0)
        with torch.autocast("cpu", enabled=narrow):
            output = layers()
        results.append([output, *torch.autograd.grad(output.float().sin().mean(), inputs)])
    torch.testing.assert_close(*results, atol=0.01 if narrow else 1e-6, rtol=0.02 if narrow else 1e-5)


@pytest.mark.parametrize("precision", ["bfloat16"] * has_bfloat16(CPU) + ["int8"] * has_int8(CPU))
@pytest.mark.parametrize("frames", [1, 60, 700, 4200])
@pytest.mark.parametrize("settings", [{}, {"residual": "pre_norm", "speakers": 2}])
def test_the_fast_path_is_close_to_float32(precision, frames, settings):
    network = tiny_network(width=32, feed_forward=128, **settings)
    for parameter in network.parameters():
        parameter.data += 0.05 * torch.randn_like(parameter)
    inputs = np.random.default_rng(0).normal(size=(frames, 345)).astype(np.float32)
    fast, exact = (
        TorchBackend(network, kind).posteriors(inputs, CmvnStats(1, np.zeros(23)), Decoding(num_speakers=2), 0)
        for kind in (precision, "float32")
    )
    assert 0 < np.abs(fast - exact).mean() < 0.01


@pytest.mark.skipif(not has_int8(CPU), reason="this CPU has no fast int8")
@pytest.mark.parametrize("engine", [Int8Eend, partial(OneDnnEend, int8=True)], ids=["ort", "onednn"])
@pytest.mark.parametrize("settings", [{}, CONV], ids=["paper", "conv"])
@torch.no_grad()
def test_both_int8_engines_run_on_any_cpu(engine, settings, monkeypatch):
    if not onednn.operators_work(int8=False):  # this CPU has no bfloat16 products
        monkeypatch.setattr(onednn, "Bfloat16Linear", lambda *layer: lambda values: linear(values.float(), *layer))
    network = tiny_network(settings, width=32, feed_forward=128)
    for parameter in network.parameters():
        parameter += 0.05 * torch.randn_like(parameter)
    frames, order = torch.randn(300, 32 if settings else 345), torch.randperm(300)
    exact = network.activities(network.encode(frames[None]), order[None], None, 3)
    for found, expected in zip(engine(network)(frames, order, 3), exact, strict=True):
        assert 0 < (found - expected).abs().mean() < 0.1 * expected.abs().mean()


@pytest.mark.skipif(not has_int8(CPU), reason="this CPU has no fast int8")
@pytest.mark.parametrize("rows", [1, 7, 1010])
def test_the_largest_int8_products_do_not_overflow(rows):
    weight = torch.tensor([1.0, -1.0]).repeat(128)[:, None].expand(-1, 2048)
    found = Int8Linear(weight, torch.zeros(256), torch.float32)(torch.full((rows, 2048), 255, dtype=torch.uint8))
    torch.testing.assert_close(found, 255 * weight.sum(dim=1).expand(rows, -1), rtol=1e-4, atol=0)


@pytest.mark.parametrize("tiles", [1, 20])  # torch gives oneDNN 16 or more
def test_a_tiled_layer_equals_the_plain_one(tiles):
    inputs = [torch.randn(shape, requires_grad=True) for shape in ((1, tiles * TILE, 24), (40, 24), (40,))]
    outputs = [layer(*inputs) for layer in (tiled_linear, linear)]
    results = [[output, *torch.autograd.grad(output.sin().mean(), inputs)] for output in outputs]
    torch.testing.assert_close(*results, atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize(
    ("width", "last"), [(16, 97), (256, 97), (256, 59)], ids=["as a batch", "end to end", "in whole tiles"]
)
def test_padding_changes_neither_values_nor_gradients(width, last):
    network, lengths = tiny_network(width=width, blocks=1).train(), torch.tensor([260, 1, last])
    frames, order = torch.randn(3, 260, 345), torch.arange(260).expand(3, -1)

    def of_rows(rows, size, given):
        logits, existence = network.activities(network.encode(frames[rows, :size], given), order[rows, :size], given, 2)
        return [
            (row[:n].sin().mean() + exists.sum())
            for row, n, exists in zip(logits, lengths[rows], existence, strict=True)
        ]

    together = torch.stack(of_rows([0, 1, 2], 260, lengths))
    alone = torch.stack([of_rows([row], int(lengths[row]), None)[0] for row in range(3)])
    torch.testing.assert_close(together, alone, atol=1e-4, rtol=0)
    gradients = [torch.autograd.grad(values.sum(), [*network.parameters()]) for values in (together, alone)]
    torch.testing.assert_close(*gradients, atol=1e-3, rtol=1e-3)


def test_a_small_network_runs_in_float32_on_any_cpu(monkeypatch):
    monkeypatch.setattr(torch_backend, "_runs_bfloat16", lambda device: True)
    assert TorchBackend(tiny_network(feed_forward=256)).precision == "float32"


def test_without_the_hardware_float32_is_used(monkeypatch):
    monkeypatch.setattr(torch_backend, "has_bfloat16", lambda device: False)
    assert TorchBackend(tiny_network(feed_forward=1024)).precision == ("int8" if has_int8(CPU) else "float32")
    monkeypatch.setattr(torch_backend, "has_int8", lambda device: False)
    assert TorchBackend(tiny_network(feed_forward=1024)).precision == "float32"
    with pytest.raises(InputError, match="not available"):
        TorchBackend(tiny_network(), "int8")


def test_checkpoints_carry_their_settings_and_average(tmp_path):
    network, paths = tiny_network(CONV), [tmp_path / "a", tmp_path / "b"]
    for path, value in zip(paths, (1.0, 4.0), strict=True):
        network.norm.bias.data.fill_(value)
        save_checkpoint(path, network)
    assert load_checkpoint(paths[0]).config == network.config
    assert average_checkpoints(paths).norm.bias.tolist() == [2.5] * 16


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_loading_runs_no_code(tmp_path, cli):
    for name in ("model.safetensors", "model.tar"):
        torch.save({"model_state_dict": Touch(tmp_path / "ran")}, tmp_path / name)
        assert cli("diarize", "a.wav", "--model", tmp_path / name)[0] == cli("import", tmp_path / name)[0] == 1
    assert not (tmp_path / "ran").exists()


def test_a_newer_or_cut_checkpoint_is_explained(tmp_path):
    newer = json.dumps({"format": "eend-flex checkpoint", "version": 99})
    safetensors.torch.save_file({}, tmp_path / "new", {"eend_flex": newer})
    with pytest.raises(InputError, match="upgrade eend-flex"):
        load_checkpoint(tmp_path / "new")
    save_checkpoint(tmp_path / "cut", tiny_network())
    (tmp_path / "cut").write_bytes((tmp_path / "cut").read_bytes()[:-9])
    with pytest.raises(InputError, match="cut: damaged"):
        load_checkpoint(tmp_path / "cut")
