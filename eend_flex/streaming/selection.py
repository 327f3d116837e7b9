"""Selection strategies (the paper's §3.2): which frames stay when the buffer overflows.

A strategy gets the posteriors (frames, speakers) of the buffer and the new chunk in time order, the number of
frames to keep, and a seeded generator. It returns the indices of the frames to keep. By naming them as further
parameters, it can ask for the frames' ``times`` in seconds, and their ``embeddings`` (frames, size).
"""

import inspect
from collections.abc import Callable
from functools import cache

import numpy as np

from eend_flex.errors import InputError

Strategy = Callable[..., np.ndarray]

STRATEGIES: dict[str, Strategy] = {}
_WEIGHT_FLOOR = 1e-6
_QUOTA_SHARES = 16  # a larger share would also preserve speakers who were found by mistake


def register_strategy(name: str) -> Callable[[Strategy], Strategy]:
    """A decorator that makes a function available as the strategy ``name``."""

    def register(strategy: Strategy) -> Strategy:
        STRATEGIES[name] = strategy
        return strategy

    return register


def get_strategy(name: str) -> Strategy:
    if name not in STRATEGIES:
        own = ". Only --strategy and --strategies load one of your own" * (":" in name)
        raise InputError(f"unknown strategy '{name}'; choose from {', '.join(STRATEGIES)}{own}")
    return STRATEGIES[name]


@cache
def extras_of(strategy: Strategy) -> tuple[str, ...]:
    return tuple(name for name in ("times", "embeddings") if name in inspect.signature(strategy).parameters)


def kl_divergence(posteriors: np.ndarray) -> np.ndarray:
    """Each frame's divergence from equally active speakers. It is 0 with under two speakers, and on all-zero frames."""
    shares = posteriors / np.maximum(posteriors.sum(axis=1, keepdims=True, dtype=np.float64), 1e-300)
    return (shares * np.log(np.maximum(shares * posteriors.shape[1], 1e-300))).sum(axis=1).clip(min=0)


def _margin(posteriors: np.ndarray) -> np.ndarray:
    """The lead of the most active speaker over the next: with two speakers, their absolute difference."""
    ranked = np.sort(np.pad(posteriors, ((0, 0), (2, 0))), axis=1)
    return ranked[:, -1] - ranked[:, -2]


def _highest(scores: np.ndarray, size: int) -> np.ndarray:
    """Ties go to the newer frame."""
    return np.argsort(scores, kind="stable")[len(scores) - size :]


def _race(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Scores whose highest k are a weighted sample of k without replacement."""
    return np.maximum(weights, _WEIGHT_FLOOR) / rng.exponential(size=len(weights))


@register_strategy("uniform")
def uniform(posteriors: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    return rng.choice(len(posteriors), size, replace=False)


@register_strategy("fifo")
def fifo(posteriors: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    return np.arange(len(posteriors) - size, len(posteriors))


@register_strategy("kld")
def kld(posteriors: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    return _highest(kl_divergence(posteriors), size)


@register_strategy("weighted-kld")
def weighted_kld(posteriors: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    return _highest(_race(kl_divergence(posteriors), rng), size)


@register_strategy("abs-diff")
def abs_diff(posteriors: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """The original two-speaker buffer's deterministic selection."""
    return _highest(_margin(posteriors), size)


@register_strategy("weighted-abs-diff")
def weighted_abs_diff(posteriors: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """The original two-speaker buffer's weighted sampling."""
    return _highest(_race(_margin(posteriors), rng), size)


@register_strategy("quota")
def quota(posteriors: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Weighted KLD, except that every speaker is sure of a share of clean frames.

    The share does not shrink while they are silent, so they are still known when they return.
    """
    scores, clean = _race(kl_divergence(posteriors), rng), _margin(posteriors) > 0.5
    share = max(1, size // max(_QUOTA_SHARES, 2 * posteriors.shape[1]))
    for speaker in range(posteriors.shape[1]):
        own = np.flatnonzero(clean & (posteriors[:, speaker] == posteriors.max(axis=1)))
        scores[own[np.argsort(-scores[own])[:share]]] = np.inf
    return _highest(scores, size)
