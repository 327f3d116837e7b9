"""Manifests that Lhotse wrote, against the samples that Lhotse loads from them."""

import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from formats.lhotse_fixtures import RATE, checksum, signal, write_audio
from helpers import prepared, rttm, run_works, tiny_network, write

from eend_flex import InputError
from eend_flex.formats.annotations import read_rttm
from eend_flex.formats.audio.reader import read_audio, to_int16, write_wav
from eend_flex.formats.audio.sources import AudioSource, running_commands
from eend_flex.formats.bank import Bank
from eend_flex.formats.datadir import read_annotated, read_data, read_sources
from eend_flex.networks.loading import save_checkpoint
from eend_flex.recipe import stage1_vad

STORED = Path(__file__).parent / "lhotse"
LOADED = json.loads((STORED / "loaded.json").read_text())
TURNS = {
    "call": [("A", 0.25, 2.5), ("B", 2, 3.75)],
    "headsets": [("Ann_Lee", 0, 1.5), ("Bob", 1, 4)],
    "room": [("C", 0, 1), ("D", 0.5, 1.5), ("C", 1.5, 1.75)],
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The manifests beside their audio, which is not in the working directory."""
    shutil.copytree(STORED, tmp_path / "data")
    write_audio(tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    return tmp_path / "data"


def edit(path, old, new):
    assert old in path.read_text()
    return write(path, path.read_text().replace(old, new, 1))


@pytest.mark.parametrize("name", LOADED)
def test_cuts_hold_the_samples_that_lhotse_loads(folder, monkeypatch, name):
    monkeypatch.chdir(folder)  # for the command
    with running_commands():
        sources = read_sources(Path(f"{name}_cuts.jsonl"))
    assert {cut: checksum(read_audio(source, RATE)) for cut, source in sources.items()} == LOADED[name]


@pytest.mark.parametrize("name", ["recordings_dev.jsonl.gz", "supervisions_json.json", "recordings_yaml.yaml"])
def test_either_file_of_a_pair_gives_both(folder, name):
    data = read_annotated(folder / f"toy_{name}")
    assert data.turns == TURNS and data.uem is None
    assert [checksum(read_audio(source, RATE)) for source in data.audio.values()] == list(LOADED["whole"].values())


def test_a_cut_is_a_recording_with_its_own_clock(folder):
    data = read_annotated(folder / "windows_cuts.jsonl")
    assert data.turns["call-0-0"] == [("A", 0.25, 2)] and data.turns["call-0-1"] == [("A", 0, 0.5), ("B", 0, 1.75)]
    assert data.turns["room-2-1"] == [] and data.uem["room-2-1"] == [(0, 2)]  # a pause, and not unannotated


def test_an_excerpt_of_a_file_that_cannot_seek(tmp_path):
    samples = np.tile(signal(0), 6) / 32768
    write_wav(tmp_path / "a.wav", samples, RATE)
    content = (tmp_path / "a.wav").read_bytes()
    (tmp_path / "a.wav").write_bytes(content[:40] + bytes(4) + content[44:])  # as if written to a pipe
    assert np.array_equal(read_audio(AudioSource(tmp_path / "a.wav", span=(9, 17)), RATE), samples[72000:136000])


def test_a_folder_is_read_if_it_holds_one_set(folder, tmp_path, monkeypatch, caplog):
    assert list(read_sources(folder)) == ["ann", "bob", "call", "room"] and "give that file" in caplog.text
    (only := tmp_path / "only").mkdir()
    monkeypatch.chdir(folder)
    shutil.copy("toy_recordings_dev.jsonl.gz", only / "recordings.jsonl.gz")
    shutil.copy("toy_supervisions_json.json", only / "all_supervisions.json")
    write(only / "recording_notes.json", '{"recording_id": "call", "duration": 4}')
    assert read_annotated(only).turns == TURNS
    write(only / "ref.rttm", rttm(("X", 1, 2), recording="call"))
    assert read_annotated(only).turns == {"call": [("X", 1, 2)]}
    shutil.copy("whole_cuts.jsonl", only)
    with pytest.raises(InputError, match=r"sets of Lhotse manifests .* give one of those files"):
        read_data(only)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_manifest_saved_on_windows(folder, encoding):
    path, expected = folder / "windows_cuts.jsonl", read_data(folder / "windows_cuts.jsonl")
    path.write_bytes((path.read_text() + "\n").replace("\n", "\r\n").encode(encoding))
    assert read_data(path) == expected


def test_resampling_is_left_to_the_model(folder):
    assert np.array_equal(to_int16(read_audio(read_sources(folder / "resampled_cuts.jsonl")["ann"], RATE)), signal(3))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("speed_cuts.jsonl", "transform Speed"),
        ("volume_cuts.jsonl", "transform Volume"),
        ("mixed_cuts.jsonl", "a MixedCut is not read"),
        ("padded_cuts.jsonl", "a MixedCut is not read"),
        ("url_cuts.jsonl", "type 'url'"),
        ("shar_cuts.jsonl.gz", "type 'shar'"),
    ],
)
def test_audio_that_lhotse_makes_on_loading_is_refused(folder, name, cause):
    with pytest.raises(InputError, match=rf"{name}:1: .*{cause}.*save_audios"):
        read_sources(folder / name)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("sides_cuts.jsonl", "call-0-side1", "call-0-side0", "cuts.jsonl:2: 'call-0-side0' is listed twice"),
        ("sides_cuts.jsonl", '"channel": 0', '"channel": 2', ":1: the recording 'call' has no channel 2"),
        ("sides_cuts.jsonl", '"start": 1.5', '"start": NaN', ":1: not a cut: start: "),
        ("sides_cuts.jsonl", '"start": 1.5', '"start": 1,5', ":1: not valid JSON"),
        ("sides_cuts.jsonl", '"recording": ', '"features": ', ":1: the cut has no audio"),
        ("sides_cuts.jsonl", ', "speaker": "B"', "", ":2: a supervision has no speaker"),
        ("sides_cuts.jsonl", '"start": 1.5', '"start": 3', ":1: .* holds only 1.0 of its 2.0 s"),
        ("sides_cuts.jsonl", "call.wav", "gone.wav", r":1: recording 'call' \(audio/gone.wav\): No such file"),
        ("toy_supervisions_json.json", "2.25", "2250", "entry 1: runs from 0.25 to 2250.25 s, but 'call' is 4.000"),
    ],
)
def test_a_fault_is_named_with_its_place(folder, name, old, new, message):
    with pytest.raises(InputError, match=message):
        for source in read_annotated(edit(folder / name, old, new)).audio.values():
            read_audio(source, RATE)


def test_a_cut_off_manifest_is_refused(folder):
    (folder / "cuts.jsonl.gz").write_bytes(gzip.compress((folder / "windows_cuts.jsonl").read_bytes())[:-20])
    with pytest.raises(InputError, match=r"cuts\.jsonl\.gz: truncated"):
        read_sources(folder / "cuts.jsonl.gz")


def test_a_command_source_needs_leave(folder, cli):
    assert (
        "'cat audio/ann.wav'; if you trust all such entries, give --run-commands"
        in cli("validate", folder / "piped_cuts.jsonl")[2]
    )


def test_the_commands_take_manifests(folder, cli, tmp_path):
    save_checkpoint(model := tmp_path / "model", tiny_network())
    cuts, pair = folder / "sides_cuts.jsonl", folder / "toy_supervisions_json.json"
    assert cli("diarize", cuts, "--model", model, "--threshold", 0.01, "-o", "out.rttm")[0] == 0
    found = read_rttm(Path("out.rttm"))
    assert found.keys() == LOADED["sides"].keys() and {turns[-1].end for turns in found.values()} == {2}
    assert json.loads(cli("score", "--ref", cuts, "--hyp", "out.rttm", "--json")[1])["scored"] == 1 + 1.5 + 2

    write(Path("ref.rttm"), "".join(rttm(*turns, recording=name) for name, turns in TURNS.items()))
    assert json.loads(cli("score", "--ref", pair, "--hyp", "ref.rttm", "--json")[1])["der"] == 0
    assert "3 recordings, 0.00 h, 7 reference turns; problems: 0" in cli("validate", pair)[1]
    assert cli("features", cuts, "-o", "feats", "--model", model)[0] == 0
    assert Path("feats/feats.scp").read_text().split()[::2] == list(LOADED["sides"])
    assert "DER after" in cli("adapt", pair, "--model", model, "--epochs", 1, "--collar", 0)[1]

    for kept in (folder / "toy_recordings_json.json", folder / "audio/bob.wav"):
        assert "is also an input" in cli("adapt", pair, "--model", model, "-o", kept)[2]
    edit(folder / "toy_recordings_json.json", '"duration": 4.0', '"duration": 9')
    assert "gives 'call' 9 s, but it is 4.000 s long" in cli("validate", pair)[1]


def test_a_stray_json_file_fails_alone(folder, cli, tmp_path):
    save_checkpoint(model := tmp_path / "model", tiny_network())
    inputs = folder / "loaded.json", folder / "audio/ann.wav"
    status, out, err = cli("diarize", *inputs, "--model", model, "--threshold", 0.01)
    assert status == 1 and "loaded.json" in err and "SPEAKER ann" in out


def stage_0(folder, speech="toy_recordings_dev.jsonl.gz", *more):
    names = {"speech": speech, "noise": "sides_cuts.jsonl", "rooms": "utterances_cuts.jsonl"}
    names |= {"dev": "toy_recordings_json.json", "test": "windows_cuts.jsonl"}
    return prepared(
        "open_speech", folder.parent / "exp", *(f"--{role}={folder / n}" for role, n in names.items()), *more
    )


def test_a_recipe_takes_manifests_in_every_role(folder):
    experiment = stage_0(folder)
    for corpus, name in (("windows_cuts", "windows"), ("noise", "sides"), ("rooms", "utterances")):
        found, given = experiment.data(corpus).audio.values(), read_sources(folder / f"{name}_cuts.jsonl").values()
        for stored, source in zip(found, given, strict=True):
            np.testing.assert_allclose(read_audio(stored, RATE), read_audio(source, RATE), atol=2**-15)
    assert experiment.data("dev").turns == TURNS

    speech = experiment.data("speech")  # each side alone, and nothing that overlaps on one channel
    assert list(speech.segments.values()) == [
        *[("call-0", 0.25, 2.5), ("headsets-0", 0, 1.5), ("call-1", 2, 3.75)],
        *[("headsets-1", 1, 4), ("room", 1.5, 1.75)],
    ]
    for name, number in (("call-0", 0), ("call-1", 1), ("headsets-0", 3), ("headsets-1", 4)):
        assert np.array_equal(to_int16(read_audio(speech.audio[name], RATE)), signal(number))

    edit(folder / "toy_supervisions_json.json", '"A"', '"Another"')
    write_wav(folder / "audio/room.flac", np.zeros(4 * RATE), RATE)
    changed = stage_0(folder, "utterances_cuts.jsonl")
    assert changed.data("dev").turns["call"][0].speaker == "Another"
    assert not read_audio(changed.data("windows_cuts").audio["room-2-0"], RATE).any()
    assert changed.data("speech").speakers == {"ann": "Ann", "bob": "Bob"} and not changed.data("speech").segments


def test_speech_with_and_without_segments_can_be_given_together(folder):
    experiment = stage_0(folder, "sides_cuts.jsonl", f"--speech={folder / 'utterances_cuts.jsonl'}")
    assert list(experiment.data("speech").segments.values())[:2] == [("1-call-0", 1.5, 2.5), ("1-call-1", 2, 3.5)]
    run_works(stage1_vad.find_speech(experiment)[:1])
    assert sorted(Bank(experiment.bank("speech").folder).groups) == ["1-A", "1-B", "1-Bob", "2-Ann", "2-Bob"]
