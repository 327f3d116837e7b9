"""How many speakers a network's answer holds, and who gets the speech of those beyond a limit."""

import numpy as np

from eend_flex.networks.config import Decoding


def speaker_count(existence: np.ndarray, decoding: Decoding, known: int) -> int:
    """The attractors before the first that is too doubtful. The first ``known`` need only ``known_threshold``."""
    thresholds = np.full(len(existence), decoding.existence_threshold, existence.dtype)
    thresholds[:known] = min(decoding.known_threshold or 1, decoding.existence_threshold)
    return int((existence >= thresholds).cumprod().sum())


def folded(logits: np.ndarray, limit: int) -> np.ndarray:
    """Logits (frames, speakers) of the ``limit`` who speak most. The others' speech goes to the likeliest of them."""
    if logits.shape[1] <= limit:
        return logits
    order = np.argsort(-(logits > 0).sum(axis=0), kind="stable")
    kept, dropped = logits[:, np.sort(order[:limit])], logits[:, order[limit:]].max(axis=1)
    likeliest = np.arange(len(kept)), kept.argmax(axis=1)
    kept[likeliest] = np.maximum(kept[likeliest], dropped)
    return kept
