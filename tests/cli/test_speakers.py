"""`--speakers`, `--continuous` and `--state`."""

import csv
import json
import shutil
import sys
from pathlib import Path

import pytest
import soundfile
from helpers import turn_of, write

from eend_flex import Diarizer, Turn, to_rttm
from eend_flex.cli.live_io import LiveView
from eend_flex.formats.annotations import read_rttm
from eend_flex.formats.posteriors import read_posteriors
from eend_flex.formats.stream_state import read_state
from eend_flex.formats.turns import joined


@pytest.fixture
def run(cli, conversation, people, tmp_path, monkeypatch):
    """In a folder with a.wav, and b.wav, in which the other person speaks first."""
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", conversation[0][:120000], 8000)
    second = next(name for name in people.names if name != people.reference[0].speaker)
    soundfile.write("b.wav", soundfile.read(people.files[people.names.index(second)])[0][:32000], 8000)
    return lambda *arguments: cli(*arguments, "--model", "telephone")


def speakers(text, recording):
    return {turn.speaker for turn in read_rttm(write(Path("read.rttm"), text))[recording]}


def test_names_survive_in_json_and_csv_and_are_made_safe_in_rttm(run, people):
    turns = Diarizer.load("telephone", speakers=people.folder).diarize("a.wav")
    assert {turn.speaker for turn in turns} == set(people.names)
    options = "diarize", "a.wav", "--speakers", people.folder
    status, text, _ = run(*options, "--posteriors", "h5")
    assert (status, text) == (0, to_rttm(turns, "a")) and speakers(text, "a") == {"=Ann_Lee", '李_"<Bo>",_Jr'}
    assert read_posteriors(Path("h5/a.h5")).labels == people.names
    assert [turn_of(turn) for turn in json.loads(run(*options, "--format", "json")[1])["turns"]] == turns
    rows = csv.DictReader(run(*options, "--format", "csv")[1].splitlines())
    assert {row["speaker"] for row in rows} == {"'=Ann Lee", people.names[1]}
    write(Path("words.ctm"), f"a 1 {turns[0].start} 0.3 hello\n")
    assert turns[0].speaker in run("label", "words.ctm", "--audio", "a.wav", "--speakers", people.folder)[1]


def test_enrolling_and_renaming_reach_a_person_who_has_spoken_in_a_saved_state(cli, run, people):
    def heard(*options):
        return speakers(cli("diarize", "b.wav", "--state", "talk.state", *options)[1], "b")

    assert cli("diarize", "a.wav", "--state", "talk.state")[0] == 0 and heard() == {"spk1"}
    Path("known").mkdir()
    shutil.copy(people.files[1 - people.names.index(people.reference[0].speaker)], "known/Cy.wav")
    assert heard("--speakers", "known") == heard() == {"Cy"}
    Path("known/Cy.wav").rename("known/Di.wav")
    assert heard("--speakers", "known") == heard() == {"Di"}
    assert "Cy" not in read_state(Path("talk.state")).labels


def test_a_result_with_names_is_resumed_and_replaced_and_no_sample_is(run, people):
    options = "--speakers", people.folder, "-o"
    assert run("diarize", "a.wav", *options, "out.rttm")[0] == 0
    assert run("diarize", "a.wav", "b.wav", "--resume", *options, "out.rttm")[0] == 0
    assert list(read_rttm(Path("out.rttm"))) == ["a", "b"]
    assert run("diarize", "b.wav", *options, "out.rttm")[0] == 0 and list(read_rttm(Path("out.rttm"))) == ["b"]
    assert "is also an input" in run("diarize", "a.wav", *options, people.files[0])[2]


@pytest.mark.parametrize("mode", [(), ("--refine", "--buffer", 4), ("--offline",), ("--lookahead", 1)])
def test_labels_carry_over_to_the_next_file_and_the_next_run(run, mode):
    assert speakers(run("diarize", "b.wav", *mode)[1], "b") == {"spk0"}
    status, together, _ = run("diarize", "a.wav", "missing.wav", "b.wav", "--continuous", *mode)
    assert status == 1 and speakers(together, "b") == {"spk1"}
    first, second = (run("diarize", name, "--state", "talk.state", *mode) for name in ("a.wav", "b.wav"))
    assert first[1] + second[1] == together and first[1] == run("diarize", "a.wav", *mode)[1]
    assert "new conversation" in first[2] and "going on with" in second[2]


@pytest.mark.parametrize("mode", [(), ("--refine", "--buffer", 4), ("--offline",)])
def test_names_and_stored_features_go_with_a_conversation(run, people, mode):
    write(Path("k/wav.scp"), "a a.wav\nb b.wav\n")
    assert run("features", "k", "-o", "f")[0] == 0
    status, text, _ = run("diarize", "f/feats.scp", "--continuous", "--speakers", people.folder, *mode)
    second = next(name for name in people.names if name != people.reference[0].speaker)
    assert status == 0 and speakers(text, "b") == {second.replace(" ", "_")}


def test_a_stream_has_names_and_keeps_them_after_a_restart(run, people, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    found = []
    for name, more in (("a.wav", ("--speakers", people.folder)), ("b.wav", ())):
        with Path(name).open() as file:
            monkeypatch.setattr(sys, "stdin", file)
            lines = run("stream", "--state", "talk.state", *more)[1].splitlines()
        found.append(joined(Turn(**turn) for line in lines for turn in json.loads(line)["turns"]))
    assert found[0] == Diarizer.load("telephone", speakers=people.folder).diarize("a.wav", online=True)
    assert {turn.speaker for turn in found[1]} == set(people.names) - {people.reference[0].speaker}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("diarize a.wav --continuous --jobs 2", "--jobs treats each on its own"),
        ("diarize a.wav --state s --resume -o x", "--resume treats each on its own"),
        ("diarize a.wav --state a.wav", "is also an input"),
        ("diarize a.wav --state x -o x", "is given for two outputs"),
        ("diarize a.wav --state notes", "notes: damaged, or not an eend-flex stream-state"),
        ("stream --state notes", "notes: damaged, or not an eend-flex stream-state"),
        ("stream --state -", "needs a file of its own"),
        ("diarize a.wav --speakers a.wav", "a.wav: is not a folder"),
        ("diarize a.wav --speakers 2", "the number of speakers is --num-speakers"),
        ("diarize a.wav --refine --lookahead 1", "leave out --lookahead"),
        ("diarize a.wav --lookahead 0.01", "shorter than this model's frame"),
    ],
)
def test_what_cannot_work_is_refused_and_nothing_is_written(run, command, message):
    write(Path("notes"), "mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = run(*command.split())
    assert (status, out) == (1, "") and message in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_long_and_wide_names_line_up_in_the_terminal(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    LiveView(sys.stdout).show(1, [Turn(name, 0, 1) for name in ("李明", "x" * 50)], 0)
    short, long = capsys.readouterr().out.splitlines()[1:]
    assert short.startswith(" " * 12 + "李明 ") and long.startswith("x" * 15 + "… ") and long.count("·") == 21 - 4
