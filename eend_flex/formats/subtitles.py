"""Writing SRT and WebVTT, with names and words kept from being read as markup."""

import html
import re
from collections.abc import Iterable
from typing import NamedTuple

from eend_flex.formats.text import one_line
from eend_flex.formats.turns import Turn

ENTITY = re.compile(r"&(?:[A-Za-z][A-Za-z0-9]{0,31}|#\d{1,7}|#[xX][0-9A-Fa-f]{1,6});")


class Caption(NamedTuple):
    """Text that one speaker says from ``start`` to ``end``. The speaker is none if it is not known."""

    speaker: str | None
    start: float
    end: float
    text: str


def _lines(text: str) -> str:
    """With no blank line, which would end the cue."""
    return "\n".join(filter(None, map(one_line, text.splitlines())))


def _timing(caption: Caption, point: str) -> str:
    first = round(round(caption.start, 3) * 1000)
    last = max(round(round(caption.end, 3) * 1000), first + 1)  # a cue must last
    return " --> ".join(
        f"{ms // 3_600_000:02}:{ms // 60_000 % 60:02}:{ms // 1000 % 60:02}{point}{ms % 1000:03}" for ms in (first, last)
    )


def _srt_text(text: str) -> str:
    """Some players show an escape as it stands, so only what could be markup gets one."""
    text = ENTITY.sub(lambda found: "&amp;" + found[0][1:], text)
    text = re.sub(
        r"<[^<>]*>|<(?=[A-Za-z/!?])|-->", lambda found: found[0].replace("<", "&lt;").replace(">", "&gt;"), text
    )
    return re.sub(r"\{(?=\\|[A-Za-z]:)", "&#123;", text)


def format_srt(captions: Iterable[Caption]) -> str:
    cues = []
    for number, caption in enumerate(captions, 1):
        name = "" if caption.speaker is None else f"[{one_line(caption.speaker)}]: "
        cues.append(f"{number}\n{_timing(caption, ',')}\n{_srt_text(name + _lines(caption.text))}\n\n")
    return "".join(cues)


def format_vtt(captions: Iterable[Caption]) -> str:
    cues = []
    for caption in captions:
        text = html.escape(_lines(caption.text), quote=False)
        if caption.speaker is not None:
            text = f"<v {html.escape(one_line(caption.speaker), quote=False)}>{text}</v>"
        cues.append(f"{_timing(caption, '.')}\n{text}\n\n")
    return "WEBVTT\n\n" + "".join(cues)


def format_vtt_turns(turns: Iterable[Turn]) -> str:
    """Players do not show a voice tag, so the name is also the text."""
    return format_vtt(Caption(speaker, start, end, one_line(speaker)) for speaker, start, end in turns)
