"""With the real Whisper."""

import json
import shutil

import numpy as np
import pytest
import soundfile
from helpers import noise, real_data

from eend_flex import Diarizer, InputError, label_transcript, transcribe
from eend_flex.formats.annotations import read_rttm
from eend_flex.formats.turns import by_speaker
from eend_flex.transcription.recognizer import load_recognizer


@pytest.fixture
def run(cli, whisper):
    return lambda *arguments: cli("transcribe", "--model", "small", "--asr", whisper, *arguments)


def test_a_real_call(whisper):
    folder = real_data("calls_dev")
    result = transcribe(folder / "audio/call_ff0296d0.flac", asr=whisper, model="small")
    agent, caller = (turn["text"].lower() for turn in result["turns"][:2])
    assert "how can i help you today" in agent and "robert miller" in caller and result["language"] == "en"
    truth = label_transcript(result, read_rttm(folder / "ref.rttm")["call_ff0296d0"])
    speakers = ([word["speaker"] for cue in each["segments"] for word in cue["words"]] for each in (result, truth))
    assert np.mean([pair in (("spk0", "agent"), ("spk1", "caller")) for pair in zip(*speakers, strict=True)]) > 0.95
    last = next(word for cue in result["segments"] for word in cue["words"] if "today" in word["word"])
    ends = [turn.end for turn in read_rttm(folder / "ref.rttm")["call_ff0296d0"] if turn.speaker == "agent"]
    assert any(last["start"] < end - 0.2 and abs(last["end"] - end) < 0.3 for end in ends)


def test_the_command_and_the_function_write_what_label_writes(run, cli, whisper, conversation, people, tmp_path):
    soundfile.write(path := tmp_path / "talk.wav", np.r_[np.zeros(40 * 8000), conversation[0][:120000]], 8000)
    assert run(path, "--speakers", people.folder, "--language", "English", "-o", tmp_path / "a.json")[:2] == (0, "")
    result, diarizer = json.loads((tmp_path / "a.json").read_text()), Diarizer.load("small", speakers=people.folder)
    assert {turn["speaker"] for turn in result["turns"]} == set(people.names) and result["turns"][0]["start"] > 39.5
    subtitles = transcribe(path, asr=whisper, language="en", model=diarizer, format="vtt")
    assert subtitles == label_transcript(result, diarizer.diarize(path), format="vtt")


def test_channels_are_transcribed_apart(whisper, conversation):
    samples, turns = conversation
    first, second = (
        np.resize(np.hstack([samples[round(8000 * start) : round(8000 * end)] for start, end in spans]), 72000)
        for spans in by_speaker(turns).values()
    )
    both = np.stack([np.r_[first, np.zeros(32000)], np.r_[np.zeros(32000), second]], axis=1)
    segments = transcribe(both, 8000, asr=whisper, language="en", model="small")["segments"]
    for channel, speaker in ((1, "spk0"), (2, "spk1")):
        words = [word for cue in segments if cue["channel"] == channel for word in cue["words"]]
        assert {word["speaker"] for word in words} == {speaker}
        assert sum(4 < word["start"] < 9 for word in words) > 4  # while both talk


def test_silence_gives_no_words_and_a_bad_file_stops_no_other(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("quiet.wav", noise(3) / 1000, 8000)
    (tmp_path / "bad.wav").write_text("no sound")
    status, _, err = run("bad.wav", "quiet.wav", "-o", "out/")
    assert status == 1 and "bad.wav: " in err and "quiet.wav: no speech was found" in err
    assert [(path.name, path.read_text()) for path in tmp_path.glob("out/*.txt")] == [("quiet.txt", "")]
    (tmp_path / "out/quiet.txt").write_text("corrected")
    for arguments, cause in [
        (["-o", "out/"], "give --force"),
        (["bad.wav", "--format", "srt"], "give -o FOLDER/"),
        (["--language", "Klingon"], "does not know the language 'klingon'"),
        (["--asr", "small"], "small: is neither a model's folder nor a name on the hub"),
        (["--asr", "out"], "out: cannot be loaded as a Whisper model"),
    ]:
        status, _, err = run("quiet.wav", *arguments)
        assert status == 1 and cause in err


def test_a_model_with_no_word_times_is_refused(whisper, tmp_path):
    shutil.copytree(
        whisper, folder := tmp_path / "tuned", copy_function=lambda old, new: (tmp_path / new).symlink_to(old)
    )
    settings = json.loads((path := folder / "generation_config.json").read_text())
    path.unlink()
    path.write_text(json.dumps(settings | {"alignment_heads": None}))
    with pytest.raises(InputError, match="tuned: gives no word times"):
        load_recognizer(str(folder))
