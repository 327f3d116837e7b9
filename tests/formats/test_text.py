import contextlib
import unicodedata

import pytest
from helpers import write
from hypothesis import given
from hypothesis import strategies as st

from eend_flex import InputError, Turn
from eend_flex.formats.annotations import format_rttm, read_labels, read_rttm, read_uem
from eend_flex.formats.datadir import read_wav_scp
from eend_flex.formats.files import replacing, write_text
from eend_flex.formats.oracle_vad import SpeechActivity
from eend_flex.formats.text import id_from_name
from eend_flex.formats.turns import in_order
from eend_flex.formats.yaml_files import Layers, read_yaml
from eend_flex.settings import validated
from eend_flex.training.config import TrainConfig

CLEAN = "SPEAKER réunion.1 1 0.50 2.25 <NA> <NA> José <NA> <NA>\nSPEAKER réunion.1 1 3.00 1.50 <NA> <NA> B <NA> <NA>\n"
VARIANTS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    "big-endian": f"\ufeff{CLEAN}".encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace(" ", "\t").encode(),
    "comments": f";; made by hand\n\n# v1.0\n{CLEAN}\n \n".encode(),
    "unsorted": "".join(reversed(CLEAN.splitlines(True))).encode(),
    "nine fields": CLEAN.replace(" <NA>\n", "\n").encode(),
    "info": f"SPKR-INFO réunion.1 1 <NA> <NA> <NA> unknown B <NA> <NA>\n{CLEAN}".encode(),
    "commas": CLEAN.replace(".50", ",50").replace(".25", ",250").replace(".00", ",00").encode(),
    "channel 0": CLEAN.replace(" 1 ", " 0 ").encode(),
    "channel NA": CLEAN.replace(" 1 ", " <NA> ").encode(),
    "decomposed": unicodedata.normalize("NFD", CLEAN).encode(),
    "joined files": "".join("\ufeff" + line for line in CLEAN.splitlines(True)).encode(),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_rttm_as_users_save_it(tmp_path, name):
    (tmp_path / "a").write_bytes(VARIANTS[name])
    assert read_rttm(tmp_path / "a") == {"réunion.1": [Turn("José", 0.5, 2.75), Turn("B", 3.0, 4.5)]}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("SPEAKER team call 1 0 1 <NA> <NA> A <NA> <NA>", "11 fields"),
        ("SPEAKER team call 1 0 1 <NA> <NA> A <NA>", "duration|space"),
        ("SPEAKER r 1 0 1 <NA> <NA> Ann Lee <NA>", "holds a space"),
        ("SPEAKER r 1 0 1 <NA> <NA> Speaker 1 <NA>", "holds a space"),
        ("SPEAKER r 1 0 -1 <NA> <NA> A <NA> <NA>", "duration -1 is outside"),
        ("SPEAKER r 1 nan 1 <NA> <NA> A <NA> <NA>", "not a number"),
        ("SPEAKER r 1 1e99 1 <NA> <NA> A <NA> <NA>", "outside"),
        ("SPEAKER r 1 1,234 1.5 <NA> <NA> A <NA> <NA>", "ambiguous"),
        ("r 1 0 10", "not an RTTM record"),
    ],
)
def test_a_bad_rttm_line_is_named(tmp_path, line, cause):
    with pytest.raises(InputError, match=f"a.rttm:3: .*({cause})"):
        read_rttm(write(tmp_path / "a.rttm", CLEAN + line))


def test_another_script_needs_its_code_page(tmp_path, monkeypatch):
    (tmp_path / "a").write_bytes(("r 1 0 1\n" + "встреча 1 0 5\n").encode("cp1251"))
    with pytest.raises(InputError, match=r"a: .*EEND_FLEX_ENCODING"):
        read_uem(tmp_path / "a")
    monkeypatch.setenv("EEND_FLEX_ENCODING", "cp1251")
    assert read_uem(tmp_path / "a")["встреча"] == [(0, 5)]


@pytest.mark.parametrize("raw", [CLEAN.encode("utf-16-le"), CLEAN.encode() + CLEAN.encode("cp1252")])
def test_text_whose_encoding_is_in_doubt_is_refused(tmp_path, raw):
    (tmp_path / "a").write_bytes(raw)
    with pytest.raises(InputError, match=r"a: .*save it as UTF-8"):
        read_rttm(tmp_path / "a")


def test_labels(tmp_path):
    path = write(tmp_path / "r.lab", "0,5\t1,5\tAnn Lee\n\\\t100\t200\n2 3 sil\n4 5\n")
    assert read_labels(path) == [("Ann_Lee", 0.5, 1.5), ("sil", 2, 3), ("speech", 4, 5)]
    assert SpeechActivity(tmp_path, ["r"]).spans("r") == [(0.5, 1.5), (4, 5)]


names = st.text(min_size=1, max_size=8).map(id_from_name)
milliseconds = st.integers(0, 10**7)


@given(names, st.lists(st.tuples(names, milliseconds, milliseconds), min_size=1, max_size=8))
def test_any_name_survives_rttm(tmp_path, recording, rows):
    turns = in_order(Turn(name, start / 1000, (start + length) / 1000) for name, start, length in rows)
    assert read_rttm(write(tmp_path / "a", format_rttm(recording, turns))) == {recording: turns}


@given(st.one_of(st.binary(max_size=80), st.text("SPEAKER 01.,-e<NA>:[]&*!\n\t|", max_size=80).map(str.encode)))
def test_parsers_answer_or_name_the_file(tmp_path, content):
    (tmp_path / "odd").write_bytes(content)
    for parse in (read_rttm, read_uem, read_labels, read_wav_scp, read_yaml):
        try:
            assert isinstance(parse(tmp_path / "odd"), dict | list)
        except InputError as error:
            assert "odd" in str(error)


def settings_from(path):
    layers = Layers()
    layers.add_file(path)
    return validated(TrainConfig, layers.values, path, layers.origins)


def test_yaml_numbers_and_includes(tmp_path):
    write(tmp_path / "base.yaml", "epochs: 3\nloss: {attractor: 0.5, spare: 1}\n")
    config = settings_from(
        write(tmp_path / "a.yaml", "include: base.yaml\nrate:\t1e-5\nclip: 2,5\nloss:\n  spare: 2\n")
    )
    assert (config.rate, config.clip, config.epochs, config.loss.attractor, config.loss.spare) == (1e-5, 2.5, 3, 0.5, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("epochs: 1\nloss:\n  atractor: 1\n", "a.yaml:3: loss.atractor: unknown key; did you mean 'attractor'"),
        ("clip: 1\nepochs: many\n", "a.yaml:2: epochs: .*integer"),
        ("clip: 1\nclip: 2\n", "a.yaml:2: .*twice"),
        ("loss:\n  attractor: 1\n\tspare: 1\n", "a.yaml:3: .*tabs"),
        ("loss:\n\tspare: 1\n", "a.yaml:2: .*tabs"),
        ("betas: [0,9, 0,98]\n", "a.yaml:1: .*decimal commas"),
        ("clip: !!python/object/apply:os.getcwd []\n", "a.yaml:1: not valid YAML"),
        ("include: a.yaml\n", "includes itself"),
    ],
)
def test_bad_yaml_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        settings_from(write(tmp_path / "a.yaml", text))


def test_a_failed_write_keeps_the_old_file(tmp_path):
    write_text(tmp_path / "a", "old")
    with contextlib.suppress(KeyboardInterrupt), replacing(tmp_path / "a") as scratch:
        scratch.write_text("ha")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_folder_of_rttm_never_merges_two_accounts_of_a_recording(tmp_path):
    write(tmp_path / "ref.rttm", CLEAN)
    write(tmp_path / "._ref.rttm", "what macOS leaves behind")
    assert read_rttm(tmp_path) == read_rttm(tmp_path / "ref.rttm")
    write(tmp_path / "hyp.rttm", CLEAN.replace("B", "spk0"))
    with pytest.raises(InputError, match="give different turns"):
        read_rttm(tmp_path)
