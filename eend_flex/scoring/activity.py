"""Who speaks in which stretches of a recording, kept as runs, so that the cost follows the number of turns."""

from typing import NamedTuple

import numpy as np

from eend_flex.hungarian import hungarian, sparse_hungarian

_MOST_DENSE = 10_000  # pairs of speakers; above this, only those who meet are looked at


class Activity(NamedTuple):
    """Run i is ``owner[i]``'s, from stretch ``first[i]`` to before ``last[i]``. An owner's runs do not overlap."""

    owner: np.ndarray
    first: np.ndarray
    last: np.ndarray
    owners: int
    length: int  # of the recording, in stretches

    @classmethod
    def of(cls, speakers: list[np.ndarray], edges: np.ndarray) -> "Activity":
        """From each speaker's spans, whose times are among the ``edges`` of the stretches."""
        owner = np.repeat(np.arange(len(speakers)), [len(spans) for spans in speakers])
        shift = owner * len(edges)  # so that one running maximum serves all
        first, last = np.searchsorted(edges, np.concatenate([np.zeros((0, 2)), *speakers])).T + shift
        order = np.argsort(first, kind="stable")
        last = np.maximum.accumulate(last[order])
        first = np.maximum(first[order], np.r_[0, last][:-1])
        kept = first < last
        return cls(owner[kept], (first - shift)[kept], (last - shift)[kept], len(speakers), len(edges) - 1)

    def depth(self) -> np.ndarray:
        """How many speak in each stretch."""
        starts, ends = (np.bincount(places, minlength=self.length + 1) for places in (self.first, self.last))
        return np.cumsum(starts - ends)[:-1]

    def totals(self, weights: np.ndarray) -> np.ndarray:
        """For each owner, the sum of their stretches' weights."""
        running = np.r_[0, np.cumsum(weights)]
        return np.bincount(self.owner, running[self.last] - running[self.first], self.owners)

    def only(self, owners: np.ndarray) -> "Activity":
        """Those of a mask, numbered anew."""
        kept, numbers = owners[self.owner], np.cumsum(owners) - 1
        return Activity(numbers[self.owner[kept]], self.first[kept], self.last[kept], int(owners.sum()), self.length)

    def heard_in(self, stretches: np.ndarray) -> "Activity":
        return self.only(self.totals(stretches) > 0)


def _starting_within(outer: Activity, inner: Activity, strictly: bool) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of runs in which the inner one starts during the outer one."""
    order = np.argsort(inner.first)
    low, high = np.searchsorted(inner.first[order], [outer.first + strictly, outer.last])
    runs = np.repeat(np.arange(len(low)), high - low)
    return runs, order[np.arange(len(runs)) - (np.cumsum(high - low) - high)[runs]]


class Meetings(NamedTuple):
    """The pairs of a reference speaker and a system's who ever speak at once. They own the ``stretches``."""

    rows: np.ndarray
    columns: np.ndarray
    stretches: Activity
    shape: tuple[int, int]

    @classmethod
    def of(cls, truth: Activity, guess: Activity) -> "Meetings":
        a, b = np.hstack([_starting_within(truth, guess, False), _starting_within(guess, truth, True)[::-1]])
        pairs, owner = np.unique(truth.owner[a] * guess.owners + guess.owner[b], return_inverse=True)
        first, last = np.maximum(truth.first[a], guess.first[b]), np.minimum(truth.last[a], guess.last[b])
        rows, columns = np.divmod(pairs, max(guess.owners, 1))
        return cls(rows, columns, Activity(owner, first, last, len(pairs), truth.length), (truth.owners, guess.owners))

    def totals(self, weights: np.ndarray) -> np.ndarray:
        return self.stretches.totals(weights)

    def best(self, gains: np.ndarray) -> np.ndarray:
        """A mask of the pairs in the one-to-one pairing with the largest total."""
        height, width = self.shape
        if height * width <= _MOST_DENSE:
            table = np.zeros(self.shape)
            table[self.rows, self.columns] = gains
            rows, columns = hungarian(table)
            partner = np.full(height, -1)
            partner[rows] = columns
        else:
            by_row: list[dict[int, float]] = [{} for _ in range(height)]
            for row, column, gain in zip(self.rows.tolist(), self.columns.tolist(), gains.tolist(), strict=True):
                by_row[row][column] = gain
            partner = np.array(sparse_hungarian(by_row))
        return partner[self.rows] == self.columns
