import numpy as np
import pytest
import soxr
import torch
from helpers import clustering_network, noise

from eend_flex.features.frames import whole_frames
from eend_flex.formats.audio.resample import PromptUpsampler
from eend_flex.networks.clustering import channel
from eend_flex.networks.config import NetworkConfig


def compared(samples):
    features = clustering_network().config.features
    spectra = torch.from_numpy(whole_frames(samples.astype(np.float32), features)).unflatten(1, (-1, features.mels))
    return channel.relative_levels(channel.measure_levels(spectra[None], None)[0], torch.ones(1, len(spectra)))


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


def stored_noise(network, rate, seed):
    samples = soxr.resample(noise(30, seed, rate), rate, 16000)
    frames = network.front(torch.from_numpy(whole_frames(samples, network.config.features))[None])[0][0]
    frames[:, 0] = 9  # all of it counts as speech
    return frames


@torch.no_grad()
def test_the_mean_narrowband_voice_is_measured_once_and_taken_only_from_such_audio():
    network = clustering_network()
    network.affinity.mean_subtraction.mean.zero_()
    narrow, wide, later = (stored_noise(network, rate, seed) for seed, rate in enumerate((8000, 16000, 8000)))
    network.measure_inputs([narrow.numpy(), wide.numpy()] * 20)
    network.measure_inputs([torch.cat([later[:, :4], -later[:, 4:]], dim=1).numpy()])
    mean = network.split(narrow).embeddings[0].mean(dim=0)
    for frames, taken in ((later, 0.5 * mean), (wide, 0)):
        found = network.affinity(network.split(frames[None]), torch.tensor([len(frames)])).embeddings[1][0]
        expected = torch.nn.functional.normalize(network.split(frames).embeddings[0] - taken)
        torch.testing.assert_close(found, expected, atol=0.005, rtol=0)


@torch.no_grad()
def test_with_no_narrowband_speech_nothing_is_taken():
    network, subtraction = clustering_network(), channel.MeanSubtraction(1, with_campplus=False)
    frames = network.split(stored_noise(network, 16000, 0))
    subtraction.measure([(frames.activity[:, 0], frames.embeddings, frames.acoustics)])
    assert subtraction.mean.norm() < 0.01


def two_people(generator):
    """What is said shows in the first 40 bands, and who says it in the rest."""
    speakers = torch.arange(200) // 100
    acoustics = 0.02 * torch.randn(200, 67, generator=generator)
    acoustics[:, 3:43] += torch.randn(200, 40, generator=generator)
    acoustics[:, 43:] += 0.1 * torch.randn(2, 24, generator=generator)[speakers]
    return torch.ones(200), [torch.eye(192)[speakers]] * 3, acoustics


def test_in_the_ltas_a_small_lasting_difference_outweighs_a_large_one_between_words():
    generator, ltas = torch.Generator().manual_seed(0), channel.LtasEmbedding()
    ltas.measure(two_people(generator) for _ in range(200))
    spectra = two_people(generator)[2][:, 3:]
    cosines = ltas(spectra) @ ltas(spectra).T
    torch.testing.assert_close(cosines.diagonal(), torch.ones(200))
    assert cosines[:100, :100].min() > cosines[:100, 100:].max()
    assert torch.cdist(spectra[:100], spectra[:100]).max() > torch.cdist(spectra[:100], spectra[100:]).mean()


def test_no_speech_gives_a_usable_ltas():
    ltas, (speech, embeddings, acoustics) = channel.LtasEmbedding(), two_people(torch.Generator().manual_seed(0))
    ltas.measure([(-speech, embeddings, acoustics)])
    assert ltas(acoustics[:, 3:]).isfinite().all()


@pytest.mark.parametrize(("campplus", "narrowband"), [(False, [0.25] * 4), (True, [0.5, 0.5, 0])])
def test_a_fourth_weight_goes_with_campplus_in_both_bands(campplus, narrowband):
    fusion = {"wideband": [0.25] * 4, "narrowband": narrowband}
    with pytest.raises(ValueError, match="three weights each, or four with campplus"):
        NetworkConfig(conv={}, groups=4, voices={"campplus": campplus}, guidance=fusion)
