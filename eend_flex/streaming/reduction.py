"""Running a strategy on a buffer, with the extras that it asks for."""

from collections.abc import Callable
from functools import partial, update_wrapper

import numpy as np

from eend_flex.features.frames import Moments
from eend_flex.streaming.buffer import Buffer
from eend_flex.streaming.runnable import Runnable
from eend_flex.streaming.selection import Strategy, extras_of, get_strategy


def strategy_for(name: str, buffer: Buffer, runner: Runnable, moments: Moments) -> Strategy:
    """For this buffer alone. Nothing is computed unless the buffer overflows."""
    strategy = get_strategy(name)
    if not (wanted := extras_of(strategy)):
        return strategy
    makers: dict[str, Callable[[], np.ndarray]] = {
        "times": lambda: buffer.positions * runner.features.frame_seconds,
        "embeddings": partial(runner.embeddings, buffer.frames, moments),
    }

    def with_extras(posteriors: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
        return strategy(posteriors, size, rng, **{extra: np.array(makers[extra]()) for extra in wanted})

    return update_wrapper(with_extras, strategy)
