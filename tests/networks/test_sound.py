import numpy as np
import pytest
import soxr
import torch
from helpers import noise, voice_network

from eend_flex import InputError
from eend_flex.features.frames import whole_frames
from eend_flex.formats.yaml_files import merged
from eend_flex.networks import sound
from eend_flex.networks.checkpoint import with_weights
from eend_flex.networks.config import ModelConfig, NetworkConfig
from eend_flex.streaming.rates import PromptUpsampler


def compared(samples):
    features = voice_network().config.features
    spectra = torch.from_numpy(whole_frames(samples.astype(np.float32), features)).unflatten(1, (-1, features.mels))
    return sound.compared(sound.measured(spectra[None], None)[0], torch.ones(1, len(spectra)))


@pytest.mark.parametrize("gain", [1, 0.03])
def test_frames_are_judged_against_the_conversation_at_any_level(gain):
    steps = np.repeat([1, 1, 1, 1, 1, 1, 10 ** (-12 / 20), 10 ** (-38 / 20)], 16000)
    cues, _, heard = compared(gain * steps * np.random.default_rng(0).normal(0, 0.1, len(steps)))
    np.testing.assert_allclose(cues[0, [30, 68, 78], 1] - 1, [0, -1.2, -3.8], atol=0.1)
    assert heard[0, [30, 68]].min() > 0.95 and heard[0, 78] < 0.05


def test_telephone_audio_is_known_however_it_was_upsampled():
    narrow = noise(2)
    assert compared(noise(2, rate=16000))[1] < 0.01
    assert compared(soxr.resample(narrow, 8000, 16000))[1] > 0.9
    assert compared(PromptUpsampler(2).push(narrow, last=True))[1] > 0.9


def test_shares_must_add_up():
    with pytest.raises(ValueError, match="must add up to 1"):
        NetworkConfig(conv={}, voices={}, guidance={"wideband": [0.5, 0.6, 0], "narrowband": [0.5, 0.5, 0]})


def test_stored_frames_without_levels_are_refused():
    network = voice_network()
    frames = torch.from_numpy(whole_frames(noise(2, rate=16000), network.config.features))[None]
    with pytest.raises(InputError, match="needs each frame's level"):
        network.propose(network.front(frames)[0][..., : -sound.COLUMNS], torch.tensor([frames.shape[1]]))


@pytest.mark.parametrize(("rate", "training", "added"), [(8000, False, 1.5), (16000, False, 0), (8000, True, 0)])
@torch.no_grad()
def test_the_narrowband_bias_counts_only_there_and_not_in_training(rate, training, added):
    plain = voice_network()
    settings = merged(plain.config.model_dump(), {"network": {"guidance": {"narrowband_bias": 1.5}}})
    biased = with_weights(ModelConfig(**settings), plain.state_dict(), "the copy")
    samples = soxr.resample(noise(3, rate=rate), rate, 16000)
    frames = plain.front(torch.from_numpy(whole_frames(samples, plain.config.features))[None])[0]
    logits = []
    for network in (plain, biased):
        torch.manual_seed(0)
        logits.append(network.train(training).propose(frames, torch.tensor([frames.shape[1]])).existence)
    np.testing.assert_allclose(logits[1] - logits[0], added, atol=0.1)
