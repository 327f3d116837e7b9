"""Frame assignment: each frame's speech is shared among the clusters that were kept as speakers."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.networks.clustering.affinity import FRAME_FEATURES, Affinities, take
from eend_flex.networks.clustering.ahc import innermost
from eend_flex.networks.clustering.channel import APART, LEVELS
from eend_flex.networks.clustering.pooling import unit
from eend_flex.networks.clustering.selector import WIDTH, Candidates
from eend_flex.networks.conv import sliding

_HIDDEN = 32
_BEFORE, _AFTER = 20, 9  # stored frames that count as a frame's neighbours
_REACHES = (2.0, 6.0, 25.0, -3.0)  # frames; the last looks ahead
_FORGOTTEN = 30  # reaches; smaller weights would be subnormal numbers, which are slow
_ABSENT = -1e4
_NEVER = 1e-9  # a probability


class Logits(NamedTuple):
    """A frame's speech goes to one primary speaker, and each of the others may overlap them."""

    speech: Tensor  # (batch, frames, 1)
    primary: Tensor  # (batch, frames, speakers), like the next
    overlap: Tensor
    any_overlap: Tensor  # (batch, frames, 1): the front end's own

    def posteriors(self, counter_decides: Tensor | None, sharpness: float = 1) -> Tensor:
        """Where the counter decides whether there is a second voice, ``overlap`` says only whose it is."""
        primary = (sharpness * self.primary).softmax(dim=2)
        joining = (1 - primary) * self.overlap.sigmoid()
        if counter_decides is not None:
            second = self.any_overlap.sigmoid() * (sharpness * (joining + _NEVER).log()).softmax(dim=2)
            joining = torch.where(counter_decides, torch.minimum(second, 1 - primary), joining)
        return self.speech.sigmoid() * (primary + joining)


def _neighbour_sums(values: Tensor, position: Tensor, chunk: int | None) -> Tensor:
    """Exponentially decaying sums (batch, frames, speakers, reaches) of ``values`` over each frame's neighbours."""
    lags = _BEFORE + 1 + _AFTER
    around = sliding(functional.pad(torch.cat([position, values], dim=2), (0, 0, _BEFORE, _AFTER)), lags)
    others, reaches = around[..., 0], position.new_tensor(_REACHES)[:, None, None, None]
    ages = (position - others) / reaches  # (reaches, batch, frames, lags)
    kernels = (-ages.clamp(0, _FORGOTTEN)).exp() * (ages > 0) / reaches.abs()
    if chunk:
        kernels = kernels * (others // chunk <= position // chunk)
    return (kernels.permute(1, 2, 0, 3) @ around[..., 1:]).mT


class FrameAssignment(nn.Module):
    """Scores each frame against each speaker's centroids, and then smooths the scores over time."""

    def __init__(self, embeddings: int) -> None:
        super().__init__()
        self.pair = nn.Linear(2 * embeddings + 5, _HIDDEN)
        self.frame = nn.Linear(FRAME_FEATURES + 3 + LEVELS, _HIDDEN)
        self.speaker = nn.Linear(WIDTH + 2, _HIDDEN)
        self.first = nn.Sequential(nn.SiLU(), nn.Linear(_HIDDEN, _HIDDEN), nn.SiLU())
        self.first_score = nn.Linear(_HIDDEN, 1)
        self.context = nn.Linear(2 * len(_REACHES) + 2, _HIDDEN)
        self.second = nn.Sequential(nn.SiLU(), nn.Linear(_HIDDEN, _HIDDEN), nn.SiLU(), nn.Linear(_HIDDEN, 3))

    def forward(
        self,
        affinities: Affinities,
        candidates: Candidates,
        kept: Tensor,
        present: Tensor,
        wanted: Tensor | None,
        real: Tensor,
        chunk: int | None,
    ) -> Logits:
        """``kept`` (batch, speakers) lists candidates in rising order; ``present`` and ``real`` are false on padding.

        The logits are of the ``wanted`` frames, or else of all. With a ``chunk``, no neighbour lies past its end.
        """
        absent, fusion = _ABSENT * ~present[:, None], affinities.fusion[..., None, None].unbind(dim=1)

        def of_wanted(values: Tensor) -> Tensor:
            return values if wanted is None else take(values, wanted)

        def affinity_of(ours: list[Tensor], others: list[Tensor]) -> Tensor:
            """Between two sets of vectors, which are given in every embedding."""
            terms = [own @ (weight * some).mT for own, weight, some in zip(ours, fusion, others, strict=True)]
            return sum(terms[1:], terms[0])

        # A speaker's centroid comes from their cluster, and then from all the frames that are nearest to it.
        members, position = innermost(take(candidates.members, kept) * present[..., None]), affinities.frames.position
        with torch.no_grad():
            sampled = [take(embedding, affinities.samples) for embedding in affinities.embeddings]
            first = affinity_of(affinities.embeddings, [unit(members @ some) for some in sampled])
        claims = (20 * first + absent).softmax(dim=2) * affinities.weights[..., None]
        sums, sizes = [claims.mT @ embedding for embedding in affinities.embeddings], claims.sum(dim=1)
        lengths = torch.stack([torch.linalg.vector_norm(total, dim=2) for total in sums], dim=2)
        typical = (lengths * affinities.fusion[:, None]).sum(dim=2) / (sizes + 1e-3)  # a speaker's mean affinity to it

        embeddings, activity = [*map(of_wanted, affinities.embeddings)], of_wanted(affinities.frames.activity)
        cosines = torch.stack([own @ unit(total).mT for own, total in zip(embeddings, sums, strict=True)], dim=3)
        affinity = (cosines * affinities.fusion[:, None, None]).sum(dim=3)
        with torch.no_grad():  # a soft maximum over the speaker's samples that share no audio with the frame
            apart = ((of_wanted(position) - take(position, affinities.samples).mT).abs() > APART).float()
            pairs, each = apart @ members.mT, affinity_of(embeddings, [10 * some for some in sampled]).exp()
            nearest = ((each * apart) @ members.mT / pairs.clamp(min=1)).clamp(min=0.1).log() / 10

        scores = torch.cat([cosines, affinity[..., None], nearest[..., None]], dim=3)
        behind = (scores - (scores + absent[..., None]).amax(dim=2, keepdim=True)).clamp(min=-1)
        frame = [
            affinities.frame_features,
            affinities.frames.activity / 4,
            affinities.frames.evidence - 2,
            affinities.levels,
        ]
        speaker = torch.stack([(sizes.clamp(max=500) + 1).log() / 2 - 2, 4 * (typical - 0.7)], dim=2)
        hidden = self.pair(torch.cat([4 * (scores - 0.4), 4 * behind, pairs.clamp(max=1)[..., None]], dim=3))
        hidden = hidden + self.frame(of_wanted(torch.cat(frame, dim=2)))[:, :, None]
        hidden = hidden + self.speaker(torch.cat([take(candidates.attractors, kept) / 4, speaker], dim=2))[:, None]
        hidden = hidden + self.first(hidden)
        logits = 10 * affinity + self.first_score(hidden)[..., 0] + absent

        primary, speech = logits.softmax(dim=2), activity[..., :1]
        around = _neighbour_sums(primary * speech.sigmoid() * real[..., None], of_wanted(position), chunk)
        ranks = torch.stack([primary, primary.amax(dim=2, keepdim=True).expand_as(primary)], dim=3)
        context = torch.cat([around, around.sum(dim=2, keepdim=True) - around, ranks], dim=3)
        leads, overlaps, speaks = self.second(hidden + self.context(3 * context - 1)).unbind(dim=3)
        return Logits(
            speech + (primary * speaks).sum(dim=2, keepdim=True),
            logits + 2 * leads,
            activity[..., 1:] - 1 + 2 * overlaps + absent,
            activity[..., 1:],
        )
