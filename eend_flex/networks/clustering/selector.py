"""The cluster selector: which of AHC's candidate clusters are speakers.

The paper's attractor LSTMs read frames, and must learn to cluster them, which takes a CPU far too long for eight
speakers. These read one description of each candidate. The decoder emits an attractor for each, with the probability
that it is a speaker whom no earlier candidate stands for.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from eend_flex.networks.clustering.affinity import FRAME_FEATURES, Affinities, take
from eend_flex.networks.clustering.ahc import innermost
from eend_flex.networks.clustering.channel import APART, LEVELS
from eend_flex.networks.config import NetworkConfig
from eend_flex.networks.eend import Block

WIDTH = 64  # of an attractor

_LONGEST = 1000  # frames; sizes in a longer input count as they would in this
_TOUCHING = 10  # frames
_BRANCH, _SIBLING, _OWN = range(3)  # a candidate's samples; those it was merged with; those in no later candidate


class Candidates(NamedTuple):
    """Clusters of samples, which nest."""

    members: Tensor  # (batch, clusters, samples)
    attractors: Tensor  # (batch, clusters, WIDTH)
    existence: Tensor  # (batch, clusters): logits


class _Similarities(NamedTuple):
    """Mean similarities of pairs of samples, each (batch, matrices, clusters). The rival is the likest earlier cluster.

    The distant pairs are those that lie `APART`, and a cosine is that of two centroids.
    """

    branch_to_sibling: Tensor
    cosine_to_sibling: Tensor
    within_sibling: Tensor
    within_own: Tensor
    distant_within_branch: Tensor
    distant_within_sibling: Tensor
    own_to_rival: Tensor
    cosine_to_rival: Tensor
    within_rival: Tensor
    distant_within_rival: Tensor


class _Sizes(NamedTuple):
    """Each (batch, clusters), scaled to about -1 to 1. An occasion is a stretch of some seconds."""

    log_branch_frames: Tensor
    log_sibling_frames: Tensor
    log_own_frames: Tensor
    log_branch_occasions: Tensor
    log_sibling_occasions: Tensor
    log_own_occasions: Tensor
    own_seconds_up_to_two: Tensor
    is_root: Tensor
    share_of_neighbours_in_sibling: Tensor
    similarity_across_border: Tensor
    borders_on_sibling: Tensor
    log_all_frames: Tensor


class ClusterSelector(nn.Module):
    def __init__(self, config: NetworkConfig, embeddings: int) -> None:
        super().__init__()
        size = len(_Similarities._fields) * (embeddings + 1) + len(_Sizes._fields) + 2 * FRAME_FEATURES + LEVELS
        self.input = nn.Sequential(nn.Linear(size, 2 * WIDTH), nn.SiLU(), nn.Linear(2 * WIDTH, WIDTH))
        narrow = config.model_copy(update={"width": WIDTH, "heads": 2, "feed_forward": 2 * WIDTH})
        self.blocks = nn.ModuleList(Block(narrow) for _ in range(config.blocks))
        self.encoder, self.decoder = (nn.LSTM(WIDTH, WIDTH, batch_first=True) for _ in range(2))
        self.counter = nn.Linear(WIDTH, 1)

    def forward(self, affinities: Affinities, clusters: Tensor, lengths: Tensor) -> Candidates:
        """``clusters`` is what `ahc_candidates` makes of the affinities."""
        (members, siblings), samples, cosines = clusters, affinities.samples, affinities.cosines
        sets = torch.stack([members, siblings, innermost(members)], dim=1)
        means = sets / sets.sum(dim=3, keepdim=True).clamp(min=1)
        frames_a_sample = affinities.speech / samples.shape[1] * (_LONGEST / lengths).clamp(max=1).sqrt()
        distance = (places := take(affinities.frames.position, samples)).sub(places.mT).abs()
        similarities = _similarities(torch.cat([cosines, affinities.matrix[:, None]], dim=1), means, distance > APART)
        sizes = _sizes(sets, means, distance, frames_a_sample[:, None, None], cosines[:, 0].detach())
        frame_features = take(affinities.frame_features, samples)
        features = [
            4 * (torch.cat(similarities, dim=1).mT - 0.45),
            torch.stack(sizes, dim=2),
            means[:, _OWN] @ torch.cat([frame_features, take(affinities.levels, samples)], dim=2),
            frame_features.mean(dim=1, keepdim=True).expand(-1, members.shape[1], -1),
        ]
        hidden = self.input(torch.cat(features, dim=2))
        for block in self.blocks:
            hidden = block(hidden, None)
        attractors = hidden + self.decoder(hidden, self.encoder(hidden)[1])[0]
        return Candidates(members, attractors, 2 * self.counter(attractors)[..., 0])


def _similarities(matrices: Tensor, means: Tensor, apart: Tensor) -> _Similarities:
    """Under each of ``matrices`` (batch, matrices, samples, samples). The last one picks the rival.

    ``means`` (batch, 3, clusters, samples) averages over a candidate's branch, its sibling, and its own samples.
    """
    clusters, flat = means.shape[2], means.flatten(1, 2)[:, None]
    spread = (flat @ matrices).unflatten(2, (3, clusters))
    branch, sibling, own = (spread * means[:, None]).sum(dim=4).clamp(min=1e-3).unbind(dim=2)
    across = (spread[:, :, _BRANCH] * means[:, None, _SIBLING]).sum(dim=3)
    pairs = ((flat @ apart[:, None].float()) * flat).sum(dim=3)
    distant = (((flat @ (matrices * apart[:, None])) * flat).sum(dim=3) / (pairs + 0.02)).unflatten(2, (3, clusters))

    between = spread[:, :, _OWN] @ means[:, None, _OWN].mT
    cosines = between / (own[..., None] * own[:, :, None]).sqrt()
    earlier = torch.ones(clusters, clusters, dtype=torch.bool, device=matrices.device).tril(-1)
    rival = cosines[:, -1:].masked_fill(~earlier, -2).argmax(dim=3, keepdim=True).expand(-1, matrices.shape[1], -1, -1)
    has_rival = earlier.any(dim=1)
    return _Similarities(
        branch_to_sibling=across,
        cosine_to_sibling=across / (branch * sibling).sqrt(),
        within_sibling=sibling,
        within_own=own,
        distant_within_branch=distant[:, :, _BRANCH],
        distant_within_sibling=distant[:, :, _SIBLING],
        own_to_rival=between.gather(3, rival)[..., 0] * has_rival,
        cosine_to_rival=cosines.gather(3, rival)[..., 0] * has_rival,
        within_rival=own.gather(2, rival[..., 0]),
        distant_within_rival=distant[:, :, _OWN].gather(2, rival[..., 0]),
    )


def _sizes(sets: Tensor, means: Tensor, distance: Tensor, frames_a_sample: Tensor, cosines: Tensor) -> _Sizes:
    closeness, touching = (-distance / APART).exp(), (distance <= _TOUCHING).float()
    occasions = 1 / ((means @ closeness[:, None]) * means).sum(dim=3).clamp(min=1e-2) * sets.any(dim=3)
    branch, sibling = sets[:, _BRANCH], sets[:, _SIBLING]
    borders, inner = (((branch @ touching) * other).sum(dim=2) for other in (sibling, branch))
    across = ((branch @ (touching * cosines)) * sibling).sum(dim=2)
    frames = sets.sum(dim=3) * frames_a_sample
    log_frames, log_occasions = (frames + 1).log() / 1.5 - 2, (occasions + 1).log() - 1
    return _Sizes(
        log_branch_frames=log_frames[:, _BRANCH],
        log_sibling_frames=log_frames[:, _SIBLING],
        log_own_frames=log_frames[:, _OWN],
        log_branch_occasions=log_occasions[:, _BRANCH],
        log_sibling_occasions=log_occasions[:, _SIBLING],
        log_own_occasions=log_occasions[:, _OWN],
        own_seconds_up_to_two=(frames[:, _OWN] / 10).clamp(max=2) - 1,
        is_root=(~sibling.any(dim=2)).float(),
        share_of_neighbours_in_sibling=4 * borders / (borders + inner),
        similarity_across_border=2 * across / (borders + 0.5),
        borders_on_sibling=borders.clamp(max=1),
        log_all_frames=log_frames[:, _BRANCH, :1].expand_as(borders) - 1,
    )
