"""The results of Whisper, faster-whisper, WhisperX, whisper.cpp and transformers, as JSON or as Python objects."""

import dataclasses
import json
import math
import re
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from itertools import accumulate
from typing import Any

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.turns import Span
from eend_flex.transcripts.alignment import with_text
from eend_flex.transcripts.cues import EARLIEST, Cue, Transcript, Word, extent, grouped, text_of
from eend_flex.transcripts.tokens import rejoined, words_of

WORD_LISTS = ("words", "word_segments")  # of the whole transcript
_WORD_TUPLE = ("start", "end", "word", "probability")  # faster-whisper's named tuple, which JSON makes a list
_SPACE = re.compile(r"\s*")
_SURROGATE = re.compile("[\ud800-\udfff]")
_DEEPEST = 32


def parse_json(text: str, source: str) -> Transcript:
    """One document, or a segment on each line."""
    values, decoder, text, place = [], json.JSONDecoder(strict=False), text.rstrip(), 0
    try:
        while place < len(text):
            space = _SPACE.match(text, place)
            value, place = decoder.raw_decode(text, space.end() if space else place)
            values.append(value)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}:{error.lineno}: not valid JSON: {error.msg} (column {error.colno})") from None
    except (RecursionError, ValueError):
        raise InputError(f"{source}: not a transcript: its JSON is nested too deeply, or has a huge number") from None
    return from_result(values[0] if len(values) == 1 else values, source)


def from_result(result: Any, source: str) -> Transcript:
    """A mapping with ``segments``, or the segments alone. ``result`` is not changed."""
    document = _plain(result, source)
    if isinstance(document, list):
        document = {"segments": document}
    elif isinstance(document, dict) and "segments" not in document and {"start", "end", "text"} <= document.keys():
        document = {"segments": [document]}
    for key, convert in (("chunks", _of_chunk), ("transcription", _of_whisper_cpp)):
        if isinstance(document, dict) and "segments" not in document and isinstance(document.get(key), list):
            segments = [convert(entry) if isinstance(entry, dict) else entry for entry in document.pop(key)]
            document.pop("speakers", None)  # earlier ones
            return Transcript(source, rejoined(_cues(segments, source)), document)
    if not isinstance(document, dict) or not any(isinstance(document.get(k), list) for k in ("segments", *WORD_LISTS)):
        raise InputError(
            f"{source}: has no list 'segments', nor transformers' 'chunks' or whisper.cpp's 'transcription'"
        )
    cues = _cues(_list(document, "segments", source), source)
    if not any(cue.words for cue in cues):
        key = next((key for key in WORD_LISTS if document.get(key)), "words")
        is_bare, cues = not cues, _with_words(cues, _words(document, key, source), source)
        if is_bare and cues and isinstance(text := document.get("text"), str) and text.strip():
            cues = with_text(cues, text)
    if not cues and isinstance(document.get("text"), str) and document["text"].strip():
        raise InputError(f"{source}: has text, but no segments with times")
    return Transcript(source, cues, document)


def _of_chunk(chunk: dict[str, Any]) -> dict[str, Any]:
    times = chunk.pop("timestamp", None)
    return chunk | dict(zip(("start", "end"), times if isinstance(times, list) else (), strict=False))


def _milliseconds(entry: Any) -> Span | None:
    offsets = entry.get("offsets") if isinstance(entry, dict) else None
    times: list[Any] = [offsets.get(key) for key in ("from", "to")] if isinstance(offsets, dict) else [None]
    return None if any(type(time) not in (int, float) for time in times) else (times[0] / 1000, times[1] / 1000)


def _of_whisper_cpp(entry: dict[str, Any]) -> dict[str, Any]:
    """With `--output-json-full` it has tokens, which have true times only if those were asked for."""
    span, tokens = _milliseconds(entry), entry.get("tokens")
    segment = {"text": entry.get("text")} | dict(zip(("start", "end"), span or (), strict=False))
    said = [t for t in tokens if isinstance(t, dict)] if isinstance(tokens, list) else []
    said = [t for t in said if not re.fullmatch(r"\[_\w+\]|<\|.*\|>", str(t.get("text")))]
    timed = [(str(token.get("text")), times) for token in said if (times := _milliseconds(token))]
    if span and len(timed) == len(said) and len({times for _, times in timed}) > 1:
        segment["words"] = [word.fields for word in words_of(timed)]
    return segment


def _plain(value: Any, source: str, depth: int = 0) -> Any:
    """A copy that can be written as strict JSON in UTF-8."""
    if depth > _DEEPEST:
        raise InputError(f"{source}: not a transcript: it is nested too deeply")
    if isinstance(value, str):
        return _SURROGATE.sub("\ufffd", value)
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, int | None):
        return value
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    elif hasattr(value, "tolist"):
        return _plain(value.tolist(), source, depth + 1)
    if isinstance(value, Mapping):
        return {_plain(str(key), source): _plain(item, source, depth + 1) for key, item in value.items()}
    if not isinstance(value, Iterable) or isinstance(value, bytes) or hasattr(value, "read"):
        raise InputError(f"{source}: expected a path, Whisper's result or its segments, not {type(value).__name__}")
    return [_plain(item, source, depth + 1) for item in value]


def _list(fields: dict[str, Any], key: str, place: str) -> list[Any]:
    if not isinstance(fields.get(key), list | None):
        raise InputError(f"{place}: '{key}' is not a list")
    return fields.get(key) or []


def _span(fields: dict[str, Any], place: str) -> Span | None:
    """Whisper now and then ends something before it starts; that is taken as an instant."""
    times = []
    for key in ("start", "end"):
        if (time := fields.get(key)) is None:
            continue
        if isinstance(time, str) and re.fullmatch(r"-?\d+(\.\d+)?", time):
            time = float(time)
        if type(time) not in (int, float) or not EARLIEST < time <= limits.MAX_SECONDS:
            raise InputError(
                f"{place}: {key} {time!r:.40} is not a number of seconds from 0 to {limits.MAX_SECONDS:.0f}"
            )
        if time < 0:
            fields[key] = time = 0.0
        times.append(float(time))
    return (times[0], max(times)) if times else None


def _words(owner: dict[str, Any], key: str, place: str) -> list[Word]:
    words = []
    for number, fields in enumerate(_list(owner, key, place), 1):
        if isinstance(fields, list) and len(fields) == len(_WORD_TUPLE):
            fields = dict(zip(_WORD_TUPLE, fields, strict=True))
        if not isinstance(fields, dict) or not isinstance(text := fields.get("word", fields.get("text")), str):
            raise InputError(f"{place}, word {number}: expected an object with the text in 'word'")
        words.append(Word(text, _span(fields, f"{place}, word {number}"), fields))
    return words


def _cues(segments: list[Any], source: str) -> list[Cue]:
    cues: list[Cue] = []
    endless: list[Cue] = []
    has_times = False
    for number, fields in enumerate(segments, 1):
        place = f"{source}: segment {number}"
        if isinstance(fields, dict) and "segments" in fields:
            raise InputError(f"{source}: holds several transcripts; give one at a time")
        if not isinstance(fields, dict) or not (isinstance(fields.get("text"), str) or fields.get("words")):
            raise InputError(f"{place}: expected an object with 'start', 'end' and 'text'")
        words, text = _words(fields, "words", place), fields.get("text")
        text = text if isinstance(text, str) and text.strip() else text_of(words)
        own, inner, last = _span(fields, place), extent(words), cues[-1].span[1] if cues else 0.0
        start, end = own or inner or (last, last)
        if fields.get("start") is None:
            start = min(end, inner[0] if inner else last)
        if fields.get("end") is None and inner:
            end = max(end, inner[1])
        while (own or inner) and endless:  # they last until this one starts
            cue = endless.pop()
            cue.span = (cue.span[0], max(cue.span[0], start))
        cues.append(Cue(text, (start, end), words, fields))
        if fields.get("end") is None and not inner:
            endless.append(cues[-1])
        has_times |= bool(own or inner)
    for cue in endless:
        cue.is_open = True
    if cues and not has_times:
        raise InputError(f"{source}: no segment has a 'start' and an 'end', so no speaker can be found")
    return cues


def _with_words(cues: list[Cue], words: list[Word], source: str) -> list[Cue]:
    """Words that are listed apart go, in their order, to the segments in which their middles lie."""
    if not cues:
        if words and not extent(words):
            raise InputError(f"{source}: no word has a 'start' and an 'end', so no speaker can be found")
        return grouped(words)
    starts, index = list(accumulate((cue.span[0] for cue in cues), max)), 0
    for word in words:
        if word.span:
            index = max(index, bisect_right(starts, sum(word.span) / 2) - 1)
        cues[index].words.append(word)
    for cue in cues:
        cue.text = cue.text or text_of(cue.words)
    return cues
