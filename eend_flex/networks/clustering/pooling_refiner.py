"""The pooling refiner: a second look at which neighbours hold a frame's speaker, now that embeddings are at hand.

The segmentation branch often misses a change between like voices. The first seconds of a turn are then pooled with the
end of the one before, and a newcomer sounds like somebody known.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from eend_flex.networks.clustering.pooling import SpeakerPooling, unit
from eend_flex.networks.conv import with_past
from eend_flex.networks.traits import EMBEDDING_SIZE

PAIR_FEATURES = 22  # numbers for a frame and one neighbour
NEAR = 4  # frames on each side, for the embedding of the moment

_SPANS = ((-1, 1), (-NEAR, NEAR), (0, 9), (-9, 0), (-1000, 1000))  # lags: fine, near, ahead, behind and wide
_BLOCKS = 3
_OWN = 1e-3  # a frame keeps this weight for itself, so that silence has an embedding too


class Segmentation(NamedTuple):
    """What the front end knows before it pools."""

    weights: Tensor  # (batch, frames, lags)
    hidden: Tensor
    activity: Tensor
    levels: Tensor


def pair_features(
    pooling: SpeakerPooling, first: Segmentation, embed: Callable[[Tensor], Tensor], past: Tensor | None
) -> tuple[Tensor, Tensor]:
    """What `split_pair_features` takes apart, and the state. ``embed`` pools under several sets of weights.

    A neighbour that the frame may not see yet has only zeros, and the last feature of every other is 1.
    """
    weights, lags = first.weights, pooling.lags()
    spans = torch.stack([(lags >= start) & (lags <= end) for start, end in _SPANS])
    reaches = (weights + _OWN * (lags == 0)) * spans[:, None, None]
    fine, near, ahead, behind, wide = unit(embed(reaches)).unbind()
    level, peak, brightness = first.levels.unbind(dim=2)
    amounts = reaches.sum(dim=3).log1p()
    plain = torch.stack([*first.activity.sigmoid().unbind(dim=2), level - peak, peak, amounts[3]], dim=2)
    hidden = unit(first.hidden)
    parts = [fine, near, behind, hidden, plain]
    joined, past = with_past(torch.cat(parts, dim=2), past, pooling.past)
    fines, nears, behinds, hiddens, plains = joined.split([part.shape[2] for part in parts], dim=2)

    pairs = [(fine, fines), (near, fines), (wide, fines), (ahead, fines), (near, nears), (near, behinds)]
    pairs += [(ahead, behinds), (wide, behinds), (hidden, hiddens)]
    cosines = torch.stack([pooling.products(*pair) for pair in pairs], dim=3)
    theirs = pooling.neighbours(plains)
    own = torch.stack([*plain[..., :2].unbind(dim=2), amounts[1], amounts[2], (brightness / 3).clamp(-2, 1)], dim=2)
    each = [4 * cosines - 2, theirs[..., :3].clamp(min=-2), (theirs[..., 3:4] - peak[..., None, None]).clamp(-2, 2)]
    each += [theirs[..., 4:] - 1, 2 * weights[..., None], (weights[..., None] + 0.01).log() / 2 + 1]
    seen = (weights[..., None] > 0).float()
    features = torch.cat([*each, own[:, :, None].expand(-1, -1, len(lags), -1), seen], dim=3) * seen
    return torch.cat([features.flatten(2), fine], dim=2), past


def split_pair_features(joined: Tensor) -> tuple[Tensor, Tensor]:
    """The features (batch, frames, lags, PAIR_FEATURES), and each frame's embedding with hardly any pooling."""
    return joined[..., :-EMBEDDING_SIZE].unflatten(2, (-1, PAIR_FEATURES)), joined[..., -EMBEDDING_SIZE:]


def refined_weights(logits: Tensor, features: Tensor, pooling: SpeakerPooling) -> Tensor:
    return (logits.sigmoid() + _OWN * (pooling.lags() == 0)) * features[..., -1]


class _Mixer(nn.Module):
    """An MLP-Mixer block: along the lags, since a turn is unbroken, and then within each."""

    def __init__(self, lags: int, width: int) -> None:
        super().__init__()
        self.along = nn.Sequential(nn.Linear(lags, lags), nn.ReLU(), nn.Linear(lags, lags))
        self.within = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, width))

    def forward(self, hidden: Tensor) -> Tensor:
        hidden = hidden + self.along(hidden.mT).mT
        return hidden + self.within(hidden)


class PoolingRefiner(nn.Module):
    """From the pairs' features to the logit of each neighbour's weight (batch, frames, lags)."""

    def __init__(self, lags: int, width: int) -> None:
        super().__init__()
        self.first = nn.Sequential(nn.Linear(PAIR_FEATURES, width), nn.ReLU(), nn.Linear(width, width))
        self.lag = nn.Parameter(torch.zeros(lags, width))
        self.blocks = nn.Sequential(*(_Mixer(lags, width) for _ in range(_BLOCKS)))
        self.last = nn.Linear(width, 1)

    def forward(self, features: Tensor) -> Tensor:
        return self.last(self.blocks(self.first(features) + self.lag))[..., 0]
