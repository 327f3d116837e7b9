"""The RTTM and UEM files of a folder, fitted to its recordings."""

import logging
from collections.abc import Callable, Collection
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.annotations import read_rttms, read_uems
from eend_flex.formats.kaldi import TO_THE_END, Fit
from eend_flex.formats.text import Report, Row, listed, matched_ids
from eend_flex.formats.turns import Span, Turn, in_order, speech_spans

log = logging.getLogger(__name__)

OVERRUN_SECONDS = 0.5  # a segment may pass the end of its audio by this much, and is clipped
_ALWAYS_LONG, _NEVER_LONG = 60.0, 10.0  # seconds with no turn; between the two, a third of the recording is long


def fit_to_audio(recordings: Collection[str], duration_of: Callable[[str], float]) -> Fit:
    def fit(row: Row, recording: str, span: Span) -> Span:
        if recording not in recordings:
            raise row.error(f"there is no audio for the recording '{recording}'")
        (start, end), duration = span, duration_of(recording)
        if max(start, end) > duration + OVERRUN_SECONDS:
            raise row.error(f"reaches {max(start, end):g} s, but '{recording}' is {duration:.3f} s long")
        return min(start, duration), duration if end == TO_THE_END else min(end, duration)

    return fit


def read_turns(files: list[Path], recordings: Collection[str], fit: Fit, report: Report) -> dict[str, list[Turn]]:
    """Every recording's turns. The files may cover a whole corpus, of which these are a part."""
    rows: dict[tuple[str, Span], Row] = {}

    def remember(row: Row, recording: str, span: Span) -> Span:
        rows[recording, span] = row
        return span

    found = read_rttms(files, report, remember)
    matches = matched_ids(found, recordings)
    turns: dict[str, list[Turn]] = {name: [] for name in recordings}
    if others := [name for name in found if matches.get(name, name) not in turns]:
        log.warning("%s: left out %d recordings that have no audio here: %s", files[0], len(others), listed(others))
    for name in sorted(found.keys() - others):
        recording = matches.get(name, name)
        for speaker, start, end in found[name]:
            try:
                turns[recording].append(Turn(speaker, *fit(rows[name, (start, end)], recording, (start, end))))
            except InputError as error:
                report(error)
    return {name: in_order(fitted) for name, fitted in turns.items()}


def read_regions(files: list[Path], recordings: Collection[str], report: Report) -> dict[str, list[Span]]:
    found = read_uems(files, report)
    matches = matched_ids(found, recordings)
    regions = {matches.get(name, name): spans for name, spans in found.items()}
    for name in (name for name in recordings if not regions.get(name)):
        report(InputError(f"{files[0]}: gives no region for the recording '{name}'"))
    return {name: regions.get(name, []) for name in recordings}


def long_stretch(turns: list[Turn], duration: float) -> Span | None:
    """The longest time with no turn, if it is long enough to suggest that nobody annotated it."""
    edges = [0.0, *(time for span in speech_spans(turns) for time in span), duration]
    start, end = max(zip(edges[::2], edges[1::2], strict=True), key=lambda span: span[1] - span[0])
    return (start, end) if end - start >= min(_ALWAYS_LONG, max(_NEVER_LONG, duration / 3)) else None
