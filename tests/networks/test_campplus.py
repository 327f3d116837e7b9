import importlib.util

import numpy as np
import pytest
import torch
from helpers import campplus_file, clustering_network

from eend_flex import InputError
from eend_flex.features import kaldi
from eend_flex.networks.campplus.encoder import GRAPHS, load_campplus
from eend_flex.networks.campplus.graph import MOMENTS
from eend_flex.networks.campplus.weights import Weights
from eend_flex.networks.checkpoint import graph_path
from eend_flex.networks.loading import load_model, save_checkpoint
from eend_flex.simulation.synthetic_voices import synthesize


def embeddings(precision, bands):
    encoder = load_campplus(campplus_file(), precision)
    return np.concatenate(
        [encoder.embeddings(each, np.ones((1, len(each)))) for each in encoder.window_statistics(bands)]
    )


def inner_means(precision, bands):
    return load_campplus(campplus_file(), precision).window_statistics(bands)[..., MOMENTS:]


def test_the_weights_are_read_as_torch_reads_them():
    ours = Weights(campplus_file())
    for name, tensor in torch.load(campplus_file(), weights_only=True).items():
        np.testing.assert_allclose(ours[name], tensor, rtol=0, atol=1e-15)


@pytest.mark.parametrize("steps", [10, 150, 430])
def test_it_equals_the_published_module(steps):
    path = campplus_file()
    spec = importlib.util.spec_from_file_location("published", path.parents[2] / "camplusplus.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    published, layers = module.CAMPPlus(80, 192).eval(), []
    published.load_state_dict(torch.load(path, weights_only=True))
    for name in ("transit1.nonlinear", "transit2.nonlinear", "out_nonlinear"):
        published.xvector.get_submodule(name).register_forward_hook(lambda *call: layers.append(call[2]))
    del published.xvector.dense.nonlinear.relu  # senko's addition to 3D-Speaker's network
    bands = torch.randn(2, steps, 80, generator=torch.Generator().manual_seed(0)) + 5
    level = bands.logsumexp(dim=2, keepdim=True)
    loud = (level - level.amax(dim=1, keepdim=True) + 6).sigmoid()
    with torch.no_grad():
        published(bands - (bands * loud).sum(dim=1, keepdim=True) / loud.sum(dim=1, keepdim=True))
        *inner, last = layers
        wanted = published.xvector.dense(torch.cat([last.mean(dim=2), last.std(dim=2, correction=0)], dim=1))
    np.testing.assert_allclose(embeddings("float32", bands.numpy()), torch.nn.functional.normalize(wanted), atol=1e-4)
    means = torch.cat(inner, dim=1).unflatten(2, (-1, 5)).mean(dim=3).mT
    np.testing.assert_allclose(inner_means("float32", bands.numpy()), means, atol=1e-3)


@pytest.mark.parametrize(("floor", "median", "least"), [(1e-3, 0.98, 0.95), (0, 0.96, 0.88)], ids=["noise", "gated"])
def test_in_8_bits_it_hears_the_same_voices(floor, median, least):
    """Digital silence lies far outside what CAM++'s batch normalisations have seen, and is clipped."""
    hiss = np.random.default_rng(0).normal(0, floor, 24240).astype(np.float32)
    clips = (np.resize(clip, len(hiss)) + hiss for _, clip in synthesize("test", 4, 2, 16000))
    bands = np.stack([kaldi.filterbanks_of(clip) for clip in clips])
    cosines = (embeddings("int8", bands) * embeddings("float32", bands)).sum(axis=1)
    assert np.median(cosines) > median and cosines.min() > least
    rounded, exact = (inner_means(precision, bands) for precision in ("int8", "float32"))
    assert np.abs(rounded - exact).mean() < 0.2 * (exact - exact.mean(axis=(0, 1))).std()


@pytest.mark.parametrize("precision", GRAPHS)
def test_the_shipped_graph_is_that_of_the_code_and_holds_no_weights(precision):
    from eend_flex.deploy.tracing import without_weights

    built, shipped = GRAPHS[precision](Weights(campplus_file())), graph_path("campplus", precision).read_bytes()
    assert without_weights(built.model(), built.weights).SerializeToString() == shipped and len(shipped) < 200_000


def test_without_the_encoder_the_error_names_the_download(monkeypatch, tmp_path):
    save_checkpoint(tmp_path / "m", clustering_network(campplus=True))
    monkeypatch.delenv("EEND_FLEX_CAMPPLUS")
    with pytest.raises(InputError, match=r"eend-flex download.*--encoder"):
        load_model(tmp_path / "m")
    torch.save({"weight": torch.ones(3)}, tmp_path / "other.pt")
    with pytest.raises(InputError, match=r"other\.pt: damaged, or not campplus"):
        load_model(tmp_path / "m", tmp_path / "other.pt")
