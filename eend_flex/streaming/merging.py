"""Joining the speakers into which a network has split one voice: centroid-linkage clustering of their embeddings."""

import numpy as np

from eend_flex.networks.config import NetworkConfig
from eend_flex.networks.stored_frames import voices_of


def merged(
    config: NetworkConfig, frames: np.ndarray, posteriors: np.ndarray, similarity: float = -1, count: int = 1
) -> np.ndarray:
    """The posteriors with the likest speakers joined, while they have this ``similarity`` and are over ``count``."""
    if (voices := voices_of(config, frames)) is None:
        return posteriors
    while posteriors.shape[1] > count:
        leading = (posteriors > 0.5) & (posteriors == posteriors.max(axis=1, keepdims=True))
        centroids = leading.T @ voices
        centroids /= np.maximum(np.linalg.norm(centroids, axis=1, keepdims=True), 1e-9)
        firsts, seconds = np.triu_indices(len(centroids), 1)
        similarities = (centroids[firsts] * centroids[seconds]).sum(axis=1)
        if similarities.max() < similarity:
            break
        kept, dropped = firsts[similarities.argmax()], seconds[similarities.argmax()]
        joined = (posteriors[:, kept] + posteriors[:, dropped]).clip(max=1)
        posteriors = np.delete(posteriors, dropped, axis=1)
        posteriors[:, kept] = joined
    return posteriors
