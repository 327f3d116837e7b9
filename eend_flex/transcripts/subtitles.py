"""Reading SRT and WebVTT."""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.subtitles import ENTITY
from eend_flex.formats.turns import Span
from eend_flex.transcripts.cues import Cue, Transcript, Word

_TIME = r"(?:(\d{1,9}):)?(\d{1,2}):([0-5]?\d)(?:[.,](\d{1,9}))?"
_TIMING = re.compile(rf"{_TIME}\s*-->\s*{_TIME}(?:\s+[\w-]+:\S+)*")
_LIKE_TIMING = re.compile(r"\S*\d:\d\S*\s*(?:[-–—]+\s*>|→)|[\d:]+:\d\d[.,]\d{3}|\S*\s*-->\s*\d")
_CUT_TIME = re.compile(r"\d+:[\d:.,]*")
_NOT_A_CUE = re.compile(r"WEBVTT|NOTE(\s|$)|(STYLE|REGION)$")
# Only known tags are markup: the recognisers escape nothing, and `<unk>` is a word.
_SRT_TAGS = re.compile(r"(?i)</?[ibus]>|</?font(?:\s[^<>]*)?>|\{\\[^{}]*\}")
_VTT_TAGS = re.compile(r"</?(?:[ibuc]|ruby|rt)(?:\.[^\s<>]*)?>|</?(?:v|lang|font)(?:[.\s][^<>]*)?>|<[\d:]+\.\d{3}>")
_OLD_LABEL = re.compile(r"(?m)^(<u>)?\[(?:SPEAKER_|spk)\d+\]: *")


class _Block(NamedTuple):
    """A cue as the file has it. ``underlined`` is the part of its text in ``<u>``, counted without white space."""

    span: Span
    text: str
    underlined: tuple[int, int] | None


def has_timing(text: str) -> bool:
    return any(_TIMING.fullmatch(line.strip()) for line in text.split("\n", 20)[:20])


def parse_subtitles(text: str, source: str, is_vtt: bool) -> Transcript:
    tags = _VTT_TAGS if is_vtt else _SRT_TAGS
    blocks = [_block(span, "\n".join(lines), tags) for span, lines in _raw_cues(text, source, is_vtt)]
    return Transcript(source, list(_cues(blocks)))


def _span(timing: re.Match[str], place: str) -> Span:
    start, end = (
        round(int(hours or 0) * 3600 + int(minutes) * 60 + float(f"{seconds}.{fraction or 0}"), 6)
        for hours, minutes, seconds, fraction in (timing.groups()[:4], timing.groups()[4:])
    )
    if max(start, end) > limits.MAX_SECONDS:
        raise InputError(f"{place}: the time is beyond {limits.MAX_SECONDS:.0f} seconds")
    return start, max(start, end)


def _raw_cues(text: str, source: str, is_vtt: bool) -> list[tuple[Span, list[str]]]:
    """Text after a stray blank line stays with the cue above it."""
    lines = ["", *(line.strip() for line in text.split("\n")), ""]
    cues: list[tuple[Span, list[str]]] = []
    skipping = numbered = False
    for number in range(1, len(lines) - 1):
        before, line, after = lines[number - 1 : number + 2]
        if timing := _TIMING.fullmatch(line):
            cues.append((_span(timing, f"{source}:{number}"), []))
            skipping = False
        elif not line:
            skipping = False
        elif skipping or (is_vtt and not before and _NOT_A_CUE.match(line)):
            skipping = True
        elif (_LIKE_TIMING.match(line) and not _TIMING.fullmatch(before)) or (not before and _CUT_TIME.fullmatch(line)):
            raise InputError(
                f"{source}:{number}: '{line[:60]}' is not a cue's times, as in 00:00:01,000 --> 00:00:02,500"
            )
        elif not before and (line.isdecimal() or is_vtt) and (_TIMING.fullmatch(after) or _LIKE_TIMING.match(after)):
            numbered = line.isdecimal()  # the cue's identifier
        elif numbered and line.isdecimal() and _TIMING.fullmatch(after):
            continue  # the same, with no blank line above it
        elif not before and line.isdecimal() and numbered and int(line[:9]) == len(cues) + 1:
            raise InputError(f"{source}:{number}: cue {line} has no times on the next line; is the file cut short?")
        elif not cues:
            raise InputError(f"{source}:{number}: expected a cue's times, but found '{line[:60]}'")
        else:
            cues[-1][1].append(line)
    return cues


def _letters(text: str) -> str:
    return "".join(text.split())


def _block(span: Span, marked: str, tags: re.Pattern[str]) -> _Block:
    def plain(part: str) -> str:
        return ENTITY.sub(lambda found: html.unescape(found[0]), tags.sub("", part))

    marked, underlined = _OLD_LABEL.sub(r"\1", marked), None
    if marked.count("<u>") == 1 and (found := re.search(r"(?s)<u>(.*)</u>", marked)):
        first = len(_letters(plain(marked[: found.start()])))
        underlined = (first, first + len(_letters(plain(found[1]))))
    return _Block(span, plain(marked).strip(), underlined)


def _repeats(blocks: list[_Block], first: int) -> list[_Block]:
    """The blocks from ``first`` that show one subtitle, as `--highlight_words` writes it: once a word and a pause."""
    count, letters, underlined = 1, _letters(blocks[first].text), blocks[first].underlined
    for index in range(first + 1, len(blocks)):
        block = blocks[index]
        if not underlined or _letters(block.text) != letters:
            break
        if block.underlined:
            if block.underlined[0] < underlined[1]:
                break
            count, underlined = index - first + 1, block.underlined
    return blocks[first : first + count]


def _cues(blocks: list[_Block]) -> Iterator[Cue]:
    index = 0
    while index < len(blocks):
        run = _repeats(blocks, index)
        index += len(run)
        span = (run[0].span[0], max(block.span[1] for block in run))
        yield Cue.of(run[0].text, span, _highlighted_words(run) if run[1:] else [])


def _highlighted_words(run: list[_Block]) -> list[Word]:
    """What is never underlined has no time."""
    text = run[0].text
    places = [*(place for place, sign in enumerate(text) if not sign.isspace()), len(text)]
    words, done = [], 0
    for block in run:
        if block.underlined:
            first, last = (places[min(count, len(places) - 1)] for count in block.underlined)
            words += [Word.of(word, None) for word in text[done:first].split()]
            words.append(Word.of(text[first:last].strip(), block.span))
            done = last
    return words + [Word.of(word, None) for word in text[done:].split()]
