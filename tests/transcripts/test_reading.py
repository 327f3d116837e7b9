"""Transcripts in the layouts that the recognisers write, and as users save them."""

import copy
import dataclasses
import json
from collections import namedtuple

import numpy as np
import pytest
from helpers import write

from eend_flex import InputError, label_transcript

TURNS = [("Ann", 0, 2), ("Bo", 2, 4)]
TIMES = [("Café", 0.2, 0.9), ("open?", 1.0, 1.8), ("Till", 2.1, 2.6), ("nine.", 2.7, 3.5)]
TEXT = "Ann: Café open?\nBo: Till nine.\n"

WORDS = [{"word": f" {word}", "start": start, "end": end, "probability": 0.9} for word, start, end in TIMES]
BARE = [{"word": word, "start": start, "end": end} for word, start, end in TIMES]
SEGMENT = {"id": 0, "seek": 0, "start": 0.2, "end": 3.5, "text": " Café open? Till nine.", "tokens": [7, 8]}
HALVES = [{"start": 0.2, "end": 1.8, "text": " Café open?"}, {"start": 2.1, "end": 3.5, "text": " Till nine."}]
CLEARED = {"start": 3.5, "end": 3.5, "text": "", "tokens": [], "words": []}
WHISPER = {"text": SEGMENT["text"], "segments": [SEGMENT | {"words": WORDS}, CLEARED], "language": "en"}
WHISPERX = {
    "segments": [SEGMENT | {"speaker": "SPEAKER_00", "words": [word | {"speaker": "SPEAKER_00"} for word in BARE]}],
    "word_segments": [word | {"speaker": "SPEAKER_00"} for word in BARE],
    "speaker_embeddings": {"SPEAKER_00": [0.5]},
}
SRT = "1\n00:00:00,200 --> 00:00:01,800\nCafé open?\n\n2\n00:00:02,100 --> 00:00:03,500\nTill\nnine.\n\n"
VTT = "WEBVTT\n\n00:00.200 --> 00:01.800\nCafé open?\n\n00:02.100 --> 00:03.500\nTill nine.\n\n"
CTM = ";; a comment\n" + "".join(f"r 1 {start} {end - start:.2f} {word} 0.9\n" for word, start, end in TIMES)


def highlighted(prefix=""):
    """A cue for each word and for each pause, all with the whole text."""
    cues, last = ["WEBVTT\n"], TIMES[0][1]
    for word, start, end in TIMES:
        text = prefix + SEGMENT["text"].strip()
        if last != start:
            cues.append(f"00:{last:06.3f} --> 00:{start:06.3f}\n{text}\n")
        cues.append(f"00:{start:06.3f} --> 00:{end:06.3f}\n{text.replace(word, f'<u>{word}</u>')}\n")
        last = end
    return "\n".join(cues)


FILES = {
    "whisper": json.dumps(WHISPER),
    "no word times": json.dumps({"segments": HALVES}, indent=4, ensure_ascii=False),
    "null words": json.dumps({"segments": [half | {"words": None} for half in HALVES]}),
    "segments alone": json.dumps(WHISPER["segments"]),
    "json lines": "".join(json.dumps(half) + "\n" for half in HALVES),
    "words as tuples": json.dumps([SEGMENT | {"words": [[start, end, f" {w}", 0.9] for w, start, end in TIMES]}]),
    "whisperx": json.dumps(WHISPERX, ensure_ascii=False),
    "not aligned": json.dumps({"segments": [half | {"words": [], "chars": None} for half in HALVES]}),
    "words apart": json.dumps({"segments": [SEGMENT], "words": BARE}),
    "words alone": json.dumps({"text": SEGMENT["text"], "words": BARE}),
    "srt": SRT,
    "srt, no blank lines": SRT.replace("\n\n", "\n"),
    "srt, stray blank line": SRT.replace("Till\n", "Till\n\n"),
    "srt, styled": SRT.replace("Café", '{\\an8}<font color="red"><i>Café</i></font>').replace("800", "8 X1:4 X2:9"),
    "srt, labelled": SRT.replace("Till", "[SPEAKER_01]: Till"),
    "vtt": VTT,
    "vtt, in full": "WEBVTT - talk\nKind: captions\n\nSTYLE\n::cue {color: red}\n\nNOTE two\nlines\n\nfirst\n"
    "00:00:00.200 --> 00:00:01.800 align:start line:5%\n<v.loud Old Name>Caf&eacute; <00:00:01.000><c>open?</c>\n\n"
    "NOTE\nmore\n\n00:02.100 --> 00:03.500\n<lang en>Till</lang> nine.",
    "highlighted": highlighted(),
    "highlighted, labelled": highlighted("[SPEAKER_00]: "),
    "ctm": CTM,
    "ctm, no confidence": CTM.replace(" 0.9\n", "\n").replace(" ", "\t"),
    "ctm, eight fields": CTM.replace(" 0.9\n", " NA lex speaker_0\n"),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_every_layout_gives_the_same_turns(tmp_path, name, encoding, newline):
    (tmp_path / "talk").write_text(FILES[name], encoding=encoding, newline=newline)
    assert label_transcript(tmp_path / "talk", TURNS, format="txt") == TEXT


def test_json_keeps_every_field_and_the_input_is_not_changed():
    given = copy.deepcopy(WHISPER)
    result = label_transcript(given, TURNS)
    assert given == WHISPER
    assert result.pop("turns") == [
        {"speaker": "Ann", "start": 0.2, "end": 1.8, "text": "Café open?"},
        {"speaker": "Bo", "start": 2.1, "end": 3.5, "text": "Till nine."},
    ]
    assert [word.pop("speaker") for word in result["segments"][0]["words"]] == ["Ann", "Ann", "Bo", "Bo"]
    assert [(s.pop("speaker"), s.pop("speakers")) for s in result["segments"]] == [
        ("Ann", ["Ann", "Bo"]),
        ("Bo", ["Bo"]),
    ]
    assert result == WHISPER


def test_no_earlier_speaker_is_left():
    result = label_transcript(WHISPERX, TURNS)
    assert "SPEAKER_00" not in json.dumps(result) and result["word_segments"] == result["segments"][0]["words"]


@pytest.mark.parametrize("make", [namedtuple, dataclasses.make_dataclass])
def test_faster_whispers_generator_of_objects(make):
    word, segment = make("Word", ["start", "end", "word"]), make("Segment", ["start", "end", "text", "words"])
    words = [word(np.float32(start), np.float64(end), f" {text}") for text, start, end in TIMES]
    result = label_transcript(iter([segment(0.2, 3.5, SEGMENT["text"], words)]), TURNS, format="json")
    assert [turn["text"] for turn in json.loads(result)["turns"]] == ["Café open?", "Till nine."]


def test_nan_is_no_time_and_is_not_written(tmp_path):
    segments = [HALVES[0], {"start": float("nan"), "end": float("nan"), "text": "20 \ud83d"}, HALVES[1] | {"start": 3}]
    result = label_transcript(write(tmp_path / "a.json", json.dumps(segments)), TURNS, format="json")
    assert b"NaN" not in result.encode() and json.loads(result)["turns"][1]["text"] == "20 \ufffd Till nine."


def test_a_missing_time_is_the_neighbours():
    segments = [HALVES[0] | {"end": None}, {"start": 2, "end": 2.5, "text": "Hm."}, HALVES[1] | {"start": None}]
    captions = label_transcript(segments, TURNS, format="vtt").splitlines()[2::3]
    assert captions == [
        "00:00:00.200 --> 00:00:02.000",
        "00:00:02.000 --> 00:00:02.500",
        "00:00:02.500 --> 00:00:03.500",
    ]


def test_a_transcript_of_silence(tmp_path, caplog):
    assert label_transcript(write(tmp_path / "a.srt", ""), TURNS) == {"segments": [], "turns": []}
    assert "a.srt: holds no words" in caplog.text


@pytest.mark.parametrize("word", ["<unk>", '"so"', "'n'", "AT&T&copy", "2", "#1", "10:30->11:00", "NOTE"])
def test_words_that_look_like_syntax_are_kept(tmp_path, word):
    for text in (SRT.replace("Café open?", word), VTT.replace("Café open?", word), f"r 1 0 1 {word}\n"):
        assert label_transcript(write(tmp_path / "a", text), TURNS)["turns"][0]["text"] == word


def test_a_subtitle_that_is_said_twice_stays_twice(tmp_path):
    twice = highlighted() + highlighted().removeprefix("WEBVTT\n")
    assert label_transcript(write(tmp_path / "a.vtt", twice), TURNS, format="txt") == TEXT * 2
    same = SRT.replace("Till\nnine.", "Café open?")
    assert label_transcript(write(tmp_path / "a.srt", same), TURNS, format="txt") == "Ann: Café open?\nBo: Café open?\n"


def test_ctm_is_grouped_at_pauses_channels_and_length(tmp_path, caplog):
    lines = [f"r A {start} 1 a" for start in (*range(9), 11)] + ["r A * * b", "r B 1 1 c"]
    path = write(tmp_path / "a.ctm", "\n".join(lines))
    segments = label_transcript(path, [("Ann", 0, 12)])["segments"]
    assert [segment["text"] for segment in segments] == ["a a a a a a a", "a a", "a b", "c"]
    assert label_transcript(path, [("Ann", 0, 12)], format="vtt").endswith("c</v>\n\n") and "goes back" in caplog.text


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.json", "", "is empty"),
        ("a.json", FILES["whisper"][:-20], ":1: not valid JSON"),
        ("a.json", "[" * 100_000, "nested too deeply"),
        ("a.json", '{"text": "hello"}', "no list 'segments'"),
        ("a.json", '{"text": "hello", "segments": []}', "no segments with times"),
        ("a.json", FILES["whisper"] * 2, "several transcripts"),
        ("a.json", '[{"text": "hello"}]', "no segment has a 'start'"),
        ("a.json", '[{"start": 0, "end": 1}]', "segment 1: expected an object"),
        ("a.json", '[{"start": "0:01", "end": 2, "text": "a"}]', "segment 1: start '0:01' is not a number"),
        ("a.json", '[{"text": "a", "words": [{"word": "a", "end": -1}]}]', "word 1: end -1 is not"),
        ("a.srt", SRT.replace("02,100 -->", "02,100 ->"), ":6: '00:00:02,100 -> "),
        ("a.srt", SRT.replace("00:00:02,100", "00:00:72,100"), ":6: .* is not a cue's times"),
        ("a.srt", SRT[: SRT.index("02,100")], ":5: cue 2 has no times"),
        ("a.srt", "Hello\n" + SRT, ":1: expected a cue's times"),
        ("a.vtt", VTT[: VTT.index("--> 00:03")], ":6: .* is not a cue's times"),
        ("a.vtt", VTT.replace("00:02.100 --> 00:03.500", "2.1 --> 3.5"), ":6: .* is not a cue's times"),
        ("a.vtt", VTT[: VTT.index("2.100")], ":6: .* is not a cue's times"),
        ("a.ctm", "r 1 0 1 New York\n", "cannot hold a space"),
        ("a.ctm", "r 1 0 -1 a\n", ":1: duration -1"),
        ("a.ctm", "r 1 * * <ALT_BEGIN>\n", "alternative words"),
        ("a.ctm", "r 1 0 1 a\ns 1 0 1 b\n", "several recordings; pick one of r s"),
        ("a.txt", "Café open?\n", "not a transcript with times"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_input_names_the_file_and_the_cause(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        label_transcript(write(tmp_path / name, text), TURNS)


@pytest.mark.parametrize(
    ("transcript", "turns", "options"),
    [
        *((transcript, TURNS, {}) for transcript in (None, b"{}", object())),
        *(
            (WHISPER, turns, {})
            for turns in (None, [(0, 1, "Ann")], [("Ann", 2, 1)], [("Ann", 0, np.nan)], [(" ", 0, 1)])
        ),
        (WHISPER, TURNS, {"format": "docx"}),
    ],
)
def test_bad_arguments(transcript, turns, options):
    with pytest.raises(InputError, match=r"^(transcript:|turns:|format must)"):
        label_transcript(transcript, turns, **options)
