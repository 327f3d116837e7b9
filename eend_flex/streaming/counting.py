"""How many speakers a network's answer holds, and who gets the speech of those beyond a limit."""

from collections.abc import Mapping

import numpy as np

from eend_flex.networks.config import ModelConfig
from eend_flex.streaming.decoding import Decoding


def speaker_count(existence: np.ndarray, decoding: Decoding, known: int) -> int:
    """The attractors before the first that is too doubtful. The first ``known`` need only ``known_threshold``."""
    thresholds = np.full(len(existence), decoding.existence_threshold, existence.dtype)
    thresholds[:known] = min(decoding.known_threshold or 1, decoding.existence_threshold)
    return int((existence >= thresholds).cumprod().sum())


def kept_count(existence: np.ndarray, decoding: Decoding, known: int | None) -> int:
    """How many of a voice network's attractors share the speech. ``known`` is none for a whole recording."""
    limit = decoding.num_speakers or decoding.max_speakers
    if decoding.num_speakers and known is None:
        return limit
    # Live, some of a known number of people may not have spoken yet.
    return min(limit, speaker_count(existence, decoding, decoding.num_speakers or known or 0))


def crowd_notice(speakers: int, config: ModelConfig, decoding: Decoding) -> str | None:
    """What to tell a user whose recording has this many labels, unless they set the limit themselves."""
    trained = config.trained_speakers
    if not trained or speakers < trained or (decoding.num_speakers or decoding.max_speakers) <= trained:
        return None
    return f"reached {trained} speakers, the most that this model was trained for; any more may share a label"


def sides_notice(channels: Mapping[str, int]) -> str:
    numbers = ", ".join(map(str, sorted(set(channels.values()))))
    return f"the channels {numbers} hold different talk, and are diarized apart; --mix would mix them"


def folded(logits: np.ndarray, limit: int) -> np.ndarray:
    """Logits (frames, speakers) of the ``limit`` who speak most. The others' speech goes to the likeliest of them."""
    if logits.shape[1] <= limit:
        return logits
    order = np.argsort(-(logits > 0).sum(axis=0), kind="stable")
    kept, dropped = logits[:, np.sort(order[:limit])], logits[:, order[limit:]].max(axis=1)
    likeliest = np.arange(len(kept)), kept.argmax(axis=1)
    kept[likeliest] = np.maximum(kept[likeliest], dropped)
    return kept
