"""The turns that a transcript is labelled with: from RTTM, or from a Python caller."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.annotations import read_rttm
from eend_flex.formats.ids import listed, matched_ids
from eend_flex.formats.subtitles import one_line
from eend_flex.formats.text import id_from_name
from eend_flex.formats.turns import Turn
from eend_flex.transcripts.cues import Transcript


def turns_from_rttm(path: Path, transcript: Transcript, recording: str | None) -> list[Turn]:
    """An id that is given, or that the transcript states, must be there. A file's name only picks among several."""
    turns, wanted = read_rttm(path), recording or transcript.recording
    if not turns or (len(turns) == 1 and wanted is None):
        return next(iter(turns.values()), [])
    name = wanted or id_from_name(Path(transcript.source).stem)
    name = matched_ids([name], turns).get(name, name)
    if name not in turns:
        problem = f"has no recording '{name}'" if wanted else "holds several recordings"
        raise InputError(f"{path}: {problem}; pick one of {listed(turns)} with --recording")
    return turns[name]


def checked_turns(turns: Any) -> list[Turn]:
    if not isinstance(turns, Iterable):
        raise InputError(f"turns: expected a list of turns or the path of an RTTM file, not {type(turns).__name__}")
    checked = []
    for turn in turns:
        try:
            speaker, start, end = turn
            is_good = isinstance(speaker, str) and one_line(speaker) and 0 <= start <= end <= limits.MAX_SECONDS
        except (TypeError, ValueError):
            is_good = False
        if not is_good:
            raise InputError(f"turns: expected a name, then a start and an end in seconds, but found {turn!r:.80}")
        checked.append(Turn(speaker, float(start), float(end)))
    return checked
