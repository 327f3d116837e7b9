import importlib.util

import numpy as np
import pytest
import torch
from helpers import campplus_file, noise, voice_network

from eend_flex import InputError
from eend_flex.features.frames import whole_frames
from eend_flex.networks import campplus, tree
from eend_flex.networks.branches import branches
from eend_flex.networks.checkpoint import build_network, save_checkpoint
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.inheritance import inherit, started_network
from eend_flex.networks.loading import load_model
from eend_flex.networks.patterns import less_recent_mean
from eend_flex.networks.pooling import SpeakerPooling


def frames_of(network, seconds):
    return torch.from_numpy(whole_frames(noise(seconds, rate=16000), network.config.features))[None]


@pytest.mark.parametrize("steps", [10, 150, 430])
def test_campplus_equals_the_published_module(steps):
    path = campplus_file()
    spec = importlib.util.spec_from_file_location("published", path.parents[2] / "camplusplus.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    published = module.CAMPPlus(80, 192).eval()
    published.load_state_dict(torch.load(path, weights_only=True))
    del published.xvector.dense.nonlinear.relu  # senko's addition to 3D-Speaker's network
    bands = torch.randn(2, steps, 80, generator=torch.Generator().manual_seed(0))
    with torch.no_grad():
        torch.testing.assert_close(campplus.load_campplus(path)(bands), published(bands), atol=1e-3, rtol=0)


def test_campplus_in_bfloat16_hears_the_same_voice():
    path, bands = campplus_file(), torch.randn(1, 20, 80, generator=torch.Generator().manual_seed(0))
    exact, rough = (campplus.load_campplus(path, dtype)(bands) for dtype in (torch.float32, torch.bfloat16))
    assert rough.dtype == torch.float32 and torch.cosine_similarity(exact, rough) > 0.99


def test_without_the_encoder_the_error_names_the_download(monkeypatch, tmp_path):
    save_checkpoint(tmp_path / "m", voice_network(campplus=True))
    monkeypatch.delenv("EEND_FLEX_CAMPPLUS")
    with pytest.raises(InputError, match=r"eend-flex download.*--encoder"):
        load_model(tmp_path / "m")
    torch.save({"weight": torch.ones(3)}, tmp_path / "other.pt")
    with pytest.raises(InputError, match=r"other\.pt: damaged, or not campplus"):
        load_model(tmp_path / "m", tmp_path / "other.pt")


def test_a_checkpoint_holds_none_of_the_encoder():
    with_it, without = (voice_network(flag, telephone=False).front_end.state_dict() for flag in (True, False))
    assert {name for name in with_it if not name.startswith("repooling.")} == without.keys()


@pytest.mark.parametrize(("length", "chunk"), [(1, 10), (23, 10), (47, 47), (41, 3)])
def test_pooling_equals_a_loop(length, chunk):
    torch.manual_seed(0)
    pooling, frames, values = SpeakerPooling(4, 6, 3), torch.randn(1, length, 4), torch.randn(1, length, 5)
    pooling.lag_bias.data.normal_()
    keys, worth = torch.nn.functional.normalize(pooling.key(frames[0]), dim=1), pooling.worth(frames[0]).sigmoid()
    wanted = []
    for here in range(length):
        near = range(max(0, here - 6), min(here + 4, length, (here // chunk + 1) * chunk))
        logits = [8 * (keys[here] @ keys[other] - 0.6) + 3 * pooling.lag_bias[other - here + 6] for other in near]
        weights = torch.stack(logits).sigmoid() * worth[near, 0]
        wanted.append(weights @ values[0, near] / weights.sum())
    found, _ = pooling.average(pooling(frames, None, chunk, None)[0], values, None)
    torch.testing.assert_close(found[0], torch.stack(wanted), atol=1e-3, rtol=0)


@pytest.mark.parametrize("chunk", [3, 10, 14])
@pytest.mark.parametrize("with_campplus", [False, True])
def test_the_front_end_streams_what_training_computes_at_once(with_campplus, chunk):
    network, state, parts = voice_network(campplus=with_campplus), [], []
    for parameter in network.parameters():  # some layers start at zero, which would hide their state
        if not parameter.any():
            torch.nn.init.normal_(parameter, std=0.1)
    frames = frames_of(network, 3.3)
    for piece in frames.split(chunk, dim=1):
        part, state = network.front(piece, state=state)
        parts.append(part)
    torch.testing.assert_close(torch.cat(parts, dim=1), network.front(frames, None, chunk)[0], atol=2e-3, rtol=0)


def test_the_recent_mean_equals_a_loop_and_takes_the_level_away():
    bels = np.random.default_rng(0).uniform(-6, -3, (20, 5, 7))
    found = less_recent_mean(torch.from_numpy(bels)[None], None)[0][0]
    for frame in range(len(bels)):
        steps = bels[max(0, frame - 14) : frame + 1].reshape(-1, 7)
        mean = np.average(steps, axis=0, weights=np.sqrt((10**steps).sum(axis=1)))
        np.testing.assert_allclose(found[frame], bels[frame] - mean, atol=1e-9)
    torch.testing.assert_close(less_recent_mean(torch.from_numpy(bels + 2)[None], None)[0][0], found)


def test_patterns_that_are_added_to_a_trained_front_end_change_nothing_at_first():
    settings = voice_network().config.model_dump()
    network = build_network(ModelConfig(**settings))
    del settings["network"]["voices"]["patterns"]
    parent = build_network(ModelConfig(**settings))
    inherit(network, parent, "parent")
    frames = frames_of(parent, 1.2)
    torch.testing.assert_close(network.front(frames)[0], parent.front(frames)[0])
    torch.nn.init.normal_(network.front_end.patterns.project.weight)
    assert not torch.allclose(network.front(frames)[0], parent.front(frames)[0], atol=1e-2)


def test_the_tree_proposes_every_speaker_before_any_outlier():
    rng, sizes = np.random.default_rng(0), [60, 40, 20, 10, 8, 6, 5, 5, 1, 1, 1, 1]
    speakers = np.repeat(np.arange(len(sizes)), sizes)
    voices = rng.normal(size=(len(sizes), 192))[speakers] + 0.6 * rng.normal(size=(len(speakers), 192))
    voices /= np.linalg.norm(voices, axis=1, keepdims=True)
    members, siblings = branches(voices @ voices.T, 4 * len(speakers), 8)
    own = tree.innermost(torch.from_numpy(members)[None].float())[0].numpy() > 0
    assert (own.sum(axis=0) == 1).all() and not (members & siblings).any()
    assert sorted(sorted({*speakers[group]} - {8, 9, 10, 11}) for group in own) == [[n] for n in range(8)]


def test_samples_follow_the_weights():
    samples = tree.samples_by_weight(torch.tensor([[0.0, 3, 0, 1, 0]]), 8)
    assert samples.tolist() == [[1] * 6 + [3] * 2]


def test_the_telephone_model_starts_the_timing_branch_and_hears_no_new_band():
    parent = load_model("telephone")
    settings = parent.config.model_dump()
    settings["features"] |= {"sample_rate": 16000, "window": 640, "hop": 320, "fft": 1024, "mels": 83}
    settings["network"] |= {"voices": {}}
    network = build_network(ModelConfig(**settings))
    inherit(network, parent, "telephone")
    spectra = torch.randn(1, 12, 5, 83, generator=torch.Generator().manual_seed(0)) / 2 - 4
    found = network.described(network.front(spectra.flatten(2))[0]).timing
    torch.testing.assert_close(found, parent.front(spectra[..., :64].flatten(2))[0], atol=1e-4, rtol=1e-4)
    with pytest.raises(InputError, match="telephone: has no front end that fits"):
        inherit(voice_network(), parent, "telephone")


def test_the_telephone_branch_is_that_models_front_end_whatever_the_network_starts_from():
    network, telephone = started_network(load_model("small").config, None), load_model("telephone")
    spectra = torch.randn(1, 25, 5, 83, generator=torch.Generator().manual_seed(0)) / 2 - 4
    found = network.described(network.front(spectra.flatten(2), None, 10)[0]).telephone
    wanted = telephone.front(spectra[..., :64].flatten(2), None, 10)[0]
    torch.testing.assert_close(found, torch.nn.functional.normalize(wanted, dim=2), atol=1e-5, rtol=0)
    with pytest.raises(InputError, match=r"needs the network\.conv and network\.width of"):
        started_network(voice_network().config, None)
