import librosa
import numpy as np
import pytest
from helpers import noise

from eend_flex import Turn
from eend_flex.features.config import FeatureConfig
from eend_flex.features.frames import frame_labels, whole_frames

WIDE = {"sample_rate": 16000, "window": 400, "hop": 160, "fft": 512, "mels": 40}


@pytest.mark.parametrize("settings", [{}, WIDE, {"padding": "constant"}])
@pytest.mark.parametrize("length", [800, 56000, 56001, 56799])
def test_the_published_features_equal_librosa(settings, length):
    config, samples = FeatureConfig(**settings), noise(8)[:length]
    stft = librosa.stft(
        samples, n_fft=config.fft, win_length=config.window, hop_length=config.hop, pad_mode=config.padding
    )
    power = np.abs(stft.T[: -(-length // config.hop)]) ** 2
    mel = np.log10(
        np.maximum(power @ librosa.filters.mel(sr=config.sample_rate, n_fft=config.fft, n_mels=config.mels).T, 1e-10)
    )
    padded = np.pad(mel - mel.mean(axis=0), ((7, 7), (0, 0)))
    expected = np.array([padded[t : t + 15].ravel() for t in range(0, len(mel), 10)])
    np.testing.assert_allclose(whole_frames(samples, config), expected, atol=2e-4)


def test_labels_pick_every_tenth_spectrum():
    labels = frame_labels([Turn("b", 0.104, 0.3), Turn("a", 0.106, 0.306), Turn("c", 9, 10)], 0, 5, FeatureConfig())
    assert labels.T.tolist() == [[0, 0, 1, 1, 0], [0, 1, 1, 0, 0], [0] * 5]


def test_a_turn_through_a_whole_chunk_is_labelled():
    assert frame_labels([Turn("a", 10, 200)], 500, 500, FeatureConfig()).all()
