"""Matching a network's speakers to those in the buffer. Posteriors are (frames, speakers)."""

import numpy as np

from eend_flex.assignment import best_pairs


def zero_padded(posteriors: np.ndarray, speakers: int) -> np.ndarray:
    """Add silent speakers up to ``speakers``."""
    padded = np.zeros((len(posteriors), speakers), np.float32)
    padded[:, : posteriors.shape[1]] = posteriors
    return padded


def best_order(stored: np.ndarray, fresh: np.ndarray) -> np.ndarray:
    """The column order of ``fresh`` that correlates best with ``stored``.

    The paper's correlation subtracts each whole matrix's mean, which no order changes. What is left is a sum of
    inner products between pairs of columns, so one assignment solve equals the search over all orders.
    """
    rows, columns = best_pairs(stored.T.astype(np.float64) @ fresh)
    return columns[np.argsort(rows)]
