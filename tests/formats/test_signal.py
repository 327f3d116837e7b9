"""Channels that cancel, and a constant offset."""

import numpy as np
import pytest
import soundfile
from helpers import noise

from eend_flex import Diarizer
from eend_flex.formats.audio.dc_offset import without_offset
from eend_flex.formats.audio.mixing import Downmix
from eend_flex.scoring.metrics import score_recording


@pytest.mark.parametrize("gains", [(1, -1), (1, -0.8), (1, 1, -1, -1), (1, -1, 0)])
def test_channels_that_cancel_are_added_in_phase_however_they_are_cut(gains):
    channels = np.outer(noise(2), gains).astype(np.float32)
    whole, downmix = Downmix(len(gains)).push(channels), Downmix(len(gains))
    assert np.allclose(whole[512:], noise(2)[512:] * np.abs(gains).mean(), atol=1e-6)
    assert np.array_equal(np.concatenate([downmix.push(part) for part in np.array_split(channels, 77)]), whole)


def test_other_channels_give_their_mean():
    channels = np.c_[noise(5, 1), noise(5, 2)]
    assert np.array_equal(Downmix(2).push(channels), channels.mean(axis=1))


@pytest.mark.parametrize("offset", [0, 0.01, 0.05, -0.4])
def test_an_offset_is_removed_and_other_audio_untouched(offset):
    samples = noise(5) / 10
    whole, cut = (np.concatenate(list(without_offset(np.array_split(samples + offset, n), 8000))) for n in (1, 313))
    assert np.array_equal(whole, cut) and np.abs(whole - samples).max() <= 0.002 * bool(offset)


def test_neither_changes_who_speaks(conversation, tmp_path):
    diarizer, samples = Diarizer.load(), conversation[0][:120000]
    plain = diarizer.diarize(samples, 8000)
    for changed in (samples + 0.05, np.c_[samples, -samples]):
        soundfile.write(tmp_path / "a.wav", changed, 8000, "FLOAT")
        assert plain and score_recording(plain, diarizer.diarize(tmp_path / "a.wav"), [(0, 15)], 0.1).der < 5
