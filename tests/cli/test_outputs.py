"""Nothing of the user's is overwritten or lost."""

import csv
import json
import os
import signal
import subprocess
from pathlib import Path

import pytest
from helpers import COMMAND, ENV, rttm, write

from eend_flex import progress
from eend_flex.formats.annotations import read_labels, read_rttm

REFERENCE = rttm(("Ann", 0, 1), ("Bo", 1, 3), recording="a") + rttm(("Ann", 0, 3), recording="b")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and ".eend-flex" not in path.parts}


@pytest.mark.parametrize(
    "command",
    [
        *("diarize own -o own/ref.rttm", "diarize own/a.wav -o own/ref.rttm", "diarize own -o link"),
        *("diarize own -o own/ref.rttm --resume", "diarize own -o hard", "diarize own/a.wav -o own/a.lab"),
        *("diarize own/a.wav -o own/a.txt", "diarize own -o own/all.uem --format rttm", "diarize own -o each/"),
        *("diarize own/a.wav -o wide.rttm", "diarize own/a.wav --speech-activity own/a.lab -o own/a.lab"),
        *("diarize k -o k/wav.scp", "diarize k -o k/wav.scp --format rttm", "diarize k/wav.scp -o k/segments"),
        *("diarize k -o k/rttm", "diarize k -o k/rttm --resume", "diarize k -o sound", "diarize own -o m.safetensors"),
        *("adapt own -o own/a.wav", "adapt own -o own/ref.rttm", "adapt k -o k/wav.scp", "adapt k -o sound"),
        *("adapt own -o m.safetensors", "features k -o k"),
    ],
)
def test_no_input_or_annotation_is_replaced(cli, own, tiny_model, command):
    Path("link").symlink_to(write(own / "ref.rttm", REFERENCE))
    Path("hard").hardlink_to(own / "ref.rttm")
    Path("wide.rttm").write_text(REFERENCE, encoding="utf-16")
    Path("sound").write_bytes((own / "b.wav").read_bytes())
    Path("m.safetensors").write_bytes(tiny_model.read_bytes())
    for name, text in {
        **dict.fromkeys(("own/a.lab", "own/a.txt"), "0.5\t2\tAnn\n"),
        "own/all.uem": "a 1 0 3\nb 1 0 3\n",
        "each/b.rttm": REFERENCE,
        "k/wav.scp": "a own/a.wav\nb cat sound |\n",
        "k/segments": "u a 0 1\n",
        "k/feats.scp": "u mfcc.ark:2\n",
        "k/rttm": "".join(f"SPEAKER {name} 1 0.000 1.000 <NA> <NA> spk0 <NA> <NA>\n" for name in "ab"),
    }.items():
        write(Path(name), text)
    before = contents(own.parent)
    status, _, err = cli(*command.split(), "--model", "m.safetensors", "--run-commands")
    assert status == 1 and f"error: {command.split('-o ')[1].split()[0]}" in err
    assert contents(own.parent) == before


def test_an_earlier_result_is_replaced(diarize, own):
    assert diarize("own", "-o", "out.rttm")[0] == diarize("own/b.wav", "-o", "out.rttm")[0] == 0
    assert list(read_rttm(Path("out.rttm"))) == ["b"]


def test_a_dash_is_standard_output_and_a_slash_a_folder(diarize, own):
    whole = diarize("own")[1]
    assert diarize("own", "-o", "-")[1] == whole != "" and not Path("-").exists()
    assert diarize("own", "-o", "out/")[:2] == (0, "")
    assert Path("out/a.rttm").read_text() + Path("out/b.rttm").read_text() == whole
    assert diarize("own", "-o", "")[0] == 1 and not Path("a.rttm").exists()


def test_a_file_holds_what_its_name_says(diarize, own):
    for name in ("x.rttm", "x.csv", "x.tsv", "x.jsonl", "x.lab"):
        assert diarize("own/a.wav", "-o", name)[0] == 0
    turns = read_rttm(Path("x.rttm"))["a"]
    for name, delimiter in (("x.csv", ","), ("x.tsv", "\t")):
        rows = csv.DictReader(Path(name).read_text().splitlines(), delimiter=delimiter)
        assert [(row["speaker"], float(row["start"]), float(row["end"])) for row in rows] == turns
    assert len(json.loads(Path("x.jsonl").read_text())["turns"]) == len(turns) and read_labels(Path("x.lab")) == turns
    status, _, err = diarize("own/a.wav", "-o", "x.srt")
    assert status == 1 and "--format" in err and not Path("x.srt").exists()


def test_a_log_behind_standard_output_is_added_to(diarize, own, tiny_model):
    with write(Path("log"), "earlier\n").open("a") as log:
        subprocess.run([*COMMAND, "diarize", "own", "--model", tiny_model, "-o", "/dev/stdout"], stdout=log, env=ENV)
    assert Path("log").read_text() == "earlier\n" + diarize("own")[1]


@pytest.mark.parametrize("output", ["out.rttm", "out.csv", "out.json", "out/"])
def test_resume_does_only_the_rest(diarize, own, output):
    diarize("own", "-o", f"whole/{output}")
    diarize("own/b.wav", "-o", f"parts/{output}")
    was = (own / "b.wav").stat()
    (own / "b.wav").write_bytes(b"x" * was.st_size)  # would fail if it were read again
    os.utime(own / "b.wav", ns=(was.st_atime_ns, was.st_mtime_ns))
    status, _, err = diarize("own", "-o", f"parts/{output}", "--resume")
    assert status == 0 and "1 of 2" in err
    assert sorted(contents(Path("parts")).values()) == sorted(contents(Path("whole")).values())


def test_sigterm_keeps_the_finished_recordings(diarize, own, tiny_model):
    write(Path("wav.scp"), "c kill -TERM $PPID; exec sleep 60 |\n")  # comes when the others are done
    command = [*COMMAND, "diarize", "own", "wav.scp", "--model", tiny_model, "-o", "out.rttm", "--run-commands"]
    assert subprocess.run(command, env=ENV).returncode == 128 + signal.SIGTERM
    assert Path("out.rttm").read_text() == diarize("own")[1]


def test_jobs_give_what_one_process_gives(diarize, own, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_INTERVAL", 1e9)  # on a busy machine, only the slower run would log progress
    write(own / "a2.wav", "")
    with (own / "a.wav").open("rb") as file:
        inputs = "own", f"/dev/fd/{file.fileno()}"
        together, alone = diarize(*inputs, "--jobs", 2), diarize(*inputs)
    assert together == alone and alone[0] == 1 and len(read_rttm(write(Path("x"), alone[1]))) == 3


def test_progress_counts_the_files(diarize, own, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_INTERVAL", 0)
    assert "recordings: 100% 2/2" in diarize("own")[2]
