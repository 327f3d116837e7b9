"""Transcripts as whisper.cpp, transformers, OpenAI's API, YouTube and meeting programs write them."""

import json

import pytest
from helpers import real_data, write

from eend_flex import label_transcript

TURNS = [("Ann", 0, 2), ("Bo", 2, 4)]
TEXT = "Ann: Open tonight?\nBo: Till nine.\n"
TOKENS = [(" Open", 0.2, 0.9), (" to", 1, 1.4), ("night", 1.4, 1.8), ("?", 1.8, 2.1), (" Till", 2.1, 2.6)]
TOKENS += [(" ni", 2.7, 3), ("ne", 3, 3.5), (".", 3.5, 3.6)]
WORDS = [("Open", 0.2, 0.9), ("tonight?", 1, 1.8), ("Till", 2.1, 2.6), ("nine.", 2.7, 3.5)]


def subtitles(*cues, head=""):
    return head + "".join(
        f"{number}\n00:00:{start:06.3f} --> 00:00:{end:06.3f}\n{text}\n\n"
        for number, (text, start, end) in enumerate(cues, 1)
    )


def vtt(*cues):
    return subtitles(*cues, head="WEBVTT\n\n")


def named(first, second):
    return subtitles((f"{first}Open tonight?", 0.2, 1.8), (f"{second}Till nine.", 2.1, 3.5))


def cpp(text, start, end, **more):
    return {"offsets": {"from": round(1000 * start), "to": round(1000 * end)}, "text": text} | more


FILES = {
    "rolling, with word times": vtt(
        (" \nOpen<00:00:01.000><c> tonight?</c>", 0.2, 2.09),
        ("Open tonight?\n ", 2.09, 2.1),
        ("Open tonight?\nTill<00:00:02.700><c> nine.</c>", 2.1, 3.5),
    ),
    "rolling up": subtitles(
        ("Open", 0.2, 1),
        ("Open\ntonight?", 1, 2),
        ("Open\ntonight?\nTill", 2, 2.7),
        ("tonight?\nTill\nnine.", 2.7, 3.5),
    ),
    "growing": subtitles(("Open", 0.2, 1), ("Open tonight?", 1, 2), ("Till", 2, 2.7), ("Till nine.", 2.7, 3.5)),
    "timestamps in a cue": vtt(("Open <00:00:01.000>tonight? <00:00:02.100>Till nine.", 0.2, 3.5)),
    "tokens": subtitles(("", 0, 0.2), *TOKENS),
    "tokens in WebVTT": vtt(*TOKENS),
    "cut within a word": subtitles((" Open to", 0.2, 1.4), ("night?", 1.4, 1.8), (" Till nine.", 2.1, 3.5)),
    "a word a cue": subtitles(*WORDS),
    "names in brackets": named("[Cat]: ", "[Dov Ek]: "),
    "names": named("Cat Ng: ", ">> DOV: "),
    "names of any form": subtitles(
        *((name + w, *t) for name, (w, *t) in zip(["bo (he/him): ", "张三\uff1a"] * 2, WORDS, strict=True))
    ),
    "tokens with numbers": subtitles(*((f"(speaker 0){text}", *times) for text, *times in TOKENS)),
    "a line above the timestamps": vtt(("Open tonight?\n<00:00:02.100>Till <00:00:02.700>nine.", 0.2, 3.5)),
    "a frame apart": subtitles(("Open", 0, 0.97), ("Open\ntonight?", 1, 1.97), ("tonight?\nTill nine.", 2, 3.5)),
    "numbers": named("(speaker 0) ", "SPEAKER_01: "),
    "two voices": vtt(("<v Cat>Open</v><v Dov>tonight?</v>", 0.2, 1.8), ("Till nine.", 2.1, 3.5)),
    "ruby": vtt(("<ruby>Open<rt>oh-pn</rt></ruby> tonight?", 0.2, 1.8), ("<ruby>Till<rt>til</ruby> nine.", 2.1, 3.5)),
    "below zero": named("", "").replace("00:00:00.200", "-00:00:00.200"),
    "below zero in CTM": "r 1 -0.1 0.9 Open\nr 1 1 0.8 tonight?\nr 1 2.1 0.5 Till\nr 1 2.7 0.8 nine.\n",
    "bare words": {
        "text": "Open tonight? Till nine.",
        "words": [{"word": word.strip("?.").lower(), "start": start, "end": end} for word, start, end in WORDS],
    },
    "chunks": {
        "chunks": [{"timestamp": [0, 1.8], "text": " Open tonight?"}, {"timestamp": [2, None], "text": " Till nine."}]
    },
    "chunks of words": {"chunks": [{"timestamp": times, "text": f" {word}"} for word, *times in WORDS]},
    "whisper.cpp": {"transcription": [cpp(" Open tonight?", 0.2, 1.8), cpp(" Till nine.", 2.1, 3.5, speaker="1")]},
    "whisper.cpp, by token": {"transcription": [cpp(*token) for token in TOKENS]},
    "whisper.cpp, in full": {
        "transcription": [
            cpp(" Open tonight? Till nine.", 0.2, 3.6, tokens=[cpp(*token) for token in [("[_BEG_]", 0, 0), *TOKENS]])
        ]
    },
}


def labelled(tmp_path, content, kind="txt", turns=TURNS):
    path = write(tmp_path / "talk", content if isinstance(content, str) else json.dumps(content))
    return label_transcript(path, turns, format=kind)


@pytest.mark.parametrize("name", FILES)
def test_every_layout_gives_the_same_turns(tmp_path, name):
    assert labelled(tmp_path, FILES[name]) == TEXT


def test_times_of_rolling_words_of_an_open_end_and_below_zero(tmp_path):
    segments = labelled(tmp_path, FILES["rolling, with word times"], None)["segments"]
    assert [(w["word"], w["start"]) for cue in segments for w in cue["words"]] == [word[:2] for word in WORDS]
    assert labelled(tmp_path, FILES["chunks"], None)["turns"][-1]["end"] == 4
    early = {"segments": [{"text": "a", "words": [{"word": "a", "start": -0.2, "end": 1}]}]}
    assert labelled(tmp_path, early, None)["segments"][0]["words"][0]["start"] == 0


@pytest.mark.parametrize(
    "texts",
    [
        ["The slot moved:\n10:30 -> 11:00", "From\n10:30 --> 11:00"],
        ["No.", "No.", "No. Never."],
        ["Note: we close.", "So I said: no.", "[Music]"],
        [" I went to the", "store and then", "came home"],
        ["Step 1: open it.", "Step 2: take it.", "Step 3: plug it in."],
        [*["Remember: be kind."] * 3, *"abcde"],
        ["Hello?", "Hello? Who is it?", "No.", "No. I said no."],
        ["我们先安装 Python", "pip 也要装"],
    ],
)
def test_text_that_only_looks_like_those_is_kept(tmp_path, texts):
    content = subtitles(*((text, number, number + 1) for number, text in enumerate(texts)))
    assert labelled(tmp_path, content, turns=[("Ann", 0, 9)]).split() == ["Ann:", *" ".join(texts).split()]


def test_tokens_of_a_script_with_no_spaces(tmp_path):
    content = subtitles(("今晚", 0, 1), ("开", 1, 1.5), ("吗", 1.5, 1.9), ("。", 1.9, 2.5), ("九点", 2.5, 3))
    assert labelled(tmp_path, content) == "Ann: 今晚开吗。\nBo: 九点\n"
    content = subtitles(("我们明天早上见面吧", 0, 2), ("8点可以吗", 2, 4))
    assert labelled(tmp_path, content) == "Ann: 我们明天早上见面吧\nBo: 8点可以吗\n"


SHOP = ["Are you open tonight?", "Until nine, on weekdays.", "Thank you."]
REAL = {
    "rolling.vtt": ["are you open tonight", "until nine on weekdays", "thank you"],
    "stretched_word.json": [SHOP[0], "Weekdays."],
    "words_only.json": SHOP[:2],
    "tokens.srt": ["Open tonight?", "Weekdays."],
    "named.srt": SHOP,
    "two_voices.vtt": ["Open tonight"],
    "arrow_in_text.srt": ["The slot moved: 10:30 -> 11:00"],
    "early_word.json": ["Open tonight?"],
    "chunks.json": SHOP,
    "whisper_cpp.json": SHOP[:2],
}


@pytest.mark.parametrize("name", REAL)
def test_the_collected_cases(name):
    folder = real_data("cases/transcripts")
    turns = label_transcript(folder / name, folder / "turns.rttm")["turns"]
    assert [(turn["speaker"], turn["text"]) for turn in turns] == [*zip(["Ann", "Bo", "Ann"], REAL[name], strict=False)]
