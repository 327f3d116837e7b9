"""What `diarize`, `adapt` and `validate` make of folders, Kaldi's tables and oracle speech."""

import json
import subprocess
from pathlib import Path

import pytest
import soundfile
from helpers import ROOT, noise, rttm, turn_of, write

from eend_flex.formats.audio.resample import resampled
from eend_flex.formats.datadir import read_annotated, read_data
from eend_flex.formats.datadir_checks import shared_recordings
from eend_flex.formats.turns import speech_spans


def turns_of(out):
    return {row["recording"]: [turn_of(turn) for turn in row["turns"]] for row in map(json.loads, out.splitlines())}


@pytest.fixture
def kaldi(own):
    """As Kaldi's diarization recipes prepare it: each segment's speaker is its recording."""
    write(Path("k/wav.scp"), "a own/a.wav\nb own/b.wav\n")
    write(Path("k/segments"), "a-1 a 0.5 1\na-2 a 2 -1\nb-1 b 1 2\n")
    write(Path("k/utt2spk"), "a-1 a\na-2 a\nb-1 b\n")
    write(Path("k/reco2num_spk"), "a 2\nb 1\n")
    return Path("k")


def test_a_file_on_standard_input(diarize, own, feed):
    feed((own / "a.wav").read_bytes())
    assert diarize("-")[1] == diarize("own/a.wav")[1].replace(" a ", " stdin ") != ""
    feed(b"")
    assert "standard input: is empty" in diarize("-")[2]


def test_files_that_are_left_out_are_counted(diarize, own):
    (own / "b.wav").rename(own / "b.M4B")
    for name in ("x.dat", "y.dat", "notes"):
        write(own / name, "")
    status, out, err = diarize("own", "--format", "json")
    assert status == 0 and list(turns_of(out)) == ["a", "b"] and "left out 3 of 5 files" in err and "2 .dat" in err


@pytest.mark.parametrize("speakers", ["a-1 a\na-2 a\nb-1 b\n", "a-1 a-1\na-2 a-2\nb-1 b-1\n", "a-1 x\na-2 x\nb-1 y\n"])
def test_a_diarization_directory_is_no_reference(cli, kaldi, speakers):
    write(kaldi / "utt2spk", speakers)
    write(kaldi / "segments", "a-1 a 0.5 1\na-2 a 2 3\nb-1 b 1 2\n")
    hypothesis = write(Path("h"), rttm(("A", 0, 1), recording="a"))
    for command in (["validate", "k"], ["adapt", "k"], ["score", "--ref", "k", "--hyp", hypothesis]):
        status, out, err = cli(*command)
        assert status == 1 and "add the reference as a file named rttm" in out + err
    write(kaldi / "rttm", rttm(("A", 0, 1), ("B", 2, 3), recording="a") + rttm(("A", 1, 2), recording="b"))
    assert cli("validate", "k")[0] == 0


def test_one_speaker_in_every_recording_is_noted(kaldi, caplog):
    (kaldi / "reco2num_spk").unlink()
    write(kaldi / "utt2spk", "a-1 x\na-2 x\nb-1 y\n")
    assert read_annotated(kaldi).turns["b"] == [("y", 1, 2)] and "no recording a second speaker" in caplog.text


@pytest.mark.parametrize("given", ["k", "k/wav.scp"])
def test_segments_and_counts_are_used_when_asked_for_and_named_when_not(diarize, kaldi, given):
    _, out, err = diarize(given, "--format", "json")
    assert "give --segments" in err and "give --reco2num-spk" in err and speech_spans(turns_of(out)["b"]) == [(0, 3)]
    status, out, err = diarize(given, "--format", "json", "--segments", "--reco2num-spk")
    found = [(speech_spans(turns), len({turn.speaker for turn in turns})) for turns in turns_of(out).values()]
    assert (status, err, found) == (0, "", [([(0.5, 1), (2, 3)], 2), ([(1, 2)], 1)])
    status, _, err = diarize("own", "--segments")
    assert status == 1 and "needs a Kaldi data directory" in err


def test_a_reference_for_a_whole_corpus_gets_one_warning(own, caplog):
    write(own / "all.rttm", "".join(rttm(("A", 0, 1), ("B", 1, 2), recording=name) for name in "abcde"))
    assert read_annotated(own).turns == {name: [("A", 0, 1), ("B", 1, 2)] for name in "ab"}
    assert len(caplog.records) == 1 and "left out 3 recordings" in caplog.text


def test_a_longer_file_name_matches_an_id_unless_another_does_too(own):
    (own / "a.wav").rename(own / "a.Mix-Headset.wav")
    write(own / "ref.rttm", rttm(("A", 0, 1), recording="a"))
    assert read_data(own).turns["a.Mix-Headset"] == [("A", 0, 1)]
    (own / "b.wav").rename(own / "a.Array1.wav")
    assert read_data(own).turns == {"a.Array1": [], "a.Mix-Headset": []}


def test_adapt_refuses_a_recording_annotated_only_in_its_first_half(cli, tmp_path, tiny_model):
    soundfile.write(tmp_path / "r.wav", noise(24), 8000)
    write(tmp_path / "r.rttm", rttm(("A", 0, 6), ("B", 6, 12)))
    command = "adapt", tmp_path, "--model", tiny_model, "-o", tmp_path / "new.safetensors", "--epochs", 1
    status, out, err = cli(*command)
    assert (status, out) == (1, "") and "no speech in the held-out part" in err and "r (12 to 24 s)" in err
    write(tmp_path / "r.uem", "r 1 0 12\n")
    status, out, err = cli(*command)
    assert status == 0 and "Held out: 4 s" in out and "UEM" not in err


def test_the_same_audio_is_found_under_another_name_and_format(own):
    Path("test").mkdir()
    soundfile.write("test/copy.ogg", resampled(soundfile.read(own / "b.wav")[0] / 2, 8000, 16000), 16000)
    soundfile.write("test/a.wav", noise(3, seed=7), 8000)
    assert list(shared_recordings(read_data(own), read_data(Path("test")))) == [("b", "copy")]


@pytest.mark.parametrize(
    ("name", "text", "note"),
    [
        ("a.lab", "0.5 1 speech\n1 2 music\n2 2.5 Speech\n2.5 3 [noise]\n", "not taken for speech: [noise] music"),
        ("a.txt", '"0.5"\t"1"\t"Ann Lee"\n"2"\t"2.5"\t"Bo"\n', "taken for speech: Ann_Lee Bo"),
        ("a.rttm", rttm(("A", 0.5, 1), ("music", 1, 2), ("B", 2, 2.5), recording='"a"'), "not taken for speech: music"),
    ],
)
def test_only_speech_is_oracle_speech(diarize, own, name, text, note):
    status, out, err = diarize("own/a.wav", "--speech-activity", write(Path(name), text), "--format", "json")
    assert status == 0 and speech_spans(turns_of(out)["a"]) == [(0.5, 1), (2, 2.5)] and note in err


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.lab", "", "holds no labels"),
        ("a.rttm", "", "has no speech"),
        ("a.lab", "1 1 speech\n", "only points in time"),
        ("a.lab", "0 2500 speech\n", "not milliseconds"),
        ("a.rttm", rttm(("A", 500, 2500), recording="a"), "not milliseconds"),
        ("a.lab", "0 1 speech\n1 2 traffic\n", "'traffic' may or may not be speech"),
        ("a.lab", "0 1 speech\n#DIV/0! 2 speech\n", "2: '#DIV/0!' is a spreadsheet's error"),
        ("a.lab", "#N/A\t2\tspeech\n", "1: '#N/A' is a spreadsheet's error"),
    ],
)
def test_oracle_speech_that_cannot_be_right_is_refused(diarize, own, name, text, cause):
    status, out, err = diarize("own/a.wav", "--speech-activity", write(Path(name), text))
    assert (status, out) == (1, "") and f"error: {name}:" in err and cause in err


def test_a_repeated_option_keeps_its_last_value_and_says_so(diarize, own):
    status, out, err = diarize("own/a.wav", "--max-speakers", 2, "--max-speakers", 1, "--seed", 1, "--seed", 1)
    assert (status, err) == (0, "warning: --max-speakers takes one value, so 1 is used and 2 is not\n")
    assert "spk0" in out and "spk1" not in out


def test_so_does_one_of_the_recipe():
    script = 'seeds=9 test=(); . "$0"; parse_options "seeds test" "$@"; echo "$seeds" "${test[@]}"'
    options = ["--seeds", "0", "--test", "a", "--seeds=1", "--test", "b"]
    result = subprocess.run(["bash", "-c", script, ROOT / "utils/parse_options.sh", *options], capture_output=True)
    assert result.stdout == b"1 a b\n"
    assert result.stderr == b"warning: --seeds takes one value, so 1 is used and 0 is not\n"
