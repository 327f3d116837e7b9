"""Intervals for a pooled DER, by resampling recordings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eend_flex.scoring.metrics import Score

RESAMPLES = 2000


class Estimate(NamedTuple):
    """A value in percent with its 95 % interval."""

    value: float
    low: float
    high: float


def der_interval(scores: Sequence[Score], minus: Sequence[Score] | None = None) -> Estimate:
    """The DER, or its difference from that of ``minus`` on the same recordings in the same order (paired)."""
    errors = np.array([score.error for score in scores])
    if minus is not None:
        errors = errors - [score.error for score in minus]
    scored = np.array([score.scored for score in scores])
    picks = np.random.default_rng(0).integers(len(scores), size=(RESAMPLES, len(scores)))
    low, high = np.percentile(100 * errors[picks].sum(axis=1) / scored[picks].sum(axis=1).clip(min=1e-9), [2.5, 97.5])
    return Estimate(float(100 * errors.sum() / max(scored.sum(), 1e-9)), float(low), float(high))
