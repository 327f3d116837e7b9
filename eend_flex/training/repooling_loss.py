"""The loss of the phase ``repooling``: a frame's pooled voice must be its speaker's, and unlike anybody else's."""

import torch
from torch import Tensor
from torch.nn import functional

from eend_flex.networks.base import frame_mask
from eend_flex.networks.proposals import picked
from eend_flex.networks.repooling import parted_cues, weights_of
from eend_flex.networks.voices import VoiceFrontEnd
from eend_flex.training.batches import Batch

_FRAMES = 48  # of each mixture in one update; more of the same mixture teach little
_OWN, _RIVAL, _PAIRS = 0.2, 3.0, 0.05  # the weights of the three terms
_MARGIN, _STEEPNESS = 0.3, 15
_OVERLAP_WEIGHT = 0.3


def repooling_loss(front_end: VoiceFrontEnd, inputs: Tensor, batch: Batch) -> Tensor:
    """``inputs`` are unbroken stretches of `VoiceFrontEnd.compared`. The sum over their frames, from a sample."""
    assert front_end.repooling
    pooling, labels, some = front_end.pooling, functional.pad(batch.labels, (0, 1)), batch.order[:, :_FRAMES]
    cues, voices = parted_cues(inputs)

    def around(values: Tensor) -> Tensor:
        return picked(pooling.neighbours(functional.pad(values, (0, 0, pooling.past, 0))), some)

    cues, theirs = picked(cues, some), picked(labels, some)
    logits = front_end.repooling(cues)
    pooled = functional.normalize((weights_of(logits, cues, pooling)[:, :, None] @ around(voices))[:, :, 0], dim=2)
    centres = functional.normalize((labels * (labels.sum(dim=2, keepdim=True) == 1)).mT @ voices, dim=2)
    unheard, speaking = ~centres.any(dim=2)[:, None], theirs.sum(dim=2)
    own = (pooled * functional.normalize(theirs @ centres, dim=2)).sum(dim=2)
    rival = (pooled @ centres.mT).masked_fill((theirs > 0) | unheard, -9).amax(dim=2)
    near = functional.softplus(rival - own + _MARGIN, beta=_STEEPNESS)
    losses = torch.where(speaking == 1, _OWN * (1 - own) + _RIVAL * near, _OVERLAP_WEIGHT * _OWN * (1 - own))

    same = (around(labels) == theirs[:, :, None]).all(dim=3).float()
    pairs = functional.binary_cross_entropy_with_logits(logits, same, cues[..., -1], reduction="none").mean(dim=2)
    drawn = frame_mask(batch.lengths, some.shape[1])
    counted = drawn & (speaking > 0) & ~((theirs > 0) & unheard).any(dim=2)
    return (((losses + _PAIRS * pairs) * counted).sum(dim=1) * batch.lengths / drawn.sum(dim=1)).sum()
