"""A batch knows what it has done, and from what."""

import errno
import json
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import COMMAND, ENV, ROOT, noise, rttm, write

from eend_flex.cli import written
from eend_flex.cli.diarize import workers
from eend_flex.formats.annotations import read_rttm


@pytest.fixture
def heard(monkeypatch):
    """The ids that are diarized. If the list is set to [id, "stop"], Ctrl-C strikes at that id."""
    names, real = [], workers.Job.__call__

    def call(job, recording):
        if recording.name in names[:1] and "stop" in names:
            raise KeyboardInterrupt
        names.append(recording.name)
        return real(job, recording)

    monkeypatch.setattr(workers.Job, "__call__", call)
    return names


def add(path, seed=5, seconds=2):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, noise(seconds, seed), 8000)


@pytest.mark.parametrize("output", ["out.rttm", "out.json", "out.csv", "out/"])
def test_new_and_changed_files_are_done_and_no_id_depends_on_another_file(diarize, own, heard, output):
    add("arc/02/call.wav")
    add("arc/audio/x.wav")
    assert diarize("arc", "-o", output)[0] == 0
    add("arc/01/call.wav", 6, 1)
    add("arc/audio/x.wav", 7, 3)
    assert diarize("arc", "-o", output, "--resume")[0] == diarize("arc", "-o", output, "--resume")[0] == 0
    assert heard == ["02/call", "x", "01/call", "x"]
    assert read_rttm(Path(output)) == read_rttm(write(Path("whole"), diarize("arc")[1]))


@pytest.mark.parametrize("output", ["out.rttm", "out/"])
def test_other_options_or_another_model_are_refused_by_name(cli, diarize, own, output):
    diarize("own/a.wav", "-o", output)
    before = read_rttm(Path(output))
    assert "threshold was 0.05, is now 0.3" in diarize("own", "-o", output, "--resume", "--threshold", 0.3)[2]
    assert "mode was refine, is now online" in diarize("own/b.wav", "-o", output, "--resume", "--online")[2]
    assert "model was tiny" in cli("diarize", "own", "-o", output, "--resume", "--model", "small")[2]
    assert read_rttm(Path(output)) == before


def test_another_file_does_not_take_a_results_place(diarize, own):
    add("other/a.wav")
    diarize("own", "-o", "out.rttm")
    before = Path("out.rttm").read_text()
    status, _, err = diarize("other", "-o", "out.rttm", "--resume")
    assert status == 1 and "own/a.wav" in err and Path("out.rttm").read_text() == before


@pytest.mark.parametrize("output", ["out.rttm", "out/"])
def test_a_recording_with_no_turns_is_done(diarize, own, heard, output):
    soundfile.write("own/a.wav", noise(2) * 0, 8000)
    diarize("own", "-o", output)
    assert diarize("own", "-o", output, "--resume")[0] == 0 and heard == ["a", "b"]
    assert list(read_rttm(Path(output))) == ["b"]


def test_a_stopped_rerun_keeps_the_old_result_and_its_own_work(diarize, own, heard):
    diarize("own", "-o", "out.rttm")
    before, heard[:] = Path("out.rttm").read_text(), ["b", "stop"]
    assert diarize("own", "-o", "out.rttm", "--threshold", 0.5)[0] == 130 and Path("out.rttm").read_text() == before
    heard.clear()
    assert diarize("own", "-o", "out.rttm", "--threshold", 0.5, "--resume")[0] == 0 and heard == ["b"]
    assert Path("out.rttm").read_text() == diarize("own", "--threshold", 0.5)[1] != before


@pytest.mark.parametrize("name", ["result.rttm", "result.csv", "result.json", "each"])
def test_an_output_of_the_released_main_resumes(diarize, own, heard, name):
    stored = ROOT / "tests/formats/stored/v1/results" / name
    (shutil.copytree if stored.is_dir() else shutil.copy)(stored, name)
    add("arc/may/call.wav")
    add("arc/new.wav")
    assert diarize("arc", "-o", name, "--resume")[0] == 0
    add("arc/june/call.wav")
    assert diarize("arc", "-o", name, "--resume")[0] == 0 and heard == ["new", "june/call"]
    assert read_rttm(Path(name))["call"] == read_rttm(stored)["call"]


@pytest.mark.parametrize(("output", "file"), [("out.rttm", "out.rttm"), ("out/", "out/a.rttm")])
def test_corrections_outlive_resuming(diarize, own, output, file):
    diarize("own/a.wav", "-o", output)
    write(Path(file), rttm(("Ann", 0, 1), recording="a"))
    assert diarize("own", "-o", output, "--resume", *["--force"] * (output == file))[0] == 0
    assert "--force" in diarize("own", "-o", output)[2]
    assert read_rttm(Path(output))["a"] == [("Ann", 0, 1)] and "b" in read_rttm(Path(output))


def test_a_record_of_version_1_is_read(tmp_path):
    shutil.copytree(ROOT / "tests/formats/stored/v1/recorded", tmp_path / "copy")
    assert list(written.facts_of(tmp_path / "copy/result.rttm")["recordings"]) == ["may/call"]


@pytest.mark.parametrize("command", ["diarize own -o x", "diarize own --state x", "stream --state x"])
def test_a_second_writer_is_refused(cli, own, tiny_model, command):
    with written.only_writer(Path("x")):
        status, _, err = cli(*command.split(), "--model", tiny_model)
    assert status == 1 and "x: another run is writing it" in err


@pytest.mark.parametrize(
    ("command", "output"),
    [
        ("label a.ctm --rttm a.rttm -o fixed.txt", "fixed.txt"),
        ("diarize own/a.wav --model tiny -o a.json", "a.json"),
        ("diarize own/a.wav --model tiny --posteriors h5", "h5/a.h5"),
        ("features own --model tiny -o f", "f/feats.scp"),
    ],
)
def test_a_corrected_output_is_replaced_only_by_force(cli, own, tiny_model, command, output):
    write(Path("a.ctm"), "a 1 0.5 0.3 hello\n")
    write(Path("a.rttm"), rttm(("Ann", 0, 1), recording="a"))
    Path("tiny").symlink_to(tiny_model)
    assert cli(*command.split())[0] == cli(*command.split())[0] == 0
    write(Path(output), "corrected")
    status, _, err = cli(*command.split())
    assert status == 1 and "--force" in err and Path(output).read_text() == "corrected"
    assert cli(*command.split(), "--force")[0] == 0 and Path(output).read_bytes() != b"corrected"


def test_a_full_disk_is_named_and_a_live_stream_goes_on(cli, diarize, own, tiny_model, monkeypatch):
    def full(_descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert "/dev/full: No space" in diarize("own", "-o", "/dev/full")[2]
    monkeypatch.setattr("os.fsync", full)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert "out.rttm.json: No space" in diarize("own", "-o", "out.rttm")[2]
    with Path("own/a.wav").open() as file:
        monkeypatch.setattr("sys.stdin", file)
        status, out, err = cli("stream", "--state", "talk.state", "--model", tiny_model)
    assert status == 1 and "talk.state: No space" in err and json.loads(out.splitlines()[-1])["end"] == 3


def test_sigterm_during_adapt_leaves_no_audio_behind(own, tiny_model):
    write(own / "ref.rttm", "".join(rttm(("Ann", 0, 3), recording=name) for name in "ab"))
    (scratch := Path("tmp").absolute()).mkdir()
    command = [*COMMAND, "adapt", "own", "--model", tiny_model, "--epochs", "100000"]
    with subprocess.Popen(command, env=ENV | {"TMPDIR": str(scratch)}) as process:
        while not list(scratch.glob("*/bank/*.json")):
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.2)
        process.terminate()
    assert process.returncode == 128 + signal.SIGTERM and not list(scratch.glob("eend-flex*"))


@pytest.mark.parametrize("command", ["validate k", "diarize k", "diarize k/wav.scp", "features k -o f", "adapt k"])
def test_no_command_runs_unasked(cli, own, command):
    write(Path("k/wav.scp"), "a own/a.wav\nb touch ran; cat own/b.wav |\nc touch other |\n")
    write(Path("k/rttm"), rttm(("Ann", 0, 1), recording="b"))
    status, out, err = cli(*command.split())
    assert (status, out) == (1, "") and "touch ran" in err and "--run-commands" in err and "other" not in err
    assert not Path("ran").exists()


def test_offline_is_refused_under_a_limit_on_the_address_space(own):
    soundfile.write("hour.wav", np.zeros(3600 * 8000, np.int16), 8000)
    command = ["bash", "-c", 'ulimit -v 3900000; exec "$@"', "-", *COMMAND, "diarize", "hour.wav", "--offline"]
    result = subprocess.run(command, env=ENV, capture_output=True, text=True)
    assert result.returncode == 1 and "hour.wav: 3600 s at once needs about" in result.stderr


def test_an_id_stays_text_where_the_format_allows(diarize, own):
    add("#1.wav")
    assert json.loads(diarize("#1.wav", "--format", "json")[1])["recording"] == "#1"
    assert diarize("#1.wav")[1].split()[1] == "_1"


@pytest.mark.parametrize(
    ("given", "order"),
    [("p", [1, 2, 10]), ("p/part1.wav p/part10.wav p/part2.wav", [1, 2, 10]), ("p/part2.wav p/part1.wav", [2, 1])],
)
def test_a_conversations_parts_go_by_number(diarize, own, heard, given, order):
    for number in (1, 2, 10):
        add(f"p/part{number}.wav")
    diarize(*given.split(), "--continuous")
    assert heard == [f"part{number}" for number in order]


def test_resuming_takes_its_own_webvtt_and_no_other_subtitles(diarize, own):
    own_cues, path = diarize("own/a.wav", "--format", "vtt")[1], Path("a.vtt")
    path.write_text(subtitles := "WEBVTT\n\n00:00.200 --> 00:02.400\n<v spk0>Are you open?</v>\n")
    status, _, err = diarize("own/a.wav", "-o", path, "--resume")
    assert status == 1 and "cannot add to it" in err and path.read_text() == subtitles
    path.write_text(own_cues)
    assert diarize("own/a.wav", "-o", path, "--resume")[0] == 0 and path.read_text() == own_cues
