"""`eend-flex label`, and `diarize` to TextGrid and WebVTT."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import webvtt
from helpers import ENV, rttm, write
from praatio import textgrid

from eend_flex import label_transcript
from eend_flex.formats.annotations import read_rttm

SEGMENTS = json.dumps([{"start": 0, "end": 1, "text": " Hello."}, {"start": 2, "end": 3, "text": " Hi."}])
REFERENCE = rttm(("Ann", 0, 1), ("Bo", 1, 3), recording="a")


@pytest.fixture(autouse=True)
def files(own):
    write(Path("a.json"), SEGMENTS)
    write(Path("a.rttm"), REFERENCE)


@pytest.mark.parametrize("kind", ["txt", "json", "srt", "vtt"])
def test_the_command_writes_what_the_function_gives(cli, kind):
    expected = label_transcript("a.json", "a.rttm", format=kind)
    assert cli("label", "a.json", "--rttm", "a.rttm", "--format", kind) == (0, expected, "")
    assert cli("label", "a.json", "--rttm", "a.rttm", "-o", f"out/a.{kind}") == (0, "", "")
    assert Path(f"out/a.{kind}").read_text() == expected


def test_either_input_may_be_piped(cli, feed):
    for text, arguments in ((SEGMENTS, "- --rttm a.rttm"), (REFERENCE, "a.json --rttm -")):
        feed(text.encode())
        assert cli("label", *arguments.split()) == (0, "Ann: Hello.\nBo: Hi.\n", "")


@pytest.mark.parametrize("mode", [[], ["--offline"]])
def test_audio_gives_the_speakers_of_diarize(cli, diarize, tiny_model, mode):
    diarize("own/a.wav", "-o", "found.rttm", *mode)
    status, out, _ = cli("label", "a.json", "--audio", "own/a.wav", "--model", tiny_model, *mode)
    assert status == 0 and out.startswith("spk") and out == label_transcript("a.json", "found.rttm", format="txt")


def test_one_of_several_recordings(cli):
    write(Path("all.rttm"), REFERENCE + rttm(("Cy", 0, 3), recording="b"))
    write(Path("all.ctm"), "a 1 0 1 one\nb 1 0 1 two\n")
    assert cli("label", "a.json", "--rttm", "all.rttm")[1] == "Ann: Hello.\nBo: Hi.\n"
    assert cli("label", "a.json", "--rttm", "all.rttm", "--recording", "b")[1] == "Cy: Hello. Hi.\n"
    assert cli("label", "all.ctm", "--rttm", "all.rttm", "--recording", "b")[1] == "Cy: two\n"


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("a.json --rttm a.rttm -o a.json", "a.json: is also an input"),
        ("a.json --rttm a.rttm -o a.json --force", "a.json: is also an input"),
        ("a.json --rttm a.rttm -o link.txt", "link.txt: is also an input"),
        ("a.json --audio sound -o sound", "sound: is also an input"),
        ("a.json --rttm a.rttm -o own/a.wav --format txt", "name of an audio file"),
        ("a.json --rttm a.rttm -o all.rttm --format txt", "name of an annotation"),
        ("a.json --rttm a.rttm -o a.docx", ".docx is not written"),
        ("a.json --rttm a.rttm -o own", "is a folder"),
        ("a.json --rttm a.rttm --seed 0", "--seed is for --audio"),
        ("a.json --rttm a.rttm --recording b", "a.rttm: has no recording 'b'"),
        ("b.ctm --rttm a.rttm", "a.rttm: has no recording 'b'"),
        ("late.json --rttm all.rttm", "all.rttm: holds several recordings"),
        ("a.rttm --rttm a.rttm", "a.rttm: is not a transcript"),
        ("none.json --rttm a.rttm", "none.json: No such file"),
        ("- --rttm -", "only once"),
        ("a.json --audio own", "own: holds several recordings"),
        ("a.json --audio none.wav -o kept.txt --force", "none.wav"),
        ("late.json --audio own/a.wav -o kept.txt --force", "late.json: reaches 3000.0 s"),
    ],
)
def test_a_refusal_changes_nothing(cli, tiny_model, command, cause):
    Path("link.txt").symlink_to("a.rttm")
    Path("sound").write_bytes(Path("own/a.wav").read_bytes())
    write(Path("all.rttm"), REFERENCE + rttm(("Cy", 0, 3), recording="b"))
    write(Path("b.ctm"), "b 1 0 1 two\n")
    write(Path("late.json"), SEGMENTS.replace("3", "3000"))
    write(Path("kept.txt"), "earlier")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    status, out, err = cli("label", *command.split(), *(["--model", tiny_model] if "--audio" in command else []))
    assert (status, out) == (1, "") and cause in err
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


def test_rttm_needs_no_torch():
    code = "import sys; from eend_flex.cli.main import main; main(sys.argv[1:]); print('torch' in sys.modules)"
    out = subprocess.check_output(
        [sys.executable, "-c", code, "label", "a.json", "--rttm", "a.rttm", "-o", "a.srt"], env=ENV
    )
    assert out == b"False\n" and Path("a.srt").exists()


def test_diarize_writes_textgrid_and_webvtt(diarize):
    for name in ("x.rttm", "x.TextGrid", "x.vtt") * 2:  # an earlier result is replaced
        assert diarize("own/a.wav", "-o", name)[0] == 0
    turns, grid = read_rttm(Path("x.rttm"))["a"], textgrid.openTextgrid("x.TextGrid", includeEmptyIntervals=False)
    assert sorted((tier.name, start, end) for tier in grid.tiers for start, end, _ in tier.entries) == sorted(turns)
    assert [(c.voice, float(c.start[6:]), float(c.end[6:])) for c in webvtt.read("x.vtt")] == turns
    assert grid.maxTimestamp == 3


@pytest.mark.parametrize(("kind", "suffix"), [("textgrid", "TextGrid"), ("vtt", "vtt")])
def test_such_a_file_holds_one_recording(diarize, kind, suffix):
    status, _, err = diarize("own", "--format", kind)
    assert status == 1 and "-o FOLDER/" in err
    diarize("own/a.wav", "--format", kind, "-o", "out/")
    assert "1 of 2" in diarize("own", "--format", kind, "-o", "out/", "--resume")[2]
    assert Path(f"out/b.{suffix}").read_text() == diarize("own/b.wav", "--format", kind)[1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", ["x.TextGrid", "x.vtt"])
def test_diarize_keeps_subtitles_and_annotation_of_others(diarize, name, encoding):
    diarize("own/a.wav", "-o", name)
    Path(name).write_text(edited := Path(name).read_text().replace("spk", "Ann"), encoding=encoding)
    status, _, err = diarize("own/a.wav", "-o", name)
    assert status == 1 and "not as `diarize` left it" in err and Path(name).read_text(encoding=encoding) == edited
