"""Features of the model's width, and perhaps of another kind."""

import shutil
from pathlib import Path

import kaldi_native_fbank
import numpy as np
import pytest
from helpers import noise, tiny_network

from eend_flex.features.config import FeatureConfig
from eend_flex.features.logmel import log_mel
from eend_flex.formats.ark import write_features
from eend_flex.formats.audio.reader import write_wav
from eend_flex.networks.loading import save_checkpoint

OURS = log_mel(noise(2), FeatureConfig())


def kaldi_fbank(scale):
    options = kaldi_native_fbank.FbankOptions()
    options.frame_opts.samp_freq, options.frame_opts.dither = 8000, 0
    computer = kaldi_native_fbank.OnlineFbank(options)
    computer.accept_waveform(8000, (noise(2) * scale).tolist())
    return np.stack([computer.get_frame(index) for index in range(computer.num_frames_ready)])


@pytest.fixture
def diarize(cli, tmp_path):
    save_checkpoint(tmp_path / "model", tiny_network())
    return lambda folder=tmp_path: cli("diarize", folder / "feats.scp", "--model", tmp_path / "model")


@pytest.mark.parametrize(
    ("spectra", "message"),
    [
        (kaldi_fbank(32768), "of another kind"),
        (kaldi_fbank(1), "of another kind"),
        (OURS * np.log(10), "of another kind"),
        (OURS * 10, "of another kind"),
        (OURS - OURS.mean(axis=0), "means removed"),
    ],
    ids=["kaldi", "lhotse", "natural log", "decibels", "cmn"],
)
def test_another_kind_is_refused(tmp_path, diarize, spectra, message):
    assert spectra.shape[1] == 23
    write_features(tmp_path, [("a", spectra.astype(np.float32))])
    status, out, err = diarize()
    assert (status, out) == (1, "") and "feats.ark:2: " in err and message in err


def test_unrecorded_features_from_silence_to_full_scale_run_with_one_warning(tmp_path, diarize):
    square = np.sign(np.sin(np.arange(8000) * 0.2)).astype(np.float32)
    extremes = [(name, log_mel(square * scale, FeatureConfig())) for name, scale in (("loud", 1), ("silent", 0))]
    write_features(tmp_path, [("a", OURS), *extremes])
    status, _, err = diarize()
    assert status == 0 and err.count("has no record of how it was made") == 1


def test_the_record_tells_models_of_one_width_apart(cli, tmp_path, diarize):
    write_wav(tmp_path / "a.wav", noise(2), 8000)
    save_checkpoint(tmp_path / "other", tiny_network({"features": {"hop": 100}}))
    assert cli("features", tmp_path, "-o", tmp_path, "--model", tmp_path / "other")[0] == 0
    status, _, err = diarize()
    assert status == 1 and "was made for another model (hop 100, not 80)" in err
    assert cli("features", tmp_path, "-o", tmp_path, "--model", tmp_path / "model")[0] == 0
    assert diarize()[::2] == (0, "")
    write_features(tmp_path, [("a", OURS * 10)])  # another program's, beside the old record
    assert "of another kind" in diarize()[2]


def test_a_stored_record_opens(tmp_path, diarize):
    shutil.copytree(Path(__file__).parents[1] / "formats/stored/v1/features", tmp_path / "stored")
    assert diarize(tmp_path / "stored")[::2] == (0, "")
