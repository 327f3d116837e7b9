"""Attentive pooling: each frame is averaged with the frames around it that seem to hold the same speaker."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.networks.conv import sliding, with_past

_BLOCK = 10  # frames whose weights are applied in one product
_KEY = 64


def unit(vectors: Tensor) -> Tensor:
    """Length normalisation along the last axis. In a graph, this is twice as fast as `functional.normalize`."""
    return vectors * torch.linalg.vector_norm(vectors, dim=-1, keepdim=True).clamp(min=1e-12).reciprocal()


class SpeakerPooling(nn.Module):
    """Gives every frame a weight for each of ``past`` frames before it, itself, and ``future`` frames after it."""

    def __init__(self, width: int, past: int, future: int) -> None:
        super().__init__()
        self.past, self.future = past, future
        self.key = nn.Linear(width, _KEY)
        self.worth = nn.Linear(width, 1)
        self.sharpness = nn.Parameter(torch.tensor(1.0))
        self.lag_bias = nn.Parameter(torch.zeros(past + 1 + future))

    def _windows(self, joined: Tensor) -> Tensor:
        """(batch, blocks, window, size) from frames that are led by their past."""
        padded = functional.pad(joined, (0, 0, 0, self.future + -(joined.shape[1] - self.past) % _BLOCK))
        return sliding(padded, self.past + _BLOCK + self.future, _BLOCK)

    def lags(self) -> Tensor:
        return torch.arange(len(self.lag_bias), device=self.lag_bias.device) - self.past

    def neighbours(self, joined: Tensor) -> Tensor:
        """(batch, frames, lags, size) from frames that are led by their past."""
        return sliding(functional.pad(joined, (0, 0, 0, self.future)), len(self.lag_bias))

    def products(self, frames: Tensor, joined: Tensor) -> Tensor:
        """(batch, frames, lags): each of ``frames`` times its neighbours in ``joined``, which is led by its past."""
        length = frames.shape[1]
        queries = functional.pad(frames, (0, 0, 0, -length % _BLOCK)).unflatten(1, (-1, _BLOCK))
        blocks = (queries @ self._windows(joined).mT).float()
        # Row r of a block needs columns r to r + lags: reading the rows one column longer shears them into place.
        sheared = functional.pad(blocks.flatten(2), (0, _BLOCK)).unflatten(2, (_BLOCK, -1))[..., : len(self.lag_bias)]
        return sheared.flatten(1, 2)[:, :length]

    def forward(self, frames: Tensor, mask: Tensor | None, chunk: int, past: Tensor | None) -> tuple[Tensor, Tensor]:
        """Weights (batch, frames, lags), which are 0 beyond the end of a frame's chunk, and the state."""
        keys, worth = unit(self.key(frames).float()), self.worth(frames).float().sigmoid()
        worth = worth if mask is None else worth * mask[..., None]
        joined, past = with_past(torch.cat([keys, worth], dim=-1), past, self.past)
        similarity = 8 * self.sharpness * (self.products(keys, joined[..., :-1]) - 0.6) + 3 * self.lag_bias
        worths, place = self.neighbours(joined[..., -1:])[..., 0], torch.arange(frames.shape[1], device=frames.device)
        return similarity.sigmoid() * worths * (place[:, None] % chunk + self.lags() < chunk), past

    def average(self, weights: Tensor, values: Tensor, past: Tensor | None) -> tuple[Tensor, Tensor]:
        """Each frame's weighted mean of ``values`` (batch, frames, size), and the state."""
        joined, past = with_past(values, past, self.past)
        return self.mean(weights, joined), past

    def mean(self, weights: Tensor, joined: Tensor) -> Tensor:
        """The same of values that are led by their past. ``weights`` may be several sets, on a first axis."""
        length = weights.shape[-2]
        shares = weights / (weights.sum(dim=-1, keepdim=True) + 1e-6)
        rows = functional.pad(shares, (0, _BLOCK, 0, -length % _BLOCK)).unflatten(-2, (-1, _BLOCK))
        banded = rows.flatten(-2)[..., :-_BLOCK].unflatten(-1, (_BLOCK, -1))  # the shear, undone
        return (banded @ self._windows(joined)).flatten(-3, -2)[..., :length, :]
