"""Training voices made as unsteady as a stranger's.

The voice branch holds the people whom it has heard closer together than any others. Attractors that learn from
those alone take a new person's ordinary variation for a second speaker.
"""

import torch
from torch import Tensor
from torch.nn import functional

from eend_flex.networks.voices import Described


def spread_out(described: Described, labels: Tensor, amounts: Tensor) -> Described:
    """The voice branch's frames, each 1 + ``amounts`` (inputs,) times as far from the nearest speaker's centre.

    The nearest and not the true one, since a frame would otherwise carry its label.
    """
    voices, alone = described.voices[:, :, 0], labels * (labels.sum(dim=2, keepdim=True) == 1)
    centres = alone.mT @ voices / alone.sum(dim=1).clamp(min=1)[..., None]
    nearest = (voices @ functional.normalize(centres, dim=2).mT).argmax(dim=2)
    offsets = voices - centres.gather(1, nearest[..., None].expand_as(voices))
    moved = functional.normalize(voices + amounts[:, None, None] * offsets, dim=2)
    return described._replace(voices=torch.cat([moved[:, :, None], described.voices[:, :, 1:]], dim=2))
