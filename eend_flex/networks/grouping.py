"""An encoder layer that tells every frame which group of similar frames it is near.

Self-attention learns to cluster voices, and the attractors to count them, only after very long training. This
layer gives both a head start. It finds the densest groups greedily, and adds to each frame its similarity to each
group with that group's size. The blocks and the attractors that follow still decide who the speakers are.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.networks.base import frame_mask

_CANDIDATES = 96  # evenly spaced frames that may seed a group
_TYPICAL_FRAMES = 200  # sizes in longer inputs are scaled down to this, so that they look like those in training
_MARGIN = 0.1  # a centre is closer to its members than a seed is
_FEATURES = 7


class Grouping(nn.Module):
    def __init__(self, width: int, groups: int) -> None:
        super().__init__()
        self._groups = groups
        self.salience = nn.Linear(width, 1)
        self.sharpness = nn.Parameter(torch.tensor(1.0))
        self.threshold = nn.Parameter(torch.tensor(0.6))
        self.output = nn.Linear(_FEATURES * groups, width)

    def _belonging(self, cosine: Tensor) -> Tensor:
        return torch.sigmoid(10 * self.sharpness * (cosine - self.threshold))

    @torch.no_grad()
    def _seeds(self, unit: Tensor, weight: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        """Each group's seed frame, and the share of every frame that the groups before it left unexplained."""
        rows = torch.arange(len(unit), device=unit.device)[:, None]
        candidates = torch.arange(_CANDIDATES, device=unit.device) * lengths[:, None] // _CANDIDATES
        near = self._belonging(unit[rows, candidates] @ unit.mT)
        left, seeds, lefts = torch.ones_like(weight), [], []
        for _ in range(self._groups):
            free = weight * left
            best = ((free @ near.mT) * free.gather(2, candidates[:, None])).argmax(dim=2)
            centre = functional.normalize((near[rows, best] * free) @ unit, dim=-1)
            seeds.append(candidates.gather(1, best))
            lefts.append(left)
            left = left * (1 - self._belonging(centre @ unit.mT - _MARGIN))
        return torch.cat(seeds, dim=1), torch.cat(lefts, dim=1)

    def forward(self, frames: Tensor, lengths: Tensor | None) -> Tensor:
        batch, length, width = frames.shape
        if lengths is None:
            lengths = torch.full((batch,), length, device=frames.device)
        with torch.autocast(frames.device.type, enabled=False):
            frames = frames.float()
            unit, real = functional.normalize(frames, dim=-1), frame_mask(lengths, length)[:, None]
            weight = self.salience(functional.layer_norm(frames, (width,))).sigmoid().mT * real
            seeds, left = self._seeds(unit, weight, lengths)

            # The same again for all groups at once, as (batch, groups, frames), this time with gradients.
            seed_frames = unit.gather(1, seeds[..., None].expand(-1, -1, width))
            centres = functional.normalize((self._belonging(seed_frames @ unit.mT) * weight * left) @ unit, dim=-1)
            cosine = centres @ unit.mT
            belonging = self._belonging(cosine - _MARGIN)
            claimed = belonging * weight * left
            scale = (_TYPICAL_FRAMES / lengths).clamp(max=1)[:, None, None]
            size, reach = (values.sum(dim=2, keepdim=True) * scale for values in (claimed, belonging * real))
            similarity_to_earlier = (centres @ centres.mT).tril(-1).amax(dim=2, keepdim=True)
            competition = (10 * cosine + torch.log(size + 0.1)).softmax(dim=1)
            features = (
                cosine,
                belonging,
                2 * claimed,
                competition,
                size.log1p() / 4,
                size / (reach + 1),
                similarity_to_earlier,
            )
            stacked = torch.cat([feature.expand_as(cosine) for feature in features], dim=1).mT
            return frames / 2 + 4 * self.output(stacked)
