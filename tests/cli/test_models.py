"""The three shipped models, and what programs written for `telephone` rely on."""

import io
import json
import pickle
import shutil
import signal
import sys

import numpy as np
import pytest
import soundfile
from helpers import ROOT, campplus_file, real_data

from eend_flex import Diarizer, to_rttm
from eend_flex.formats.annotations import read_rttm
from eend_flex.formats.audio.reader import to_int16
from eend_flex.formats.turns import speech_spans
from eend_flex.networks.campplus.weights import PATH_VARIABLE
from eend_flex.networks.checkpoint import SHIPPED
from eend_flex.networks.loading import load_model, save_checkpoint
from eend_flex.scoring.metrics import pooled, score_recording

MANY = ("6spk_19", "7spk_21", "8spk_23")


@pytest.fixture(params=list(SHIPPED))
def model(request):
    if request.param == "large":
        campplus_file()
    return request.param


@pytest.fixture
def audio(tmp_path, conversation):
    soundfile.write(tmp_path / "a.wav", conversation[0][:120_000], 8000)
    return tmp_path / "a.wav"


def seconds_of_speech(turns):
    return sum(end - start for start, end in speech_spans(turns))


def test_without_the_encoder_the_default_is_small_and_the_packages_folder_is_telephone():
    assert load_model(None).config == load_model("small").config != load_model("telephone").config
    assert load_model(ROOT / "eend_flex/pretrained").config == load_model("telephone").config
    assert SHIPPED["small"].stat().st_size < 15e6


def test_the_features_of_telephone_diarize_with_no_model_named(cli, audio, tmp_path):
    cli("features", tmp_path, "-o", tmp_path / "feats", "--model", "telephone")
    status, out, err = cli("diarize", tmp_path / "feats/feats.scp", "--precision", "float32")
    assert (status, out) == (0, to_rttm(Diarizer.load("telephone", precision="float32").diarize(audio), "a"))
    assert "the model telephone" in err
    status, _, err = cli("diarize", tmp_path / "feats/feats.scp", "--model", "small")
    assert status == 1 and "has 64 columns" in err


@pytest.mark.parametrize("limit", ["max_speakers", "num_speakers"])
@pytest.mark.parametrize("offline", [False, True])
def test_a_limit_drops_no_speech(model, audio, limit, offline):
    free, capped = (Diarizer.load(model, **given).diarize(audio, offline=offline) for given in ({}, {limit: 1}))
    assert {turn.speaker for turn in capped} == {"spk0"}
    assert seconds_of_speech(capped) == pytest.approx(seconds_of_speech(free), rel=0.05)


def test_reaching_the_trained_count_is_said_once(cli, audio, tmp_path, monkeypatch):
    network = load_model(None)
    network.config = network.config.model_copy(update={"trained_speakers": 1})
    save_checkpoint(tmp_path / "one", network)
    assert "trained for" not in cli("diarize", audio)[2]
    assert cli("diarize", audio, "--model", tmp_path / "one")[2].count("trained for") == 1
    (tmp_path / "pcm").write_bytes(to_int16(soundfile.read(audio)[0]).tobytes())
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    with (tmp_path / "pcm").open("rb") as file:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(file))
        _, out, err = cli("stream", "--rate", 8000, "--model", tmp_path / "one")
    assert sum(bool(json.loads(line)["turns"]) for line in out.splitlines()) > 1 == err.count("trained for")


def test_large_takes_the_encoder_from_a_path_and_keeps_it_when_pickled(audio, tmp_path, monkeypatch):
    samples, encoder = soundfile.read(audio)[0][:40_000], shutil.copy(campplus_file(), tmp_path)
    wanted = Diarizer.load("large").diarize(samples, 8000)
    monkeypatch.setenv(PATH_VARIABLE, str(tmp_path / "absent"))
    assert pickle.loads(pickle.dumps(Diarizer.load("large", encoder=encoder))).diarize(samples, 8000) == wanted != []


@pytest.mark.parametrize("model", ["small", "large"], indirect=True)
def test_more_than_four_real_voices_are_told_apart(model):
    folder, diarizer = real_data("wide/dev"), Diarizer.load(model)
    scores = [
        score_recording(turns, diarizer.diarize(folder / f"audio/{name}.opus", online=True), [(0, 180)], 0.25)
        for name, turns in read_rttm(folder / "ref.rttm").items()
        if name.endswith(MANY)
    ]
    total = pooled(scores)
    assert total.recordings == 3 and total.system_speakers > 3 * 5 and total.der < {"small": 25, "large": 10}[model]


def test_a_melody_is_nobody():
    rng, times = np.random.default_rng(0), np.arange(6000) / 16000
    notes = [
        sum(np.sin(2 * np.pi * 220 * 2 ** (step / 12) * k * times) / k**1.5 for k in range(1, 9)) * np.exp(-5 * times)
        for step in rng.choice([0, 2, 4, 5, 7, 9, 12], 53)
    ]
    assert seconds_of_speech(Diarizer.load().diarize(np.concatenate(notes) / 10, 16000)) <= 1
