"""Our own CSV, JSON and TextGrid are read back, also after a person has corrected them."""

import json

import numpy as np
import pytest
import soundfile
from helpers import write
from praatio import textgrid

from eend_flex import InputError, Turn
from eend_flex.formats import results
from eend_flex.formats.annotations import read_rttm
from eend_flex.formats.datadir import read_data

TURNS = [Turn("=José Lee", 0.5, 2.25), Turn('李 "Bo", Jr', 2, 3.5), Turn("=José Lee", 4, 5)]


def saved(folder, kind):
    text = results.file_text(kind, [results.format_result(kind, "call", TURNS, 6)])
    return write(folder / f"call{results.SUFFIX[kind]}", text)


@pytest.mark.parametrize("kind", ["csv", "tsv", "json", "textgrid"])
def test_a_result_is_read_as_a_file_a_folder_and_a_reference(tmp_path, kind):
    path = saved(tmp_path, kind)
    write(tmp_path / "metadata.csv", "file,language\ncall.wav,en\n")
    soundfile.write(tmp_path / "call.wav", np.zeros(48000), 8000)
    assert read_rttm(path) == read_rttm(tmp_path) == read_data(tmp_path).turns == {"call": TURNS}
    assert path.read_bytes().startswith(b"\xef\xbb\xbf") == (kind in ("csv", "tsv"))


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
def test_a_textgrid_as_praat_saves_it(tmp_path, form):
    grid = textgrid.Textgrid(0, 6)
    grid.addTier(textgrid.IntervalTier("Ann", [(0.5, 2.25, 'she said "3 4"'), (4, 5, "Bo")], 0, 6))
    grid.addTier(textgrid.PointTier("notes", [(1, "door")], 0, 6))
    grid.addTier(textgrid.IntervalTier("Bo", [(2, 3.5, "yes")], 0, 6))
    grid.save(str(path := tmp_path / "call.TextGrid"), form, True)
    path.write_text(path.read_text(), encoding="utf-16")
    assert read_rttm(path) == {"call": [("Ann", 0.5, 2.25), ("Bo", 2, 3.5), ("Bo", 4, 5)]}


def test_a_table_as_excel_saves_it_and_json_as_an_editor_does(tmp_path):
    text = "My call;;;\r\nStart;End;Speaker;Note\r\n0,5;2;José;ok\r\n;;;\r\n"
    (tmp_path / "call.csv").write_bytes(text.encode("cp1252"))
    assert read_rttm(tmp_path / "call.csv") == {"call": [("José", 0.5, 2)]}
    path = saved(tmp_path, "json")
    assert read_rttm(write(path, json.dumps(json.loads(path.read_text()), indent=2))) == {"call": TURNS}


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", "speaker,start,end\nAnn,2,1\n", r"a\.csv:2: end 1 is outside"),
        ("a.csv", "speaker,start,end\nAnn,0,5,1,5\n", r"a\.csv:2: has more cells"),
        ("a.csv", "who,from,to\n", r"a\.csv: no line names the columns"),
        ("a.json", '{"segments": []}', r"a\.json:1: expected `turns`"),
        ("a.TextGrid", results.format_result("textgrid", "a", TURNS, 6)[:-60], r"a\.TextGrid: truncated"),
    ],
)
def test_a_bad_table_is_named(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read_rttm(write(tmp_path / name, text))
