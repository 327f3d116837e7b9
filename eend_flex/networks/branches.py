"""Groups of like frames, from average-linkage clustering. They are candidates for speakers; nothing here is learnt."""

import numpy as np
from scipy.cluster.hierarchy import linkage

FULL_FRAMES = 30  # a branch shorter than this must be further from its sibling to be proposed


def branches(cosines: np.ndarray, frames: float, count: int) -> np.ndarray:
    """The whole tree and its most distinct branches, largest first, as (2, count, samples): members and siblings.

    ``cosines`` is between samples that stand for ``frames`` frames in all. A branch is a merge's smaller side.
    """
    samples = len(cosines)
    merges = linkage((1 - cosines[np.triu_indices(samples, 1)].astype(np.float64)).clip(min=0), "average")
    sides, members = merges[:, :2].astype(int), np.eye(2 * samples - 1, samples, dtype=bool)
    for node, (left, right) in enumerate(sides.tolist(), samples):
        np.logical_or(members[left], members[right], out=members[node])
    sizes = np.concatenate([np.ones(samples), merges[:, 3]])
    sides = np.take_along_axis(sides, sizes[sides].argsort(axis=1, kind="stable"), axis=1)
    smaller = sizes[sides[:, 0]]
    distinct = merges[:, 2] * np.minimum(smaller * frames / samples / FULL_FRAMES, 1) ** 0.25
    chosen = np.argsort(-distinct, kind="stable")[: count - 1]
    chosen = chosen[np.argsort(-smaller[chosen], kind="stable")]
    whole = np.stack([members[-1], ~members[-1]])[:, None]
    return np.concatenate([whole, members[sides[chosen].T]], axis=1)
