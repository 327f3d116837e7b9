"""Writing Praat's TextGrid, in its long text form."""

from collections.abc import Iterable

from eend_flex.formats.subtitles import one_line
from eend_flex.formats.turns import Span, Turn, by_speaker, joined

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


def textgrid_pattern(speaker: str) -> str:
    """What `format_textgrid` writes for names that match ``speaker``. Praat saves its times in another way."""
    layout = r'class = "IntervalTier"|tiers\? <exists>|(?:intervals: )?size = \d+|(?:item|intervals) \[\d*\]:'
    values = rf'xm(?:in|ax) = \d+\.\d{{3}}|(?:name|text) = "(?:{speaker}|speech|)"'
    return rf"{_HEADING}(?: *(?:{layout}|{values})\n)+"
