"""Praat's TextGrid: written in its long text form, and read in the short one too."""

import re
from collections.abc import Iterable
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.text import one_line
from eend_flex.formats.turns import Span, Turn, by_speaker, joined

_VALUE = re.compile(r'"((?:[^"]|"")*)"|(?<![^\s=])(-?[\d.]+(?:[eE][-+]?\d+)?)(?!\S)')  # to Praat, all else is comment
_HEADING = 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n'


def _tier(number: int, speaker: str, spans: list[Span], duration: float) -> list[str]:
    """Praat needs intervals that cover the whole tier, so pauses are intervals with no text."""
    name = one_line(speaker).replace('"', '""')
    edges = [0.0, *(time for span in spans for time in span), duration]
    intervals = [
        (edges[i], edges[i + 1], name if i % 2 else "") for i in range(len(edges) - 1) if edges[i] < edges[i + 1]
    ]
    lines = ['class = "IntervalTier"', f'name = "{name}"', "xmin = 0.000", f"xmax = {duration:.3f}"]
    lines.append(f"intervals: size = {len(intervals)}")
    for index, (start, end, text) in enumerate(intervals, 1):
        lines += [f"intervals [{index}]:", f"    xmin = {start:.3f}", f"    xmax = {end:.3f}", f'    text = "{text}"']
    return [f"    item [{number}]:", *(f"        {line}" for line in lines)]


def format_textgrid(turns: Iterable[Turn], duration: float) -> str:
    """A tier for each speaker. A TextGrid cannot be without one, so silence gets an empty tier `speech`."""
    rounded = joined(Turn(speaker, round(start, 3), round(end, 3)) for speaker, start, end in turns)
    duration = max(round(duration, 3), 0.001, *(turn.end for turn in rounded))
    tiers = by_speaker(rounded) or {"speech": []}
    lines = ["xmin = 0.000", f"xmax = {duration:.3f}", "tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (speaker, spans) in enumerate(tiers.items(), 1):
        lines += _tier(number, speaker, spans, duration)
    return _HEADING + "".join(f"{line}\n" for line in lines)


def read_textgrid(text: str, path: Path) -> list[tuple[int, list[str]]]:
    """The speaker, start and end of each interval that has text, after its line.

    The speaker is the tier, unless the text names another tier, or an only tier has several texts.
    """
    values: list[tuple[int, str]] = []
    line, place = 1, 0
    for found in _VALUE.finditer(text):
        line, place = line + text.count("\n", place, found.start()), found.start()
        values.append((line, found[2] or found[1].replace('""', '"').strip()))
    tiers: list[tuple[str, list[list[tuple[int, str]]]]] = []
    rest = iter(values)
    try:
        _, kind, _, _, count = (next(rest)[1] for _ in range(5))
        for _ in range(int(count)):
            tier_kind, name, _, _, size = (next(rest)[1] for _ in range(5))
            width = {"IntervalTier": 3, "TextTier": 2}[tier_kind]
            items = [[next(rest) for _ in range(width)] for _ in range(int(size))]
            tiers += [(name, [item for item in items if item[2][1]])] if width == 3 else []
    except (StopIteration, RuntimeError, ValueError, KeyError):
        kind = ""
    if kind != "TextGrid" or next(rest, None):
        raise InputError(f"{path}: truncated, or not a TextGrid in one of Praat's text forms")
    names = {name for name, _ in tiers}
    if len(tiers) == 1 and len(texts := {item[2][1] for item in tiers[0][1]}) > 1:
        names = texts
    return [
        (line, [label if label in names else name, start, end])
        for name, items in tiers
        for (line, start), (_, end), (_, label) in items
    ]
