"""Reading SRT and WebVTT."""

import html
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.subtitles import ENTITY
from eend_flex.formats.turns import Span
from eend_flex.transcripts.cues import EARLIEST, Cue, Transcript, Word
from eend_flex.transcripts.rolling import unrolled
from eend_flex.transcripts.tokens import rejoined

_TIME = r"(-?)(?:(\d{1,9}):)?(\d{1,2}):([0-5]?\d)(?:[.,](\d{1,9}))?"
_INNER_TIME = re.compile(rf"<({_TIME})>")
_TIMING = re.compile(rf"{_TIME}\s*-->\s*{_TIME}(?:\s+[\w-]+:\S+)*")
_LIKE_TIMING = re.compile(r"\S*\d:\d\S*\s*(?:[-–—]+\s*>|→)|[\d:]+:\d\d[.,]\d{3}|\S*\s*-->\s*\d")
_CUT_TIME = re.compile(r"\d+:[\d:.,]*")
_NOT_A_CUE = re.compile(r"WEBVTT|NOTE(\s|$)|(STYLE|REGION)$")
# Only known tags are markup: the recognisers escape nothing, and `<unk>` is a word.
_SRT_TAGS = re.compile(r"(?i)</?[ibus]>|</?font(?:\s[^<>]*)?>|\{\\[^{}]*\}")
_VTT_TAGS = re.compile(r"</?(?:[ibuc]|ruby|rb)(?:\.[^\s<>]*)?>|</?(?:v|lang|font)(?:[.\s][^<>]*)?>|<[\d:]+\.\d{3}>")
_READING = re.compile(r"(?s)<r[tp](?:\.[^\s<>]*)?>.*?(?:</r[tp]>|(?=</ruby>)|$)")  # ruby text, above its word
_BETWEEN_VOICES = re.compile(r"(?<=\S)(?=<v[.\s])")
_NUMBERED = r"(?i:speaker|spk)[ _]?(?:\d+|\?)"
_OLD_LABEL = re.compile(
    rf"(?m)^((?:<u>|- )? ?)(?:(?:\[[^\[\]\n]{{1,80}}\]:|\[{_NUMBERED}\]|\(?{_NUMBERED}\)?:) *|\({_NUMBERED}\))"
)
_BEFORE_A_COLON = re.compile(r"(?m)^(?:>> ?|- )?([^\W\d][^\s:?!<>]*?(?: [^\s:?!<>]+?){0,3})(?:: +|\uff1a *)(?=\S)")


class _Block(NamedTuple):
    """A cue as the file has it. ``underlined`` is the part of its text in ``<u>``, counted without white space."""

    span: Span
    text: str
    underlined: tuple[int, int] | None
    words: list[Word]  # from timestamps within the text


def has_timing(text: str) -> bool:
    return any(_TIMING.fullmatch(line.strip()) for line in text.split("\n", 20)[:20])


def parse_subtitles(text: str, source: str, is_vtt: bool) -> Transcript:
    tags = _VTT_TAGS if is_vtt else _SRT_TAGS
    raw = _raw_cues(text, source, is_vtt)
    texts = _without_names(["\n".join(lines) for _, lines in raw])
    blocks = [_block(span, marked, tags) for (span, _), marked in zip(raw, texts, strict=True)]
    cues = rejoined(unrolled(list(_cues(blocks))))
    return Transcript(source, [Cue.of(cue.text.strip(), cue.span, cue.words) for cue in cues])


def _without_names(texts: list[str]) -> list[str]:
    """`Ann: ` could be a word, so it goes only if most cues start with a name, or if several names recur."""
    texts = [_OLD_LABEL.sub(r"\1", text) for text in texts]
    found = [_BEFORE_A_COLON.findall(text) for text in texts]
    counts = Counter(chain(*found))
    recurring = {name for name in counts if counts[name] > 1}
    proper = {name for name in counts if not (name.split()[-1].islower() or name[-1].isdigit())}
    if sum(not (recurring | proper).isdisjoint(some) for some in found) > max(1, len(texts) / 2):
        names = recurring | proper
    else:
        names = recurring & proper if len(recurring & proper) > 1 else set()
    return [_BEFORE_A_COLON.sub(lambda label: "" if label[1] in names else label[0], text) for text in texts]


def _seconds(minus: str, hours: str, minutes: str, seconds: str, fraction: str) -> float:
    time = round(int(hours or 0) * 3600 + int(minutes) * 60 + float(f"{seconds}.{fraction or 0}"), 6)
    return -time if minus else time


def _span(timing: re.Match[str], place: str) -> Span:
    start, end = _seconds(*timing.groups()[:5]), _seconds(*timing.groups()[5:])
    if not all(EARLIEST < time <= limits.MAX_SECONDS for time in (start, end)):
        raise InputError(f"{place}: the time is below 0 or beyond {limits.MAX_SECONDS:.0f} seconds")
    return max(0.0, start), max(0.0, start, end)


def _raw_cues(text: str, source: str, is_vtt: bool) -> list[tuple[Span, list[str]]]:
    """Text after a stray blank line stays with the cue above it."""
    as_given = ["", *text.split("\n"), ""]
    lines = [line.strip() for line in as_given]
    cues: list[tuple[Span, list[str]]] = []
    skipping = numbered = False
    for number in range(1, len(lines) - 1):
        before, line, after = lines[number - 1 : number + 2]
        # Within a cue's text, only times with their fractions can be meant for a new cue's.
        may_be_times = not before or before.isdecimal() or (not lines[number - 2] and not _TIMING.fullmatch(before))
        may_be_times |= bool(re.search(r":\d\d[.,]\d{3}\s*-", line))
        if may_be_times and (timing := _TIMING.fullmatch(line)):
            cues.append((_span(timing, f"{source}:{number}"), []))
            skipping = False
        elif not line:
            skipping = False
        elif skipping or (is_vtt and not before and _NOT_A_CUE.match(line)):
            skipping = True
        elif (may_be_times and _LIKE_TIMING.match(line)) or (not before and _CUT_TIME.fullmatch(line)):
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
            has_space = not cues[-1][1] and as_given[number][0] == " "  # which tells a word's first token from its rest
            cues[-1][1].append(" " * has_space + line)
    return cues


def _letters(text: str) -> str:
    return "".join(text.split())


def _block(span: Span, marked: str, tags: re.Pattern[str]) -> _Block:
    def plain(part: str) -> str:
        return ENTITY.sub(lambda found: html.unescape(found[0]), tags.sub("", part))

    marked, underlined = _BETWEEN_VOICES.sub(" ", _READING.sub("", marked)), None
    if marked.count("<u>") == 1 and (found := re.search(r"(?s)<u>(.*)</u>", marked)):
        first = len(_letters(plain(marked[: found.start()])))
        underlined = (first, first + len(_letters(plain(found[1]))))
    return _Block(span, plain(marked).rstrip(), underlined, _timed_words(span, marked, plain))


def _timed_words(span: Span, marked: str, plain: Callable[[str], str]) -> list[Word]:
    """A timestamp within WebVTT starts the text that follows it. Each line before the first one lasts until that."""
    stamps = list(_INNER_TIME.finditer(marked))
    times = [span[0], *(_seconds(*stamp.groups()[1:]) for stamp in stamps), span[1]]
    if not stamps or times != sorted(times):
        return []
    parts = zip(map(plain, _INNER_TIME.sub("\0", marked).split("\0")), pairwise(times), strict=True)
    return [Word.of(line.strip(), own) for part, own in parts for line in part.splitlines() if line.strip()]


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
        yield Cue.of(run[0].text, span, _highlighted_words(run) if run[1:] else run[0].words)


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
