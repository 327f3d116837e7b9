"""Intervals for a pooled error rate, by resampling recordings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eend_flex.scoring.metrics import Score

RESAMPLES = 2000
FEWEST = 5  # recordings. Four that all lean one way do so by chance once in eight times.
EXPLANATION = (
    f"Brackets are 95 % bootstrap intervals over recordings ({RESAMPLES} resamples). A figure of under {FEWEST} "
    "recordings has none: so few cannot show how much recordings vary."
)


class Estimate(NamedTuple):
    """A value in percent with its 95 % interval. The bounds are NaN where the data cannot support one."""

    value: float
    low: float
    high: float

    @property
    def has_interval(self) -> bool:
        return not np.isnan(self.low)


def interval(errors: Sequence[float], amounts: Sequence[float]) -> Estimate:
    """Of the ratio of the recordings' sums."""
    value = float(100 * sum(errors) / max(sum(amounts), 1e-9))
    if np.count_nonzero(amounts) < FEWEST:
        return Estimate(value, np.nan, np.nan)
    picks = np.random.default_rng(0).integers(len(errors), size=(RESAMPLES, len(errors)))
    ratios = 100 * np.array(errors)[picks].sum(axis=1) / np.array(amounts)[picks].sum(axis=1).clip(min=1e-9)
    return Estimate(value, *np.percentile(ratios, [2.5, 97.5]).tolist())


def der_interval(scores: Sequence[Score], minus: Sequence[Score] | None = None) -> Estimate:
    """The DER, or its difference from that of ``minus`` on the same recordings in the same order (paired).

    Either side may be pooled over seeds.
    """
    errors = [score.error for score in scores]
    if minus is not None:
        pairs = zip(scores, minus, strict=True)
        errors = [
            score.error - other.error * max(score.recordings, 1) / max(other.recordings, 1) for score, other in pairs
        ]
    return interval(errors, [score.scored for score in scores])
