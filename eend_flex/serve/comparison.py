"""`POST /score`: one recording's DER, and where in time its errors lie."""

import asyncio
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from starlette.responses import JSONResponse, Response

from eend_flex.errors import InputError
from eend_flex.formats.annotations import read_rttm
from eend_flex.formats.text import matched_ids
from eend_flex.formats.turns import Span, Turn, by_speaker, joined, union
from eend_flex.hungarian import hungarian
from eend_flex.scoring.corpus import check_collar, conventions
from eend_flex.scoring.metrics import score_recording
from eend_flex.serve.limits import MAX_RTTM_MB, MAX_RTTM_SPEAKERS
from eend_flex.serve.options import Options
from eend_flex.serve.scheduler import Share
from eend_flex.serve.uploads import Job, Upload


async def score(job: Job, folder: Path, _share: Share) -> Response:
    form = await job.receive(folder, ("ref", "hyp"), MAX_RTTM_MB)
    options = Options([*job.request.query_params.multi_items(), *form.fields], ("collar", "recording"))
    try:
        collar = float(options.text("collar", "0"))
    except ValueError:
        raise InputError("the collar must be a number of seconds") from None
    check_collar(collar)
    files = form.files["ref"], form.files["hyp"]
    return JSONResponse(await asyncio.to_thread(_compare, *files, options.text("recording", ""), collar))


def _read(upload: Upload) -> dict[str, list[Turn]]:
    try:
        return read_rttm(upload.path)
    except InputError as error:
        raise InputError(str(error).replace(str(upload.path), upload.name or upload.path.name)) from None


def _compare(ref: Upload, hyp: Upload, recording: str, collar: float) -> dict[str, Any]:
    references, systems = _read(ref), _read(hyp)
    if len(systems) > 1 or (systems and recording and recording not in systems):
        raise InputError(f"{hyp.name}: must hold just the recording that is scored; for a set, use `eend-flex score`")
    recording, system = next(iter(systems.items()), (recording, []))
    if not references:
        raise InputError(f"{ref.name}: holds no SPEAKER lines; choose the reference RTTM of this recording")
    recording = matched_ids([recording], references).get(recording, recording)
    if recording not in references and len(references) > 1:
        raise InputError(f"{ref.name}: has no recording '{recording}'; name the audio file as the reference does")
    name = recording if recording in references else next(iter(references))
    reference = references[name]
    if max(len(by_speaker(reference)), len(by_speaker(system))) > MAX_RTTM_SPEAKERS:
        raise InputError(f"more than {MAX_RTTM_SPEAKERS} speakers; use `eend-flex score`")
    total = score_recording(reference, system, None, collar)
    if not total.scored:
        raise InputError(
            f"{ref.name}: has no speech to score{' outside the collars; use a smaller one' * (collar > 0)}"
        )
    pairs, errors = locate_errors(reference, system, collar)
    return total.as_dict() | {
        "conventions": conventions(collar, has_uem=False),
        "warnings": [f"the reference is of '{name}', not of '{recording}'"] * (recording not in ("", name)),
        "reference": [turn._asdict() for turn in joined(reference)],
        "pairs": pairs,
        "errors": errors,
    }


def locate_errors(
    reference: Sequence[Turn], system: Sequence[Turn], collar: float
) -> tuple[dict[str, str], dict[str, list[Span]]]:
    """The system's speaker for each of the reference's, and the spans in which the scorer counts each kind of error."""
    boundaries = [time for turn in reference for time in (turn.start, turn.end)]
    collars = [(time - collar, time + collar) for time in boundaries]
    edges = np.unique(np.round([*boundaries, *np.ravel(collars), *(time for turn in system for time in turn[1:])], 8))
    edges = edges[(edges >= min(boundaries) - 1e-8) & (edges <= max(boundaries) + 1e-8)]
    middles = (edges[:-1] + edges[1:]) / 2

    def within(spans: list[Span]) -> np.ndarray:
        return np.searchsorted(np.ravel(union(spans)), middles) % 2 == 1

    def speaking(turns: Sequence[Turn]) -> tuple[list[str], np.ndarray]:
        heard = {name: row for name, spans in by_speaker(turns).items() if (row := within(spans)).any()}
        return list(heard), np.array(list(heard.values()), bool).reshape(len(heard), len(middles))

    (true_names, truth), (given_names, guess) = speaking(reference), speaking(system)
    shared = (truth * np.diff(edges)) @ guess.T
    rows, columns = hungarian(shared)
    surplus, wrong = (
        guess.sum(axis=0) - truth.sum(axis=0),
        truth.sum(axis=0) - (truth[rows] & guess[columns]).sum(axis=0),
    )
    kinds = {"miss": surplus < 0, "false_alarm": surplus > 0, "confusion": wrong > (-surplus).clip(min=0)}
    stretches, scored = np.stack([edges[:-1], edges[1:]], axis=1), ~within(collars)
    pairs = {true_names[r]: given_names[c] for r, c in zip(rows, columns, strict=True) if shared[r, c] > 0}
    return pairs, {kind: union(map(tuple, stretches[mask & scored].tolist())) for kind, mask in kinds.items()}
