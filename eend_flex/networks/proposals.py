"""Encoder-decoder attractors that are guided by groups of like voices.

The published attractor LSTMs read frames, and must learn to cluster them, which takes a CPU far too long for eight
speakers. Here they read one description for each candidate group: how large it is, how far from the rest, and how
much voices vary in this recording. The decoder emits an attractor for each, with the probability that it is a
speaker whom no earlier attractor stands for.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.errors import InputError
from eend_flex.networks import campplus, sound, tree
from eend_flex.networks.base import frame_mask
from eend_flex.networks.centring import Centring
from eend_flex.networks.colour import Colour
from eend_flex.networks.config import NetworkConfig
from eend_flex.networks.eend import Block
from eend_flex.networks.voices import Described

WIDTH = 64  # of an attractor
TRAITS = 12  # numbers that describe a frame's sound, but hardly its speaker
APART = 30  # frames; closer ones were averaged from the same audio, and so are alike whoever speaks

_SAMPLES = (160, 1200)  # of the frames, for clustering: a sixth of them, within these limits
_LONGEST = 1000  # frames; sizes in a longer input count as they would in this
_RANK = 16
_TIMING = 48
_LINE = 32
_BRANCHES = (0.55, 0.45)  # the shares of the timing and the voice branch, where `guidance` does not give them
_CAMPPLUS = (0.3, 0.7)
_TELEPHONE = 0.6  # that branch's part in the timing view of narrowband audio; it splits a voice that changes its tone


class Survey(NamedTuple):
    """What is known of an input before its samples are clustered. `Proposal` describes the first seven."""

    traits: Tensor
    cues: Tensor
    weights: Tensor
    views: list[Tensor]
    shares: Tensor
    samples: Tensor
    likeness: Tensor
    cosines: Tensor  # (batch, clustered, samples, samples)
    speech: Tensor  # (batch): the frames that the samples stand for


class Proposal(NamedTuple):
    """What the attractors make of an input. Groups are sets of sampled frames, and nest."""

    described: Described
    traits: Tensor  # (batch, frames, TRAITS)
    cues: Tensor  # (batch, frames, sound.CUES), or no columns without `guidance`
    weights: Tensor  # (batch, frames): how much each frame says about a speaker
    views: list[Tensor]  # each (batch, frames, size), of length 1
    shares: Tensor  # (batch, clustered): the parts of the first views in the likeness of two frames
    samples: Tensor  # (batch, samples): frame numbers
    likeness: Tensor  # (batch, samples, samples)
    members: Tensor  # (batch, groups, samples)
    attractors: Tensor  # (batch, groups, WIDTH)
    existence: Tensor  # (batch, groups): logits


def picked(values: Tensor, places: Tensor) -> Tensor:
    """``values[row, places[row]]`` for every row."""
    return values[torch.arange(len(values), device=values.device)[:, None], places]


class _Metric(nn.Module):
    """Learns to play down the directions in which one person's voice varies."""

    def __init__(self) -> None:
        super().__init__()
        self.directions = nn.Parameter(torch.randn(campplus.SIZE, _RANK) / campplus.SIZE**0.5)
        self.gains = nn.Parameter(torch.zeros(_RANK))
        self.centre = nn.Parameter(torch.zeros(campplus.SIZE))

    def forward(self, voices: Tensor) -> Tensor:
        voices, directions = voices - self.centre, functional.normalize(self.directions, dim=0)
        return functional.normalize(voices + (voices @ directions * (4 * self.gains).tanh()) @ directions.T, dim=-1)


class GuidedAttractors(nn.Module):
    def __init__(self, config: NetworkConfig) -> None:
        super().__init__()
        assert config.voices and config.groups
        self._groups, self._campplus, self._guidance = config.groups, config.voices.campplus, config.guidance
        self._telephone = config.voices.telephone
        cues, clustered = (sound.CUES, len(config.guidance.wideband)) if config.guidance else (0, 2)
        learnt = not config.guidance or config.guidance.learnt_views
        metric = _Metric if learnt else nn.Identity
        centring = config.guidance.centring if config.guidance else 0
        self.centring = Centring(centring, self._campplus) if centring else None
        self.colour = Colour() if clustered > 3 else None
        self.metric = metric()
        self.branch_metric = metric() if config.guidance and self._campplus else None
        self.line = nn.Linear(sound.LINE_BANDS, _LINE, bias=False) if config.guidance and not self._campplus else None
        self.timing = nn.Linear(config.width, _TIMING) if learnt else nn.Identity()
        self.traits = nn.Sequential(nn.Linear(config.width + 3 + cues, 32), nn.ReLU(), nn.Linear(32, TRAITS), nn.Tanh())
        self.salience = nn.Linear(TRAITS, 1)
        self.describe = nn.Sequential(
            nn.Linear(10 * (clustered + 1) + 12 + 2 * TRAITS + cues, 2 * WIDTH), nn.SiLU(), nn.Linear(2 * WIDTH, WIDTH)
        )
        narrow = config.model_copy(update={"width": WIDTH, "heads": 2, "feed_forward": 2 * WIDTH})
        self.blocks = nn.ModuleList(Block(narrow) for _ in range(config.blocks))
        self.encoder, self.decoder = (nn.LSTM(WIDTH, WIDTH, batch_first=True) for _ in range(2))
        self.counter = nn.Linear(WIDTH, 1)
        self.calibration = nn.Parameter(torch.tensor([1.0, 0.4]))  # from likeness to "one speaker", for the loss

    def _views(self, timing: Tensor, described: Described, alone: Tensor, cues: Tensor) -> list[Tensor]:
        """The first is the voice of the moment, and the second is averaged over seconds."""
        own, voices = functional.normalize(self.timing(timing), dim=-1), described.voices
        if self.centring:
            voices = self.centring(voices, cues[..., -1:])
        if self._telephone:
            part = _TELEPHONE * cues[..., -1:]
            own = torch.cat([(1 - part).sqrt() * own, part.sqrt() * described.telephone], dim=2)
        if self.line:  # every frame is alike in this view unless the audio is narrowband
            spectra = described.sound[..., -sound.LINE_BANDS :]
            colour = spectra - (alone / (alone.sum(dim=1, keepdim=True) + 1e-9))[:, None] @ spectra
            line = functional.pad(2 * self.line(colour.clamp(-3, 3)) * cues[..., -1:], (0, 1), value=1)
            return [own, self.metric(voices[:, :, 0]), functional.normalize(line, dim=-1)]
        if not self._campplus:
            return [own, self.metric(voices[:, :, 0])]
        if self.branch_metric:
            branches = (own, self.branch_metric(voices[:, :, 0]))
            own = torch.cat([share**0.5 * view for share, view in zip(_BRANCHES, branches, strict=True)], dim=2)
        views = [self.metric(voices[:, :, 2]), self.metric(voices[:, :, 1]), own]
        return [*views, self.colour(described.sound)] if self.colour else views

    def _hearing(self, described: Described, alone: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The frames' cues, the views' shares, and ``alone`` without the faint frames.

        The shares are not learnt: the front end has heard the training voices, so training would trust it too much.
        """
        if not self._guidance:
            shares = alone.new_tensor(_CAMPPLUS if self._campplus else _BRANCHES)
            return described.sound[..., :0], shares.expand(len(alone), -1), alone
        if not described.sound.shape[2]:
            raise InputError("network.guidance needs each frame's level; delete the experiment's `described` folder")
        cues, narrow, heard = sound.compared(described.sound, alone)
        wideband, narrowband = alone.new_tensor([self._guidance.wideband, self._guidance.narrowband])
        return cues, wideband + narrow * (narrowband - wideband), alone * heard

    def forward(
        self, described: Described, lengths: Tensor, cluster: Callable[[Tensor, Tensor, int], Tensor] = tree.groups
    ) -> Proposal:
        survey = self.survey(described, lengths)
        return self.propose(described, lengths, survey, cluster(survey.likeness, survey.speech, self._groups))

    def survey(self, described: Described, lengths: Tensor) -> Survey:
        timing, activity = (
            functional.layer_norm(described.timing, described.timing.shape[2:]),
            described.activity.sigmoid(),
        )
        real = frame_mask(lengths, timing.shape[1])
        alone = ((activity[..., 0] ** 2 * (1 - 0.8 * activity[..., 1])) + 1e-4) * real
        cues, shares, alone = self._hearing(described, alone)
        traits = self.traits(torch.cat([timing, activity, described.evidence, cues], dim=2))
        weights = alone * (2 + self.salience(traits)[..., 0]).sigmoid()
        views = self._views(timing, described, alone, cues)

        count = torch.sym_min(torch.sym_max(timing.shape[1] // 6, _SAMPLES[0]), _SAMPLES[1])
        samples = tree.samples_by_weight(alone, count)
        sampled = [picked(view, samples) for view in views[: shares.shape[1]]]
        cosines = torch.stack([view @ view.mT for view in sampled], dim=1)
        likeness = (cosines * shares[..., None, None]).sum(dim=1)
        return Survey(traits, cues, weights, views, shares, samples, likeness, cosines, alone.sum(dim=1))

    def propose(self, described: Described, lengths: Tensor, survey: Survey, branches: Tensor) -> Proposal:
        """``branches`` is what `tree.groups` makes of the survey."""
        traits, cues, weights, views, shares, samples, likeness, cosines, speech = survey
        (members, siblings), overall = branches, picked(traits, samples).mean(dim=1)
        sets = torch.stack([members, siblings, tree.innermost(members)], dim=1)
        each = speech / samples.shape[1] * (_LONGEST / lengths).clamp(max=1).sqrt()  # frames to a sample
        distance = (places := picked(described.position, samples)).sub(places.mT).abs()
        means = sets / sets.sum(dim=3, keepdim=True).clamp(min=1)
        features = [
            _likenesses(torch.cat([cosines, likeness[:, None]], dim=1), means, distance > APART),
            _amounts(sets, means, distance, each[:, None, None], cosines[:, 0].detach()),
            means[:, 2] @ picked(torch.cat([traits, cues], dim=2), samples),
            overall[:, None].expand(-1, self._groups, -1),
        ]
        groups = self.describe(torch.cat(features, dim=2))
        for block in self.blocks:
            groups = block(groups, None)
        attractors = groups + self.decoder(groups, self.encoder(groups)[1])[0]
        existence = 2 * self.counter(attractors)[..., 0]
        return Proposal(
            described, traits, cues, weights, views, shares, samples, likeness, members, attractors, existence
        )


def _likenesses(cosines: Tensor, means: Tensor, apart: Tensor) -> Tensor:
    """Ten numbers a group for each matrix of ``cosines`` (batch, views, samples, samples); the last picks the rival.

    ``means`` (batch, 3, groups, samples) averages over a group's branch, its sibling, and its own samples.
    """
    groups, flat = means.shape[2], means.flatten(1, 2)[:, None]
    spread = (flat @ cosines).unflatten(2, (3, groups))
    within = (spread * means[:, None]).sum(dim=4).clamp(min=1e-3)
    across = (spread[:, :, 0] * means[:, None, 1]).sum(dim=3)
    pairs = ((flat @ apart[:, None].float()) * flat).sum(dim=3)
    lasting = (((flat @ (cosines * apart[:, None])) * flat).sum(dim=3) / (pairs + 0.02)).unflatten(2, (3, groups))

    between = spread[:, :, 2] @ means[:, None, 2].mT
    centres = between / (within[:, :, 2, :, None] * within[:, :, 2, None]).sqrt()
    earlier = torch.ones(groups, groups, dtype=torch.bool, device=cosines.device).tril(-1)
    rival = centres[:, -1:].masked_fill(~earlier, -2).argmax(dim=3, keepdim=True).expand(-1, cosines.shape[1], -1, -1)
    later = earlier.any(dim=1)
    numbers = [
        across,
        across / (within[:, :, 0] * within[:, :, 1]).sqrt(),
        within[:, :, 1],
        within[:, :, 2],
        lasting[:, :, 0],
        lasting[:, :, 1],
        between.gather(3, rival)[..., 0] * later,
        centres.gather(3, rival)[..., 0] * later,
        within[:, :, 2].gather(2, rival[..., 0]),
        lasting[:, :, 2].gather(2, rival[..., 0]),
    ]
    return 4 * (torch.cat(numbers, dim=1).mT - 0.45)


def _amounts(sets: Tensor, means: Tensor, distance: Tensor, each: Tensor, cosines: Tensor) -> Tensor:
    """Twelve numbers a group: its sizes, on how many occasions it was heard, and how it borders on its sibling."""
    closeness, touching = (-distance / APART).exp(), (distance <= 10).float()
    occasions = 1 / ((means @ closeness[:, None]) * means).sum(dim=3).clamp(min=1e-2) * sets.any(dim=3)
    borders = ((sets[:, 0] @ touching) * sets[:, 1]).sum(dim=2)
    inner = ((sets[:, 0] @ touching) * sets[:, 0]).sum(dim=2)
    across = ((sets[:, 0] @ (touching * cosines)) * sets[:, 1]).sum(dim=2)
    sizes = sets.sum(dim=3) * each
    numbers = [
        (sizes + 1).log() / 1.5 - 2,
        (occasions + 1).log() - 1,
        (sizes[:, 2:] / 10).clamp(max=2) - 1,
        (~sets[:, 1:2].any(dim=3)).float(),
        torch.stack([4 * borders / (borders + inner), 2 * across / (borders + 0.5), borders.clamp(max=1)], dim=1),
        (sizes[:, :1, :1] + 1).log().expand(-1, -1, sets.shape[2]) / 1.5 - 3,
    ]
    return torch.cat(numbers, dim=1).mT
