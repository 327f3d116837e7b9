"""What is written, read back by other people's parsers."""

import html
import io
import subprocess

import pandas
import pytest
import srt
import webvtt
from helpers import needs, write
from praatio import textgrid

from eend_flex import Turn, label_transcript
from eend_flex.formats.results import format_result, heading, split_results

NAMES = ["Ann Lee", "李 明", "مريم", '<b>"Bo"</b> & Co', "=1+1", "a --> b", "R&amp;D", "{\\an8}x"]
TURNS = [Turn(name, index + 0.25, index + 1.5) for index, name in enumerate(NAMES)] + [Turn(NAMES[0], 3601, 3602.007)]


def seconds(stamp):
    hours, minutes, rest = stamp.split(":")
    return round(int(hours) * 3600 + int(minutes) * 60 + float(rest), 3)


def test_textgrid(tmp_path):
    path = write(tmp_path / "a.TextGrid", format_result("textgrid", "r", TURNS, 4000))
    grid = textgrid.openTextgrid(path, includeEmptyIntervals=True, reportingMode="error")
    found = [(tier.name, start, end) for tier in grid.tiers for start, end, text in tier.entries if text == tier.name]
    assert sorted(found) == sorted(TURNS)
    for tier in grid.tiers:
        assert [entry.start for entry in tier.entries] + [4000] == [0] + [entry.end for entry in tier.entries]


@pytest.mark.parametrize(
    ("turns", "expected"),
    [([], []), ([Turn("a", 0, 1), Turn("a", 0.5, 2.1), Turn("b", 1, 1.0001)], [(0, 2.1, "a")])],
)
def test_textgrid_of_silence_and_of_untidy_turns(tmp_path, turns, expected):
    path = write(tmp_path / "a.TextGrid", format_result("textgrid", "r", turns, 2))
    (tier,) = textgrid.openTextgrid(path, includeEmptyIntervals=False, reportingMode="error").tiers
    assert list(map(tuple, tier.entries)) == expected


def test_webvtt_of_turns():
    captions = webvtt.from_string(format_result("vtt", "r", TURNS, 4000))
    assert [(html.unescape(c.voice), seconds(c.start), seconds(c.end)) for c in captions] == TURNS
    assert [html.unescape(caption.text) for caption in captions] == [turn.speaker for turn in TURNS]


@pytest.mark.parametrize(("kind", "separator"), [("csv", ","), ("tsv", "\t")])
def test_no_cell_is_a_formula(kind, separator):
    formulas = ["=1+1", "+1", "-1", "@SUM(A1)", '=HYPERLINK("a","b")']
    names = [*formulas, "\t\r =2", "a\n=3", "'t Hooft", "Lee, Ann", "李"]
    text = heading(kind) + format_result(kind, "=call", [Turn(name, 1, 2.5) for name in names], 3)
    table = pandas.read_csv(io.StringIO(text), sep=separator)
    assert list(table.speaker) == [*(f"'{name}" for name in formulas), "'=2", "a =3", "'t Hooft", "Lee, Ann", "李"]
    assert (set(table.recording), set(table.start), set(table.end)) == ({"'=call"}, {1}, {2.5})


@pytest.mark.parametrize("name", ["=call", "'=call", "'call", "-a,b"])
def test_resuming_knows_a_guarded_id(name):
    assert list(split_results("csv", heading("csv") + format_result("csv", name, [Turn("spk0", 0, 1)], 1))) == [name]


@pytest.mark.parametrize("name", NAMES)
def test_markup_in_a_name_or_a_word_stays_text(tmp_path, name):
    words = f"<i>x</i> <v Eve> 1 < 2 {name}"
    cues, turns = [{"start": 1, "end": 2, "text": words}], [(name, 0, 3)]
    text = {kind: label_transcript(cues, turns, format=kind) for kind in ("srt", "vtt", "txt")}
    (caption,), (subtitle,) = webvtt.from_string(text["vtt"]), srt.parse(text["srt"])
    assert (html.unescape(caption.voice), html.unescape(caption.text)) == (name, words)
    assert html.unescape(subtitle.content) == f"[{name}]: {words}"
    assert not any(markup in subtitle.content for markup in ("<i", "<b", "</", "<v", "-->", "{\\"))
    assert text["txt"] == f"{name}: {words}\n"
    assert label_transcript(write(tmp_path / "a.vtt", text["vtt"]), turns, format="vtt") == text["vtt"]


def test_srt_leaves_plain_signs_alone():
    text = label_transcript([{"start": 0, "end": 1, "text": "AT&T, 1 < 2"}], [("Q\n\nA", 0, 1)], format="srt")
    assert text == "1\n00:00:00,000 --> 00:00:01,000\n[Q A]: AT&T, 1 < 2\n\n"


@needs("ffmpeg")
def test_ffmpeg_reads_the_webvtt(tmp_path):
    cues = [{"start": 1, "end": 2.5, "text": "<i>a</i> & b"}]
    path = write(tmp_path / "a.vtt", label_transcript(cues, [("Ann Lee", 0, 3)], format="vtt"))
    shown = subprocess.check_output(["ffmpeg", "-v", "error", "-i", path, "-f", "ass", "-"], text=True).splitlines()[-1]
    assert "0:00:01.00,0:00:02.50" in shown and shown.endswith(",<i>a</i> & b")
