"""The rules of docs/transcripts.md, and that no word is lost."""

import html
import json

import pytest
import srt
import webvtt
from hypothesis import given
from hypothesis import strategies as st

from eend_flex import label_transcript


def segment(*words, **fields):
    """Of words given as text, start and end, or as text alone."""
    entries = [dict(zip(("word", "start", "end"), word, strict=False)) for word in words]
    return {"text": " ".join(word[0] for word in words), "words": entries} | fields


@pytest.mark.parametrize(
    ("turns", "spans", "expected"),
    [
        pytest.param([("A", 0, 1.4), ("B", 1.4, 3)], [(0, 1), (1, 2)], "AB", id="most time"),
        pytest.param([("A", 0, 0.3), ("B", 0.3, 0.7), ("A", 0.7, 1)], [(0, 1)], "A", id="summed"),
        pytest.param([("A", 0, 0.4), ("A", 0, 0.4), ("B", 0.4, 1)], [(0, 1)], "B", id="not counted twice"),
        pytest.param([("A", 0, 1), ("B", 1, 2)], [(0.5, 0.5), (1.5, 1.5)], "AB", id="instants"),
        pytest.param([("A", 0, 3), ("B", 1, 9)], [(0, 1), (1.1, 2.3), (4, 9)], "AAB", id="overlap: the last word's"),
        pytest.param([("A", 0, 3), ("B", 1, 9)], [(1.1, 2.3), (4, 9)], "BB", id="overlap: the cue's"),
        pytest.param([("B", 0, 9), ("A", 1, 9)], [(2, 3)], "B", id="overlap: who began"),
        pytest.param([("A", 0, 1), ("B", 4, 5)], [(0, 1), (1.5, 2), (3, 3.5), (4, 5)], "AABB", id="gap: nearest"),
        pytest.param([("A", 0, 1), ("B", 2, 5)], [(1.1, 1.3), (2, 5)], "BB", id="gap: the cue's"),
        pytest.param([("A", 0, 1)], [(3, 3.1), (3.1, 4)], "A?", id="out of reach"),
        pytest.param([], [(0, 1), ()], "??", id="no turns"),
        pytest.param([("A", 0, 2), ("B", 2, 9)], [(), (0, 1), (), (), (1, 2), ()], "AAAAAA", id="untimed"),
        pytest.param([("A", 0, 1.2), ("B", 1.2, 9)], [(0, 1), (), (2, 3)], "ABB", id="untimed: before B"),
        pytest.param([("A", 0, 1.8), ("B", 1.8, 9)], [(0, 1), (), (2, 3)], "AAB", id="untimed: after A"),
    ],
)
def test_the_speaker_of_a_word(turns, spans, expected):
    words = label_transcript([segment(*(("w", *span) for span in spans))], turns)["segments"][0]["words"]
    assert "".join(word["speaker"] or "?" for word in words) == expected
    assert ["start" in word for word in words] == [bool(span) for span in spans]


def test_a_cue_with_no_word_times_stays_whole(caplog):
    cues = [segment(("one",), ("two",), start=0, end=10), {"start": 20, "end": 21, "text": "three"}]
    turns = [("A", 0, 3), ("B", 3, 9.5), ("C", 9.5, 10)]
    assert [cue["speakers"] for cue in label_transcript(cues, turns)["segments"]] == [["B", "A"], []]
    assert "1 of 2 cues span several speakers" in caplog.text and "no speaker (the first at 20.0 s)" in caplog.text
    assert label_transcript(cues, turns, format="txt") == "B: one two\n(unknown): three\n"


@pytest.mark.parametrize(
    ("words", "text", "parts"),
    [
        (["好", "吗", "好", "的"], "好吗好的", ["好吗", "好的"]),
        (["a", "a", "a", "a"], " a  a\na a", ["a  a", "a a"]),
        (["is", "it", "yes", "sir"], "Well, is it? Yeah, Sir!", ["Well, is it?", "Yeah, Sir!"]),
        (["你好", "吗", "好", "的"], "你好吗。好的。", ["你好吗。", "好的。"]),
    ],
)
def test_a_cue_is_cut_in_its_own_text(words, text, parts):
    cue = segment(*((word, 1 + i, 1.9 + i) for i, word in enumerate(words)), text=text, start=0.5, end=6)
    captions = webvtt.from_string(label_transcript([cue], [("A", 0, 3), ("B", 3, 6)], format="vtt"))
    assert [(c.voice, c.start[6:], c.end[6:], c.text) for c in captions] == [
        ("A", "00.500", "02.900", parts[0]),
        ("B", "03.000", "06.000", parts[1]),
    ]


SPANS = st.tuples(st.integers(0, 100), st.integers(0, 30)).map(lambda pair: (pair[0] / 10, sum(pair) / 10))
TURNS = st.lists(st.builds(lambda name, span: (name, *span), st.sampled_from("ABC"), SPANS), max_size=6)
TEXTS = st.sampled_from(["a", "2", "<i>", "-->", "&amp;", "語", "\n\n", "", "<", ">", "{\\an8}", "NOTE"])
WORDS = st.builds(lambda text, span: (text, *span), TEXTS, SPANS | st.just(()))
EDITS = st.just({}) | st.lists(TEXTS).map(lambda texts: {"text": " ".join(["edited", *texts])})
CUES = st.builds(
    lambda words, span, edit: segment(*words, start=span[0], end=span[1], **edit), st.lists(WORDS), SPANS, EDITS
)


@given(st.lists(CUES, min_size=1, max_size=4), TURNS)
def test_no_word_is_lost_or_moved(cues, turns):
    text = {kind: label_transcript(cues, turns, format=kind) for kind in ("txt", "json", "srt", "vtt")}
    result = json.loads(text["json"])
    for parts in (
        [line.split(": ", 1)[1] for line in text["txt"].splitlines()],
        [turn["text"] for turn in result["turns"]],
        [html.unescape(cue.content.split("]: ")[-1]) for cue in srt.parse(text["srt"])],
        [html.unescape(caption.text) for caption in webvtt.from_string(text["vtt"])],
    ):
        assert " ".join(parts).split() == " ".join(cue["text"] for cue in cues).split()
    assert [[w["word"] for w in cue["words"]] for cue in result["segments"]] == [
        [w["word"] for w in c["words"]] for c in cues
    ]


@given(TURNS, SPANS)
def test_the_speaker_is_one_that_a_count_of_frames_finds(turns, span):
    frames = set(range(round(span[0] * 10), round(span[1] * 10)))
    counts = {
        name: len({f for f in frames for who, start, end in turns if who == name and start < (f + 0.5) / 10 < end})
        for name in "ABC"
    }
    speaker = label_transcript([segment(("w", *span))], turns)["segments"][0]["speaker"]
    assert counts.get(speaker, 0) == max(counts.values())


@pytest.mark.parametrize(
    ("turns", "words", "expected"),
    [
        pytest.param(
            [("A", 0, 2.5), ("B", 3, 8)], [("Open", 1, 1.6), ("tonight?", 1.7, 6.9)], "AA", id="stretched end"
        ),
        pytest.param(
            [("A", 0, 4), ("B", 5, 8)], [("Hm.", 0, 1), ("Until", 1, 5.3), ("nine.", 5.3, 6)], "ABB", id="start"
        ),
        pytest.param(
            [("A", 0, 9), ("B", 3, 3.6)], [("So.", 0, 3), ("Yes.", 3, 3.5), ("Good.", 4, 5)], "ABA", id="within"
        ),
        pytest.param(
            [("A", 0, 3.3), ("B", 3.3, 3.8)], [("Open?", 2, 2.8), ("Yes.", 2.8, 3.6)], "AB", id="an early reply"
        ),
        pytest.param([("A", 0, 9), ("B", 3, 3.6)], [("yes", 3, 3.5)], "B", id="a bare reply"),
        pytest.param(
            [("A", 0, 9), ("B", 3, 3.6)], [("a", 2, 3), ("long", 3, 3.5), ("talk", 4, 5)], "AAA", id="talked over"
        ),
        pytest.param(
            [("A", 0, 4), ("B", 3.9, 4.6)], [("So.", 0, 3), ("Bye.", 3.4, 4)], "AA", id="a reply that is not heard"
        ),
        pytest.param([("A", 9, 12)], [("All", 4, 4.2), ("right.", 9, 9.5)], "AA", id="strayed into a pause"),
    ],
)
def test_sentences_tell_where_times_are_off(turns, words, expected):
    found = label_transcript([segment(*words)], turns)["segments"][0]["words"]
    assert "".join(word["speaker"] for word in found) == expected


def test_four_hours_in_one_corrected_segment():
    words = [(f"w{number % 97}", number / 3, (number + 1) / 3) for number in range(43_200)]
    text = " ".join(word.upper() + "," if number % 7 else "other" for number, (word, *_) in enumerate(words))
    turns = [("AB"[number % 2], 10 * number, 10 * number + 10) for number in range(1440)]
    found = label_transcript([segment(*words, text=text)], turns)["turns"]
    assert [len(turn["text"].split()) for turn in found] == [30] * 1440
