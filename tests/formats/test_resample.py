import numpy as np
import soxr

from eend_flex.formats.audio.resample import PromptUpsampler


def test_the_upsampler_equals_soxr_ten_milliseconds_later_however_it_is_fed():
    times = np.arange(4000) / 8000
    samples = sum(np.sin(2 * np.pi * hertz * times) for hertz in (130, 1000, 3400)).astype(np.float32) / 4
    upsampler = PromptUpsampler(2)
    pieces = np.split(samples, [0, 1, 8, 8, 700])
    found = [upsampler.push(piece) for piece in pieces]
    assert [len(part) for part in found] == [2 * len(piece) for piece in pieces]
    np.testing.assert_allclose(
        np.concatenate(found)[1160:7160], soxr.resample(samples, 8000, 16000)[1000:7000], atol=1e-3
    )
