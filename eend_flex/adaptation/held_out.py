"""Cross-validation: the parts of a user's recordings that are kept for measuring, each in turn."""

import dataclasses
import logging

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.datadir import DataDir
from eend_flex.formats.datadir_checks import shared_recordings
from eend_flex.formats.text import listed
from eend_flex.formats.turns import Turn, cropped

log = logging.getLogger(__name__)

Fold = tuple[DataDir, DataDir]  # for training, and held out


def _speaks(part: DataDir) -> bool:
    return any(cropped((part.turns or {}).get(name, []), spans) for name, spans in (part.uem or {}).items())


def folds_of(data: DataDir, share: float, seed: int) -> list[Fold]:
    """Each recording is held out once. Of a single one, only its end is."""
    folds = _folds(data, share, seed)
    parts = [(training, "training") for training, _ in folds] + [(folds[0][1], "held-out")] * (len(folds) == 1)
    for part, what in (pair for pair in parts[::-1] if not _speaks(pair[0])):
        uem = part.uem or {}
        where = listed(f"{name} ({spans[0][0]:.0f} to {spans[-1][1]:.0f} s)" for name, spans in uem.items() if spans)
        raise InputError(
            f"the reference has no speech in the {what} part, {where}; if only part of a recording is annotated, "
            "add a UEM file of that part, or else change --held-out or --seed"
        )
    same = {"=".join(sorted(pair)) for fold in folds if len(folds) > 1 for pair in shared_recordings(*fold)}
    if same:
        log.warning("the same audio is held out and trained on, so the gain is overstated: %s", listed(sorted(same)))
    return folds


def _folds(data: DataDir, share: float, seed: int) -> list[Fold]:
    if not 0 < share < 1 or seed < 0:
        raise InputError("the held-out share must lie between 0 and 1, and the seed must not be negative")
    names = list(data.audio)
    uem = data.uem or {name: [(0.0, data.duration(name))] for name in names}
    data = dataclasses.replace(data, uem=uem)
    if len(names) > 1:
        np.random.default_rng(seed).shuffle(names)
        count = min(max(2, round(1 / share)), len(names))
        parts = [names[first::count] for first in range(count)]
        return [(data.subset(set(names) - set(part)), data.subset(part)) for part in parts]
    spans = uem[names[0]]
    middle = spans[-1][1] - share * (spans[-1][1] - spans[0][0])
    first, second = (
        dataclasses.replace(data, uem={names[0]: [(a, b) for _, a, b in cropped([Turn("", *half)], spans)]})
        for half in ((0, middle), (middle, spans[-1][1]))
    )
    return [(first, second)]
