"""Agglomerative hierarchical clustering (AHC) with average linkage. Its most distinct branches are candidates."""

import numpy as np
import torch
from scipy.cluster.hierarchy import linkage
from torch import Tensor

FULL_FRAMES = 30  # a branch shorter than this must be further from its sibling to be a candidate

_EQUAL = 1e-5  # a distance


def distances_of(affinity: Tensor) -> Tensor:
    """Between the samples of one input. Equal samples, which a short input has, pair off in an order of their own.

    Rounding would otherwise decide their part of the tree, and differently on each machine.
    """
    distances, places = 1 - torch.maximum(affinity, affinity.T), torch.arange(affinity.shape[0])
    order = (places[:, None] ^ places) + (places[:, None] + places) / (4 * affinity.shape[0])
    return torch.where(distances < _EQUAL, 1e-12 * order, distances)


def _candidates(distances: np.ndarray, frames: float, count: int) -> np.ndarray:
    samples = len(distances)
    merges = linkage(distances[np.triu_indices(samples, 1)].astype(np.float64), "average")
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


def ahc_candidates(affinity: Tensor, frames: Tensor, count: int) -> Tensor:
    """The whole tree and its most distinct branches, largest first, as (2, batch, count, samples): members, siblings.

    ``affinity`` (batch, samples, samples) is between samples that stand for ``frames`` (batch) frames in all. A branch
    is a merge's smaller side.
    """
    rows = zip(affinity.detach().cpu(), frames.tolist(), strict=True)
    found = np.stack([_candidates(distances_of(matrix).numpy(), amount, count) for matrix, amount in rows], axis=1)
    return torch.from_numpy(found).to(affinity)


def innermost(members: Tensor) -> Tensor:
    """Leave each sample only in the last, and so smallest, of the clusters (batch, clusters, samples) that hold it."""
    return members * (members.flip(1).cumsum(dim=1).flip(1) == 1)
