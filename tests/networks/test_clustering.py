import numpy as np
import pytest
import torch
from helpers import clustering_network, noise

from eend_flex import InputError
from eend_flex.features.frames import whole_frames
from eend_flex.networks.clustering.affinity import systematic_sample
from eend_flex.networks.clustering.ahc import ahc_candidates, innermost
from eend_flex.networks.clustering.conv2d import less_recent_mean
from eend_flex.networks.clustering.pooling import SpeakerPooling
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.loading import build_network, load_model
from eend_flex.training.warm_start import copy_weights, warm_started


def frames_of(network, seconds):
    return torch.from_numpy(whole_frames(noise(seconds, rate=16000), network.config.features))[None]


def test_a_checkpoint_holds_none_of_the_encoder():
    with_it, without = (clustering_network(flag, telephone=False).front_end.state_dict() for flag in (True, False))
    assert {name for name in with_it if not name.startswith("refiner.")} == without.keys()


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
    network, state, parts = clustering_network(campplus=with_campplus), [], []
    for parameter in network.parameters():  # some layers start at zero, which would hide their state
        if not parameter.any():
            torch.nn.init.normal_(parameter, std=0.1)
    frames, network.encoder_precision = frames_of(network, 3.3), "float32"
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


def test_ahc_proposes_every_speaker_before_any_outlier():
    rng, sizes = np.random.default_rng(0), [60, 40, 20, 10, 8, 6, 5, 5, 1, 1, 1, 1]
    speakers = np.repeat(np.arange(len(sizes)), sizes)
    voices = rng.normal(size=(len(sizes), 192))[speakers] + 0.6 * rng.normal(size=(len(speakers), 192))
    voices /= np.linalg.norm(voices, axis=1, keepdims=True)
    members, siblings = ahc_candidates(torch.tensor(voices @ voices.T)[None], torch.tensor([4 * len(speakers)]), 8)
    own = innermost(members)[0].numpy() > 0
    assert (own.sum(axis=0) == 1).all() and not (members * siblings).any()
    assert sorted(sorted({*speakers[group]} - {8, 9, 10, 11}) for group in own) == [[n] for n in range(8)]


def test_samples_follow_the_weights():
    samples = systematic_sample(torch.tensor([[0.0, 3, 0, 1, 0]]), 8)
    assert samples.tolist() == [[1] * 6 + [3] * 2]


def test_the_telephone_model_starts_the_segmentation_branch_and_hears_no_new_band():
    parent = load_model("telephone")
    settings = parent.config.model_dump()
    settings["features"] |= {"sample_rate": 16000, "window": 640, "hop": 320, "fft": 1024, "mels": 83}
    settings["network"] |= {"voices": {}, "groups": None}
    network = build_network(ModelConfig(**settings))
    copy_weights(network, parent, "telephone")
    spectra = torch.randn(1, 12, 5, 83, generator=torch.Generator().manual_seed(0)) / 2 - 4
    found = network.split(network.front(spectra.flatten(2))[0]).segmentation
    torch.testing.assert_close(found, parent.front(spectra[..., :64].flatten(2))[0], atol=1e-4, rtol=1e-4)
    with pytest.raises(InputError, match="telephone: has no front end that fits"):
        copy_weights(clustering_network(), parent, "telephone")


def test_the_telephone_branch_is_that_models_front_end_whatever_the_network_starts_from():
    network, telephone = warm_started(load_model("small").config, None), load_model("telephone")
    spectra = torch.randn(1, 25, 5, 83, generator=torch.Generator().manual_seed(0)) / 2 - 4
    found = network.split(network.front(spectra.flatten(2), None, 10)[0]).telephone
    wanted = telephone.front(spectra[..., :64].flatten(2), None, 10)[0]
    torch.testing.assert_close(found, torch.nn.functional.normalize(wanted, dim=2), atol=1e-5, rtol=0)
    with pytest.raises(InputError, match=r"needs the network\.conv and network\.width of"):
        warm_started(clustering_network().config, None)
