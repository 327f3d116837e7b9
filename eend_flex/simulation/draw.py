"""Random draws that a stored plan can rely on, and Kaldi's list shuffle.

Python promises that ``Random.random`` gives the same numbers in every version. NumPy's generators and Python's
other methods make no such promise, so every draw is derived here from that one method.
"""

import math
import random
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import TypeVar

T = TypeVar("T")


class Draw:
    def __init__(self, *seed: object) -> None:
        self._next = random.Random("/".join(map(str, seed))).random

    def uniform(self, low: float, high: float) -> float:
        return low + (high - low) * self._next()

    def chance(self, probability: float) -> bool:
        return self._next() < probability

    def below(self, count: int) -> int:
        return int(self._next() * count)

    def choice(self, items: Sequence[T]) -> T:
        return items[self.below(len(items))]

    def weighted(self, weights: Sequence[float]) -> int:
        point = self._next() * sum(weights)
        return next((index for index, total in enumerate(accumulate(weights)) if point < total), len(weights) - 1)

    def distinct(self, items: Sequence[T], count: int) -> list[T]:
        chosen: list[int] = []
        while len(chosen) < count:
            if (index := self.below(len(items))) not in chosen:
                chosen.append(index)
        return [items[index] for index in chosen]

    def exponential(self, mean: float) -> float:
        return -mean * math.log(1 - self._next())

    def normal(self, deviation: float) -> float:
        return deviation * math.sqrt(self.exponential(2)) * math.cos(2 * math.pi * self._next())


def kaldi_shuffle(names: Iterable[str], seed: int) -> list[str]:
    """Sort the names, then order them by draws from Perl's 48-bit generator, compared as text."""
    state = seed * 65536 + 0x330E
    keyed = []
    for name in sorted(names):
        state = (0x5DEECE66D * state + 11) % 2**48
        keyed.append((f"{state / 2**48:.15g}", name))
    return [name for _, name in sorted(keyed)]
