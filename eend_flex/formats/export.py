"""Turns in the forms that other tools take."""

from collections.abc import Iterable
from typing import Any

from eend_flex.errors import InputError
from eend_flex.formats.annotations import format_rttm
from eend_flex.formats.text import id_from_name
from eend_flex.formats.turns import Turn, in_order


def to_rttm(turns: Iterable[Turn], recording: str = "audio") -> str:
    """Ten-field RTTM, as `eend-flex diarize` prints it. White space in a name becomes ``_``."""
    named = (Turn(id_from_name(speaker), start, end) for speaker, start, end in turns)
    return format_rttm(id_from_name(str(recording)), in_order(named))


def to_annotation(turns: Iterable[Turn], recording: str | None = None) -> Any:
    """A ``pyannote.core.Annotation`` whose ``uri`` is ``recording``."""
    try:
        from pyannote.core import Annotation, Segment
    except ImportError:
        raise InputError("to_annotation needs pyannote.core: pip install pyannote.core") from None
    annotation = Annotation(uri=recording)
    for track, (speaker, start, end) in enumerate(turns):
        annotation[Segment(start, end), track] = speaker
    return annotation
