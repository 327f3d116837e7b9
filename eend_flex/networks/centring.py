"""Taking from narrowband voices what they have in common. The missing band makes everybody sound a little alike."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.networks import campplus, sound
from eend_flex.networks.voices import Described

_FEW = 100  # frames of zeros join the mean: that of so few says more about their speakers than about the band


class Centring(nn.Module):
    """``mean`` has a row for each of `Described.voices`. Beside CAM++'s, the voice branch's stays zero."""

    mean: Tensor

    def __init__(self, share: float, with_campplus: bool) -> None:
        super().__init__()
        self._share, self._first = share, int(with_campplus)
        self.register_buffer("mean", torch.zeros(1 + 2 * with_campplus, campplus.SIZE))

    def measure(self, inputs: Iterable[Described]) -> None:
        total, frames = torch.zeros_like(self.mean), float(_FEW)
        for described in (one for one in inputs if one.sound.numel()):  # the attractors refuse the others
            speech = described.activity[..., 0].sigmoid()
            weights = speech * sound.compared(described.sound, speech)[1]
            total += (weights[..., None, None] * described.voices).sum(dim=(0, 1))
            frames += float(weights.sum())
        self.mean[self._first :] = total[self._first :] / frames

    def forward(self, voices: Tensor, narrow: Tensor) -> Tensor:
        """``narrow`` (batch, frames, 1) goes from 0 for wideband to 1 for telephone audio."""
        return functional.normalize(voices - narrow[..., None] * (self._share * self.mean), dim=-1)
