"""The affinity matrix: a fixed fusion of several embeddings' cosine similarities, between frames of single speech."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.networks.base import frame_mask
from eend_flex.networks.clustering.channel import LEVELS, LtasEmbedding, MeanSubtraction, relative_levels
from eend_flex.networks.clustering.front_end import FrontEndOutput, standardize
from eend_flex.networks.clustering.pooling import unit
from eend_flex.networks.config import NetworkConfig
from eend_flex.networks.traits import LTAS_BANDS

FRAME_FEATURES = 12  # numbers that describe a frame's sound, but hardly its speaker

_SAMPLES = (160, 1200)  # of the frames, for clustering: a sixth of them, within these limits
_LINE = 32  # the size of the telephone line's embedding
_BRANCHES = (0.55, 0.45)  # beside CAM++, the weights of the segmentation and the embedding branch in their embedding
_TELEPHONE = 0.6  # that branch's weight beside the segmentation's in narrowband audio; it splits a voice by its tone


class Affinities(NamedTuple):
    """What is known of an input before its samples are clustered."""

    frames: FrontEndOutput
    frame_features: Tensor  # (batch, frames, FRAME_FEATURES)
    levels: Tensor  # (batch, frames, LEVELS), relative to the input's speech
    weights: Tensor  # (batch, frames): how much each frame says about a speaker
    embeddings: list[Tensor]  # each (batch, frames, size), of length 1
    fusion: Tensor  # (batch, embeddings): their weights in the affinity
    samples: Tensor  # (batch, samples): the frames that are clustered
    cosines: Tensor  # (batch, embeddings, samples, samples)
    matrix: Tensor  # (batch, samples, samples): the cosines, fused
    speech: Tensor  # (batch): the number of frames that the samples stand for


def take(values: Tensor, places: Tensor) -> Tensor:
    """``values[row, places[row]]`` for every row of a batch."""
    if torch.compiler.is_exporting():  # a graph has one row, and this operator copies whole frames
        return values.index_select(1, places[0])
    return values[torch.arange(len(values), device=values.device)[:, None], places]


def systematic_sample(weights: Tensor, count: int) -> Tensor:
    """Systematic sampling: ``count`` frames of each row of (batch, frames), at even steps of the running sum."""
    total = weights.double().cumsum(dim=1)
    steps = (torch.arange(count, device=weights.device) + 0.5) / count
    return torch.searchsorted(total, steps * total[:, -1:]).clamp(max=weights.shape[1] - 1)


class Affinity(nn.Module):
    """The fusion is not learnt: the front end has heard the training speakers, so training would trust it too much."""

    def __init__(self, config: NetworkConfig) -> None:
        super().__init__()
        assert config.voices and config.guidance
        campplus, self._fusion = config.voices.campplus, config.guidance
        self.mean_subtraction = MeanSubtraction(self._fusion.centring, campplus) if self._fusion.centring else None
        self.ltas = LtasEmbedding() if campplus else None
        self.line = None if campplus else nn.Linear(LTAS_BANDS, _LINE, bias=False)
        self.frame_features = nn.Sequential(
            nn.Linear(config.width + 3 + LEVELS, 32), nn.ReLU(), nn.Linear(32, FRAME_FEATURES), nn.Tanh()
        )
        self.salience = nn.Linear(FRAME_FEATURES, 1)
        self.calibration = nn.Parameter(torch.tensor([1.0, 0.4]))  # from affinity to "one speaker", for the loss

    def forward(self, frames: FrontEndOutput, lengths: Tensor) -> Affinities:
        hidden, activity = standardize(frames.segmentation), frames.activity.sigmoid()
        single = (activity[..., 0] ** 2 * (1 - 0.8 * activity[..., 1]) + 1e-4) * frame_mask(lengths, hidden.shape[1])
        levels, narrowband, loud = relative_levels(frames.acoustics, single)
        single = single * loud
        features = self.frame_features(torch.cat([hidden, activity, frames.evidence, levels], dim=2))
        weights = single * (2 + self.salience(features)[..., 0]).sigmoid()
        embeddings = self._embeddings(frames, unit(hidden), single, narrowband)
        wide, narrow = single.new_tensor([self._fusion.wideband, self._fusion.narrowband])
        fusion = wide + narrowband * (narrow - wide)

        count = torch.sym_min(torch.sym_max(hidden.shape[1] // 6, _SAMPLES[0]), _SAMPLES[1])
        samples = systematic_sample(single, count)
        sampled = [take(embedding, samples) for embedding in embeddings]
        cosines = torch.stack([embedding @ embedding.mT for embedding in sampled], dim=1)
        matrix = (cosines * fusion[..., None, None]).sum(dim=1)
        return Affinities(
            frames, features, levels, weights, embeddings, fusion, samples, cosines, matrix, single.sum(1)
        )

    def _embeddings(self, frames: FrontEndOutput, own: Tensor, single: Tensor, narrowband: Tensor) -> list[Tensor]:
        """In the order of `FusionConfig`: the first is that of the moment, and the second is pooled over seconds."""
        pooled, ltas = frames.embeddings, frames.acoustics[..., -LTAS_BANDS:]
        if self.mean_subtraction:
            pooled = self.mean_subtraction(pooled, narrowband)
        if frames.telephone.shape[2]:
            part = _TELEPHONE * narrowband[..., None]
            own = torch.cat([(1 - part).sqrt() * own, part.sqrt() * frames.telephone], dim=2)
        if self.ltas:
            branches = torch.cat([_BRANCHES[0] ** 0.5 * own, _BRANCHES[1] ** 0.5 * pooled[0]], dim=2)
            return [pooled[2], pooled[1], branches, self.ltas(ltas)]
        assert self.line  # all frames are alike in this embedding unless the audio is narrowband
        offsets = ltas - (single / (single.sum(dim=1, keepdim=True) + 1e-9))[:, None] @ ltas
        line = functional.pad(2 * self.line(offsets.clamp(-3, 3)) * narrowband[..., None], (0, 1), value=1)
        return [own, pooled[0], unit(line)]
