import kaldi_native_fbank
import numpy as np
from helpers import CLUSTERING, noise

from eend_flex.features.config import FeatureConfig
from eend_flex.features.logmel import log_mel


def test_the_filterbanks_beside_the_spectra_are_kaldis():
    samples, plain = noise(1, rate=16000) + 0.01, FeatureConfig(**CLUSTERING["features"])
    spectra = log_mel(samples, plain.model_copy(update={"filterbanks": True}))
    options = kaldi_native_fbank.FbankOptions()
    options.frame_opts.dither, options.mel_opts.num_bins = 0, 80
    kaldi = kaldi_native_fbank.OnlineFbank(options)
    kaldi.accept_waveform(16000, (32768 * samples[40:]).tolist())  # the second spectrum's first window starts here
    wanted = np.array([kaldi.get_frame(index) for index in range(90)])
    np.testing.assert_allclose(spectra[1:46, plain.mels :].reshape(90, 80), wanted, atol=5e-3)
    np.testing.assert_array_equal(spectra[:, : plain.mels], log_mel(samples, plain))
