"""Sharing out each frame's speech among the attractors that were kept."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.networks import sound, tree
from eend_flex.networks.proposals import APART, TRAITS, WIDTH, Proposal, picked

_HIDDEN = 32
_BEFORE, _AFTER = 20, 9  # stored frames that count as a frame's neighbours
_REACHES = (2.0, 6.0, 25.0, -3.0)  # frames; the last looks ahead
_FORGOTTEN = 30  # reaches; smaller weights would be subnormal numbers, which are slow
_ABSENT = -1e4


class Shares(NamedTuple):
    """Logits. A frame's speech goes to one speaker, and each of the others may talk over them."""

    speech: Tensor  # (batch, frames, 1)
    leading: Tensor  # (batch, frames, speakers), like the rest
    joining: Tensor

    def posteriors(self, sharpness: float = 1) -> Tensor:
        leading = (sharpness * self.leading).softmax(dim=2)
        return self.speech.sigmoid() * (leading + (1 - leading) * self.joining.sigmoid())


def _neighbours(values: Tensor, position: Tensor, chunk: int | None) -> Tensor:
    """Decaying sums of ``values`` (batch, frames, speakers) over each frame's neighbours, one for each reach."""
    lags = _BEFORE + 1 + _AFTER
    others = functional.pad(position, (0, 0, _BEFORE, _AFTER)).unfold(1, lags, 1)
    ages = (position[..., None] - others) / (reaches := position.new_tensor(_REACHES)[:, None])
    kernels = (-ages.clamp(0, _FORGOTTEN)).exp() * ages.sign().relu() / reaches.abs()
    if chunk:
        kernels = kernels * (others // chunk <= position[..., None] // chunk)
    return functional.pad(values, (0, 0, _BEFORE, _AFTER)).unfold(1, lags, 1) @ kernels.mT


class Sharing(nn.Module):
    def __init__(self, views: int, cues: bool) -> None:
        super().__init__()
        self.pair = nn.Linear(2 * views + 5, _HIDDEN)
        self.frame = nn.Linear(TRAITS + 3 + sound.CUES * cues, _HIDDEN)
        self.speaker = nn.Linear(WIDTH + 2, _HIDDEN)
        self.first = nn.Sequential(nn.SiLU(), nn.Linear(_HIDDEN, _HIDDEN), nn.SiLU())
        self.first_score = nn.Linear(_HIDDEN, 1)
        self.context = nn.Linear(2 * len(_REACHES) + 2, _HIDDEN)
        self.second = nn.Sequential(nn.SiLU(), nn.Linear(_HIDDEN, _HIDDEN), nn.SiLU(), nn.Linear(_HIDDEN, 3))

    def forward(self, proposal: Proposal, kept: Tensor, present: Tensor, real: Tensor, chunk: int | None) -> Shares:
        """``kept`` (batch, speakers) lists groups in rising order; ``present`` and ``real`` are false on padding.

        With a ``chunk``, no frame's neighbours lie past the end of it.
        """
        described, views, absent = proposal.described, proposal.views, _ABSENT * ~present[:, None]
        clustered = proposal.shares.shape[1]

        def likeness_to(others: list[Tensor]) -> Tensor:
            """Of each frame to each of some vectors, which are given in every clustered view."""
            shares = proposal.shares[..., None, None].unbind(dim=1)
            terms = [view @ (share * some).mT for view, share, some in zip(views, shares, others, strict=False)]
            return sum(terms[1:], terms[0])

        # A speaker's centre comes from their branch of the tree, and then from all the frames that are nearest to it.
        members = tree.innermost(picked(proposal.members, kept) * present[..., None])
        with torch.no_grad():
            sampled = [picked(view, proposal.samples) for view in views[:clustered]]
            apart = ((described.position - picked(described.position, proposal.samples).mT).abs() > APART).float()
            pairs, each = apart @ members.mT, likeness_to([10 * some for some in sampled]).exp()
            nearest = ((each * apart) @ members.mT / pairs.clamp(min=1)).clamp(min=0.1).log() / 10
            first = likeness_to([functional.normalize(members @ some, dim=-1) for some in sampled])
        claims = (20 * first + absent).softmax(dim=2) * proposal.weights[..., None]
        cosines = torch.stack([view @ functional.normalize(claims.mT @ view, dim=-1).mT for view in views], dim=3)
        likeness, sizes = (cosines[..., :clustered] * proposal.shares[:, None, None]).sum(dim=3), claims.sum(dim=1)
        typical = (claims * likeness).sum(dim=1) / (sizes + 1e-3)

        measures = torch.cat([cosines, likeness[..., None], nearest[..., None]], dim=3)
        behind = (measures - (measures + absent[..., None]).amax(dim=2, keepdim=True)).clamp(min=-1)
        frame = torch.cat([proposal.traits, described.activity / 4, described.evidence - 2, proposal.cues], dim=2)
        speaker = torch.stack([(sizes.clamp(max=500) + 1).log() / 2 - 2, 4 * (typical - 0.7)], dim=2)
        hidden = self.pair(torch.cat([4 * (measures - 0.4), 4 * behind, pairs.clamp(max=1)[..., None]], dim=3))
        hidden = hidden + self.frame(frame)[:, :, None]
        hidden = hidden + self.speaker(torch.cat([picked(proposal.attractors, kept) / 4, speaker], dim=2))[:, None]
        hidden = hidden + self.first(hidden)
        scores = 10 * likeness + self.first_score(hidden)[..., 0] + absent

        leading, speech = scores.softmax(dim=2), described.activity[..., :1]
        around = _neighbours(leading * speech.sigmoid() * real[..., None], described.position, chunk)
        ranks = torch.stack([leading, leading.amax(dim=2, keepdim=True).expand_as(leading)], dim=3)
        context = torch.cat([around, around.sum(dim=2, keepdim=True) - around, ranks], dim=3)
        lead, join, speak = self.second(hidden + self.context(3 * context - 1)).unbind(dim=3)
        return Shares(
            speech + (leading * speak).sum(dim=2, keepdim=True),
            scores + 2 * lead,
            described.activity[..., 1:] - 1 + 2 * join + absent,
        )
