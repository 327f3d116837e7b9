"""Frame labels from turns."""

from collections.abc import Iterable

import numpy as np

from eend_flex.features.config import FeatureConfig
from eend_flex.formats.turns import Turn, by_speaker


def frame_labels(turns: Iterable[Turn], first: int, count: int, config: FeatureConfig) -> np.ndarray:
    """Who speaks in frames ``first`` to ``first + count``, as (frames, speakers) in sorted speaker order.

    A turn covers the spectra from round(start / hop) up to round(end / hop). A frame takes the label of the
    spectrum in the middle of its stack.
    """
    speakers = by_speaker(turns)
    middle = (config.context[1] - config.context[0]) // 2
    spectrum = np.arange(first, first + count) * config.subsampling + middle
    labels = np.zeros((count, len(speakers)), np.float32)
    for column, spans in enumerate(speakers.values()):
        for start, end in np.searchsorted(spectrum, np.rint(np.array(spans) * (config.sample_rate / config.hop))):
            labels[start:end, column] = 1
    return labels
