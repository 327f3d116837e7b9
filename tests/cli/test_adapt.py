"""`adapt` keeps only what is shown to help on recordings that it was not made from."""

from pathlib import Path

import pytest
import soundfile
from helpers import rttm, write

from eend_flex import Diarizer
from eend_flex.adaptation.candidates import best_candidate
from eend_flex.adaptation.held_out import folds_of
from eend_flex.formats.datadir import read_annotated
from eend_flex.formats.turns import cropped
from eend_flex.networks.loading import load_model, save_checkpoint
from eend_flex.scoring.metrics import Score


@pytest.fixture
def data(tmp_path, conversation, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number in range(6):
        start, end = 4 * number, 4 * number + 4 + number / 2
        turns = [(who, a - start, b - start) for who, a, b in cropped(conversation[1], [(start, end)])]
        write(Path(f"data/{number}.rttm"), rttm(*turns, recording=number))
        soundfile.write(f"data/{number}.wav", conversation[0][start * 8000 : round(end * 8000)], 8000)
    return Path("data")


def test_each_recording_is_held_out_once_and_never_trained_on_then(data):
    folds = folds_of(read_annotated(data), 0.33, 0)
    assert sorted(name for _, held_out in folds for name in held_out.audio) == list("012345") and len(folds) == 3
    assert all(sorted([*training.audio, *held_out.audio]) == list("012345") for training, held_out in folds)


def test_a_gain_on_few_recordings_or_on_only_one_is_not_taken():
    def scores(*errors):
        return [Score(100, error) for error in errors]

    start, steady, lucky = scores(*[20] * 6), scores(19, 18, 19, 17, 19, 18), scores(0, 21, 21, 21, 21, 20)
    assert best_candidate({"start": start, "thresholds": steady, "fine-tuning": lucky}) == "thresholds"
    assert best_candidate({"start": start, "fine-tuning": lucky}) == "start"
    assert best_candidate({"start": start[:4], "fine-tuning": steady[:4]}) == "start"


def test_a_bad_threshold_is_mended_and_a_sound_model_is_kept(cli, data):
    network = load_model("telephone")
    network.config = network.config.model_copy(update={"decoding": network.config.decoding | {"threshold": 0.9999}})
    save_checkpoint(Path("deaf"), network)
    assert "with thresholds" in cli("adapt", data, "--model", "deaf", "--epochs", 1, "-o", "new")[1].splitlines()[-1]
    assert not Diarizer.load("deaf").diarize(data / "1.wav") and Diarizer.load("new").diarize(data / "1.wav")

    out = cli("adapt", data, "--model", "new", "--epochs", 1, "--learning-rate", 0.05, "-o", "again")[1]
    assert "the starting model is kept" in out and Path("again").read_bytes() == Path("new").read_bytes()
