"""A second look at which neighbours hold a frame's speaker, now that their voices are known.

The timing branch decides that before any voice is described, and often misses a change between like voices. The first
seconds of a turn are then averaged with the end of the one before, and a newcomer sounds like somebody known.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.networks.conv import with_past
from eend_flex.networks.pooling import SpeakerPooling
from eend_flex.networks.stored_frames import VOICE_SIZE

CUES = 22  # numbers for a frame and one neighbour

_SPANS = ((-1, 1), (-4, 4), (0, 9), (-9, 0), (-1000, 1000))  # lags of the fine, near, ahead, behind and wide voice
_BLOCKS = 3
_OWN = 1e-3  # a frame keeps this weight for itself, so that silence has a voice too


class FirstLook(NamedTuple):
    """What the front end knows before it pools the voices."""

    weights: Tensor  # (batch, frames, lags), from the timing branch
    timing: Tensor
    activity: Tensor
    measures: Tensor  # from `sound.measured`


def cues_of(
    pooling: SpeakerPooling, look: FirstLook, voices_by: Callable[[Tensor], Tensor], past: Tensor | None
) -> tuple[Tensor, Tensor]:
    """What `parted_cues` takes apart, and the state. ``voices_by`` gives a voice for each of several sets of weights.

    A neighbour that the frame may not see yet has only zeros, and the last cue of every other is 1.
    """
    weights, lags = look.weights, pooling.lags()
    spans = torch.stack([(lags >= first) & (lags <= last) for first, last in _SPANS])
    reaches = (weights + _OWN * (lags == 0)) * spans[:, None, None]
    fine, near, ahead, behind, wide = functional.normalize(voices_by(reaches), dim=-1).unbind()
    level, peak, brightness = look.measures.unbind(dim=2)
    amounts = reaches.sum(dim=3).log1p()
    plain = torch.stack([*look.activity.sigmoid().unbind(dim=2), level - peak, peak, amounts[3]], dim=2)
    timing = functional.normalize(look.timing, dim=-1)
    parts = [fine, near, behind, timing, plain]
    joined, past = with_past(torch.cat(parts, dim=2), past, pooling.past)
    fines, nears, behinds, timings, plains = joined.split([part.shape[2] for part in parts], dim=2)

    pairs = [(fine, fines), (near, fines), (wide, fines), (ahead, fines), (near, nears), (near, behinds)]
    pairs += [(ahead, behinds), (wide, behinds), (timing, timings)]
    cosines = torch.stack([pooling.products(*pair) for pair in pairs], dim=3)
    theirs = pooling.neighbours(plains)
    own = torch.stack([*plain[..., :2].unbind(dim=2), amounts[1], amounts[2], (brightness / 3).clamp(-2, 1)], dim=2)
    each = [4 * cosines - 2, theirs[..., :3].clamp(min=-2), (theirs[..., 3:4] - peak[..., None, None]).clamp(-2, 2)]
    each += [theirs[..., 4:] - 1, 2 * weights[..., None], (weights[..., None] + 0.01).log() / 2 + 1]
    seen = (weights[..., None] > 0).float()
    cues = torch.cat([*each, own[:, :, None].expand(-1, -1, len(lags), -1), seen], dim=3) * seen
    return torch.cat([cues.flatten(2), fine], dim=2), past


def parted_cues(compared: Tensor) -> tuple[Tensor, Tensor]:
    """The cues (batch, frames, lags, CUES), and the voice of each frame with hardly any averaging."""
    return compared[..., :-VOICE_SIZE].unflatten(2, (-1, CUES)), compared[..., -VOICE_SIZE:]


def weights_of(logits: Tensor, cues: Tensor, pooling: SpeakerPooling) -> Tensor:
    return (logits.sigmoid() + _OWN * (pooling.lags() == 0)) * cues[..., -1]


class _Mixer(nn.Module):
    """Mixes along the lags, since a turn is unbroken, and then within each."""

    def __init__(self, lags: int, width: int) -> None:
        super().__init__()
        self.along = nn.Sequential(nn.Linear(lags, lags), nn.ReLU(), nn.Linear(lags, lags))
        self.within = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, width))

    def forward(self, hidden: Tensor) -> Tensor:
        hidden = hidden + self.along(hidden.mT).mT
        return hidden + self.within(hidden)


class Repooling(nn.Module):
    """From the cues to the logit of each neighbour's weight."""

    def __init__(self, lags: int, width: int) -> None:
        super().__init__()
        self.first = nn.Sequential(nn.Linear(CUES, width), nn.ReLU(), nn.Linear(width, width))
        self.lag = nn.Parameter(torch.zeros(lags, width))
        self.blocks = nn.Sequential(*(_Mixer(lags, width) for _ in range(_BLOCKS)))
        self.last = nn.Linear(width, 1)

    def forward(self, cues: Tensor) -> Tensor:
        return self.last(self.blocks(self.first(cues) + self.lag))[..., 0]
