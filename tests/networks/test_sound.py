import numpy as np
import pytest
import soxr
import torch
from helpers import noise, voice_network

from eend_flex import InputError
from eend_flex.features.frames import whole_frames
from eend_flex.formats.yaml_files import merged
from eend_flex.networks import sound
from eend_flex.networks.centring import Centring
from eend_flex.networks.checkpoint import build_network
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


def described_noise(network, rate, seed):
    samples = soxr.resample(noise(30, seed, rate), rate, 16000)
    frames = network.front(torch.from_numpy(whole_frames(samples, network.config.features))[None])[0][0]
    frames[:, 0] = 9  # all of it counts as speech
    return frames


@torch.no_grad()
def test_the_mean_narrowband_voice_is_measured_once_and_taken_only_from_such_audio():
    plain = voice_network()
    network = build_network(
        ModelConfig(**merged(plain.config.model_dump(), {"network": {"guidance": {"centring": 0.5}}}))
    )
    network.load_state_dict(plain.state_dict(), strict=False)
    narrow, wide, later = (described_noise(plain, rate, seed) for seed, rate in enumerate((8000, 16000, 8000)))
    network.measure_inputs([narrow.numpy(), wide.numpy()] * 20)
    network.measure_inputs([torch.cat([later[:, :4], -later[:, 4:]], dim=1).numpy()])
    mean = plain.described(narrow).voices[:, 0].mean(dim=0)
    for frames, taken in ((later, 0.5 * mean), (wide, 0)):
        view = network.propose(frames[None], torch.tensor([len(frames)])).views[1][0]
        expected = plain.guided.metric(torch.nn.functional.normalize(plain.described(frames).voices[:, 0] - taken))
        torch.testing.assert_close(view, expected, atol=0.005, rtol=0)


def test_with_no_narrowband_speech_nothing_is_taken():
    network, centring = voice_network(), Centring(1, with_campplus=False)
    with torch.no_grad():
        centring.measure([network.described(described_noise(network, 16000, 0)[None])])
    assert centring.mean.norm() < 0.01
