"""Streaming neural speaker diarization: FLEX-STB on EEND-EDA.

The names in ``__all__`` are the public API. Submodules are internal.
"""

from typing import TYPE_CHECKING, Any

from eend_flex.errors import InputError
from eend_flex.formats.results import to_annotation, to_rttm
from eend_flex.formats.turns import Revision, Turn
from eend_flex.transcripts.labelling import label_transcript

if TYPE_CHECKING:
    from eend_flex.inference.diarizer import Diarizer, transcribe
    from eend_flex.streaming.selection import register_strategy

__all__ = [
    "Diarizer",
    "InputError",
    "Revision",
    "Turn",
    "label_transcript",
    "register_strategy",
    "to_annotation",
    "to_rttm",
    "transcribe",
]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    """Import on first use, so that scoring and ``--help`` start at once."""
    if name in ("Diarizer", "transcribe"):
        from eend_flex.inference import diarizer

        return getattr(diarizer, name)
    if name == "register_strategy":
        from eend_flex.streaming.selection import register_strategy

        return register_strategy
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
