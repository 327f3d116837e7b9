"""`eend-flex diarize` with the shipped model."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import soxr
from helpers import COMMAND, ENV, campplus_file, real_data, rttm, turn_of, write

from eend_flex import Diarizer
from eend_flex.bench.timing import comparison
from eend_flex.formats.annotations import read_labels, read_rttm
from eend_flex.networks.loading import load_model
from eend_flex.scoring.metrics import score_recording


@pytest.fixture
def audio(tmp_path, conversation):
    soundfile.write(tmp_path / "team call.wav", conversation[0], 8000)
    return tmp_path / "team call.wav"


def test_all_outputs_give_the_same_turns(cli, audio, tmp_path):
    status, out, _ = cli("diarize", audio, "--plot", tmp_path / "a.png")
    assert status == 0 and {len(line.split()) for line in out.splitlines()} == {10}
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    turns = read_rttm(write(tmp_path / "a.rttm", out))["team_call"]
    cli("diarize", audio, "-o", tmp_path / "a.json")
    cli("diarize", audio, "--format", "audacity", "-o", tmp_path / "a.txt")
    from_json = [turn_of(turn) for turn in json.loads((tmp_path / "a.json").read_text())["turns"]]
    assert turns == from_json == read_labels(tmp_path / "a.txt") == Diarizer.load().diarize(audio)


def test_a_batch_goes_on_after_a_bad_file_and_merges_nothing(cli, audio, tmp_path):
    (tmp_path / "other").mkdir()
    twin = shutil.copy(audio, tmp_path / "other")
    other = shutil.copy(audio, tmp_path / "b.wav")
    status, _, err = cli("diarize", audio, write(tmp_path / "empty.wav", ""), twin, other, "-o", tmp_path / "out")
    result = read_rttm(tmp_path / "out")
    assert status == 1 and "empty.wav: is empty" in err and "would share the recording id 'team_call'" in err
    assert list(result) == ["b"]


def test_an_input_is_never_overwritten(cli, audio):
    before = audio.read_bytes()
    assert cli("diarize", audio, "-o", audio)[0] == 1 and audio.read_bytes() == before


@pytest.mark.parametrize("mode", [[], ["--offline"]])
def test_kaldi_features_give_what_the_audio_gives(cli, audio, tmp_path, mode):
    assert cli("features", tmp_path, "-o", tmp_path / "feats")[0] == 0
    options = ["--precision", "float32", *mode]
    assert cli("diarize", tmp_path / "feats/feats.scp", *options)[1] == cli("diarize", audio, *options)[1] != ""


def test_oracle_activity_and_the_speaker_limit(cli, audio, tmp_path):
    speech = write(tmp_path / "speech.rttm", rttm(("x", 5, 15), recording="team_call"))
    turns = json.loads(cli("diarize", audio, "--speech-activity", speech, "--max-speakers", 1, "--format", "json")[1])[
        "turns"
    ]
    assert turns and all(5 <= turn["start"] < turn["end"] <= 15 and turn["speaker"] == "spk0" for turn in turns)


def test_a_recording_too_long_for_one_pass_is_refused(cli, tmp_path):
    with soundfile.SoundFile(tmp_path / "day.flac", "w", 1000, 1) as file:
        file.write(np.zeros(3 * 3600 * 1000, np.int16))
    status, _, err = cli("diarize", tmp_path / "day.flac", "--offline")
    assert status == 1 and "online mode" in err


@pytest.mark.parametrize(("model", "online"), [("telephone", True), ("small", True), ("small", False)])
def test_format_rate_and_level_hardly_matter(tmp_path, model, online):
    folder, diarizer = real_data("conversations/dev"), Diarizer.load(model)
    samples, reference = (
        soundfile.read(folder / "audio/dev_2spk_04.opus")[0],
        read_rttm(folder / "ref.rttm")["dev_2spk_04"],
    )

    def der(name, audio, rate, subtype=None):
        soundfile.write(tmp_path / name, audio, rate, subtype)
        return score_recording(reference, diarizer.diarize(tmp_path / name, online=online), [(0, 150)], 0.25).der

    plain, wide = der("a.wav", samples, 8000), soxr.resample(samples, 8000, 44100)
    others = (
        der("a.wav", samples / 10, 8000),
        der("a.wav", samples, 8000, "ULAW"),
        der("a.mp3", np.c_[wide, wide], 44100),
    )
    assert plain < 15 and others == pytest.approx([plain] * 3, abs=3)


@pytest.mark.parametrize("model", ["small", "large", "telephone"])
def test_adapt_learns_from_a_plain_folder(cli, audio, conversation, tmp_path, model):
    if model == "large":
        campplus_file()
    write(tmp_path / "ref.rttm", rttm(*conversation[1], recording="team_call"))
    status, out, _ = cli(
        "adapt", tmp_path, "-o", tmp_path / "new.safetensors", "--epochs", 3, "--model", model, "--take", "fine-tuning"
    )
    assert status == 0 and "DER before" in out and "DER after" in out
    old, new = (load_model(path) for path in (model, tmp_path / "new.safetensors"))
    assert 0 < max((a - b).abs().max() for a, b in zip(old.parameters(), new.parameters(), strict=True)) < 0.01
    assert old.config == new.config


def test_help_and_score_import_no_torch(tmp_path):
    file = write(tmp_path / "a", rttm(("A", 0, 1)))
    for arguments in (["--help"], ["score", "--ref", file, "--hyp", file]):
        command = [sys.executable, "-X", "importtime", "-m", "eend_flex.cli.main", *arguments]
        imports = subprocess.run(command, env=ENV, capture_output=True, text=True, check=True).stderr
        assert "argparse" in imports and "torch" not in imports


def test_the_benchmark_reports_its_figures(cli):
    figures = json.loads(cli("bench", "--json", "--quick")[1])
    for row in ("stream", "sweep", "train"):
        spread, slow, fast = (figures[row][key] for key in ("speedup", "baseline_seconds", "seconds"))
        assert figures[row]["rounds"] > 1 or spread["median"] == pytest.approx(slow["median"] / fast["median"])
        assert spread["low"] <= figures[f"{row}_speedup"] == spread["median"] <= spread["high"]
    assert figures["sweep"]["cells"] == 12 and figures["shipped"]["peak_memory_mb"] > 0


def test_a_speedup_is_the_baselines_time_over_ours_in_the_same_round():
    assert comparison([6, 1, 20], [2, 2, 4])["speedup"] == {"median": 3, "low": 1.75, "high": 4}


def test_the_long_row_follows_a_returning_speaker(cli):
    figures = json.loads(
        cli("bench", "--json", "--quick", "--only", "long", "--data", real_data("conversations/dev"))[1]
    )
    assert figures["long"]["conversations"] == 8 and 0 < figures["long"]["quota"]["der"] < 50


def test_accents_are_printed_in_any_locale(tmp_path):
    file, env = write(tmp_path / "a", rttm(("A", 0, 1), recording="café")), ENV | {"PYTHONIOENCODING": "ascii"}
    assert "café".encode() in subprocess.check_output([*COMMAND, "score", "--ref", file, "--hyp", file], env=env)
