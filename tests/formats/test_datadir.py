import shlex

import kaldiio
import numpy as np
import pytest
import soundfile
from helpers import noise, rttm, write

from eend_flex import InputError
from eend_flex.formats.ark import read_feats_scp, write_features
from eend_flex.formats.audio.reader import read_audio
from eend_flex.formats.audio.sources import AudioSource, running_commands
from eend_flex.formats.datadir import DataDir, read_annotated, read_data, write_data


@pytest.fixture(autouse=True)
def with_commands():
    with running_commands():
        yield


@pytest.fixture
def folder(tmp_path):
    """Mixed rates, a stereo file, a name with a space and a pipe."""
    soundfile.write(tmp_path / "team call.wav", noise(5), 8000)
    soundfile.write(tmp_path / "b.flac", np.stack([noise(5, rate=16000)] * 2, axis=1), 16000)
    write(tmp_path / "wav.scp", f"a team call.wav\nb {tmp_path}/b.flac\nc cat {shlex.quote(str(tmp_path))}/b.flac |\n")
    return tmp_path


def test_wav_scp_alone_is_enough(folder):
    data = read_data(folder)
    assert data.turns is None
    assert [len(read_audio(source, 8000)) for source in data.audio.values()] == [40000] * 3


def test_segments_are_fitted_to_the_audio(folder):
    write(folder / "segments", "u1 a 1 -1\nu2 c 2 5.004\n")
    write(folder / "utt2spk", "u2 B\nu1 A\n")
    assert read_data(folder).turns == {"a": [("A", 1, 5)], "b": [], "c": [("B", 2, 5)]}
    write(folder / "segments", "u1 a 1 -1\nu2 c 2 8\n")
    with pytest.raises(InputError, match=r"segments:2: reaches 8 s, but 'c' is 5\.000 s long"):
        read_data(folder)


def test_a_failed_pipe_names_the_recording(tmp_path):
    write(tmp_path / "wav.scp", "call7 cat missing.wav | cat |\n")
    with pytest.raises(InputError, match=r"'call7': its pipe failed .*missing\.wav"):
        read_audio(read_data(tmp_path).audio["call7"], 8000)


def test_a_file_name_never_becomes_a_pipe(tmp_path):
    path = tmp_path / "touch ran |"
    write_data(tmp_path / "data", DataDir({"a": AudioSource(path)}))
    source = read_data(tmp_path / "data").audio["a"]
    assert (source.path, source.command) == (path, None)


def test_two_files_with_one_stem_are_not_merged(tmp_path):
    for name in ("a.wav", "a.flac"):
        soundfile.write(tmp_path / name, noise(1), 8000)
    with pytest.raises(InputError, match="would share the recording id 'a'"):
        read_data(tmp_path)


def test_validate_lists_every_problem(folder, cli):
    assert cli("validate", folder, "--run-commands")[0] == 0
    with (folder / "wav.scp").open("a") as file:
        file.write("a again.wav\nd gone.wav\ne false |\n")
    write(folder / "segments", "u1 a 3 2\nu2 zz 0 1\nu3 b 0 1\n")
    write(folder / "utt2spk", "u1 A\nu9 A\n")
    write(folder / "spk2utt", "A u1\n")
    write(folder / "rttm", rttm(("A", 0, 60), recording="b"))
    status, out, _ = cli("validate", folder, "--run-commands")
    wanted = [
        "wav.scp:4",
        "gone.wav",
        "'e': its pipe",
        "segments:1",
        "segments:2",
        "'u3'",
        "'u9'",
        "spk2utt:1",
        "rttm:1",
    ]
    assert status == 1 and [part for part in wanted if part not in out] == []


def test_features_go_both_ways_through_kaldiio(tmp_path):
    matrices = {"é": np.eye(3, dtype=np.float32), "b": np.ones((2, 3), np.float32)}
    write_features(tmp_path, matrices.items())
    assert all(np.array_equal(kaldiio.load_scp(str(tmp_path / "feats.scp"))[k], v) for k, v in matrices.items())
    for options in ({}, {"text": True}, {"compression_method": 2}):
        kaldiio.save_ark(str(tmp_path / "x.ark"), matrices, scp=str(tmp_path / "x.scp"), **options)
        assert np.allclose(read_feats_scp(tmp_path / "x.scp")["é"].read(), np.eye(3), atol=1e-3)


def test_feats_scp_runs_no_pipe_and_no_pickle(tmp_path):
    with pytest.raises(InputError, match="pipes"):
        read_feats_scp(write(tmp_path / "feats.scp", "a copy-feats ark:x ark:- |\n"))
    kaldiio.save_ark(str(tmp_path / "x.ark"), {"a": np.eye(2)}, scp=str(tmp_path / "x.scp"), write_function="pickle")
    with pytest.raises(InputError, match="no Kaldi matrix"):
        read_feats_scp(tmp_path / "x.scp")["a"].read()


def test_unannotated_audio_is_not_taken_for_silence(folder, cli):
    write(folder / "rttm", rttm(("A", 0, 1), recording="a"))
    assert (
        list(read_annotated(folder).audio) == ["a"]
        and "no turn for 'b'" in cli("validate", folder, "--run-commands")[1]
    )
    write(folder / "uem", "a 1 0 5\nb 1 0 5\nc 1 0 5\n")
    assert read_annotated(folder).turns["b"] == []
