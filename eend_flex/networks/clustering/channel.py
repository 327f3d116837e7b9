"""Level, bandwidth and the long-term average spectrum (LTAS), and how embeddings are compensated for the channel."""

import math
from collections.abc import Iterable

import torch
from torch import Tensor, nn

from eend_flex.networks.clustering.pooling import unit
from eend_flex.networks.conv import with_past
from eend_flex.networks.traits import EMBEDDING_SIZE, LTAS_BANDS, NARROWBAND

LEVELS = 3  # numbers that `measure_levels` gives a frame, and `relative_levels` too
APART = 30  # frames; closer ones were pooled from the same audio, and so are alike whoever speaks

_VOICE, _UPPER, _BEYOND = slice(4, 64), slice(52, 61), slice(70, None)  # mel bands: to 4 kHz, near 3 kHz, from 5 kHz
_HOLD = 5  # frames for which a peak is remembered
_FAINT = -2.6  # bels below the conversation
_MEAN_PRIOR = 100  # frames of zeros join the mean: that of so few says more about their speakers than about the band
_DIRECTIONS, _PHASES = 32, 64  # of the LDA, and of the random Fourier features
_SCALE = 2.4  # one person's deviations to a radian
_ONE_PERSON = 0.55  # the cosine from which two frames that lie apart are taken for one person's
_VARIANCE_FLOOR = 1e-4  # square bels
_LDA_PRIOR = 10  # frames that vary by a bel join the measurement, so that very little data gives a mild projection

Measured = tuple[
    Tensor, list[Tensor], Tensor
]  # of one input's frames: the VAD's logits, the embeddings, and `acoustics`


def _bels(spectra: Tensor) -> Tensor:
    return (spectra * math.log(10)).logsumexp(dim=(2, 3)) / math.log(10)


def measure_levels(spectra: Tensor, past: Tensor | None) -> tuple[Tensor, Tensor]:
    """Level, recent peak level and brightness (batch, frames, LEVELS), and the state.

    ``spectra`` is (batch, frames, steps, bands) in bels.
    """
    level = _bels(spectra[..., _VOICE])[..., None]
    joined, past = with_past(level.exp(), past, _HOLD)  # so that a state of zeros is silence
    peak = joined.unfold(1, _HOLD + 1, 1).amax(dim=3).log()
    brightness = _bels(spectra[..., _BEYOND]) - _bels(spectra[..., _UPPER])
    return torch.cat([level, peak, brightness[..., None]], dim=2), past


def weighted_spectra(spectra: Tensor, levels: Tensor) -> Tensor:
    """Each frame's telephone bands times a weight for its loudness, and that weight. Pooled, they give the LTAS."""
    mean = (spectra[..., :LTAS_BANDS] * spectra[..., _VOICE].logsumexp(dim=3, keepdim=True).softmax(dim=2)).sum(dim=2)
    weight = (levels[..., :1] - levels[..., 1:2]).clamp(min=-4).exp()
    return torch.cat([mean * weight, weight], dim=2)


def relative_levels(acoustics: Tensor, speech: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Level normalisation against the input's ``speech`` (batch, frames), in which loud frames count for more.

    The results are each frame's level, peak level and narrowband score (batch, frames, LEVELS); that score alone
    (batch, 1), from 0 for wideband to 1 for telephone audio; and whether a frame is loud enough for the conversation.
    """
    level, peak, brightness = acoustics[..., :LEVELS].unbind(dim=2)
    weights = (speech.clamp(min=1e-12).log() + 1.5 * peak).softmax(dim=1)
    usual = (weights * peak).sum(dim=1, keepdim=True)
    narrowband = (4 * (NARROWBAND - (weights * brightness).sum(dim=1, keepdim=True))).sigmoid()
    below = [(values - usual).clamp(-4.5, 1.0) + 1 for values in (level, peak)]
    loud = (3 * (peak - usual - _FAINT)).sigmoid()
    return torch.stack([*below, narrowband.expand_as(level)], dim=2), narrowband, loud


class MeanSubtraction(nn.Module):
    """Mean subtraction for narrowband embeddings, since the missing band makes everybody sound a little alike.

    ``mean`` has a row for each kind of embedding. Beside CAM++'s, the embedding branch's stays zero.
    """

    mean: Tensor

    def __init__(self, share: float, with_campplus: bool) -> None:
        super().__init__()
        self._share, self._first = share, int(with_campplus)
        self.register_buffer("mean", torch.zeros(1 + 2 * with_campplus, EMBEDDING_SIZE))

    def measure(self, inputs: Iterable[Measured]) -> None:
        total, frames = torch.zeros_like(self.mean), float(_MEAN_PRIOR)
        for vad, embeddings, acoustics in inputs:
            weights = vad.sigmoid() * relative_levels(acoustics[None], vad.sigmoid()[None])[1][0]
            total += torch.stack([weights @ some for some in embeddings])
            frames += float(weights.sum())
        self.mean[self._first :] = total[self._first :] / frames

    def forward(self, embeddings: list[Tensor], narrowband: Tensor) -> list[Tensor]:
        """Of each kind (batch, frames, size), by the ``narrowband`` score (batch, 1)."""
        means = (narrowband[..., None, None] * (self._share * self.mean)).unbind(dim=2)[self._first :]
        shifted = [unit(some - mean) for some, mean in zip(embeddings[self._first :], means, strict=True)]
        return [*embeddings[: self._first], *shifted]


class LtasEmbedding(nn.Module):
    """LDA of the LTAS, then random Fourier features, whose cosine falls with the distance of two spectra.

    CAM++ takes the mean spectrum away, so the two err on other pairs.
    """

    projection: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("projection", torch.zeros(LTAS_BANDS, _PHASES))

    def measure(self, inputs: Iterable[Measured]) -> None:
        """Find the directions in which the people of a recording differ most, relative to how one of them varies."""
        same, lag = torch.eye(LTAS_BANDS, dtype=torch.float64), APART + 1
        within, overall, pairs = _LDA_PRIOR * same, 0 * same, _LDA_PRIOR
        for vad, embeddings, acoustics in inputs:
            spectra, wide, speech = acoustics[:, -LTAS_BANDS:].double(), embeddings[1], vad > 0
            alike = speech[lag:] & speech[:-lag] & ((wide[lag:] * wide[:-lag]).sum(dim=1) > _ONE_PERSON)
            changes, offsets = (spectra[lag:] - spectra[:-lag])[alike], spectra[speech] - spectra[speech].mean(dim=0)
            within += changes.T @ changes / 2
            overall += offsets.T @ offsets
            pairs += len(changes)
        variances, axes = torch.linalg.eigh(within / pairs)
        whitening = axes * (variances + _VARIANCE_FLOOR).rsqrt()
        basis = torch.linalg.eigh(whitening.T @ overall @ whitening).eigenvectors[:, -_DIRECTIONS:]
        # A rotation spreads a difference in one direction over all the phases, of which each can show only so much.
        rotation = torch.linalg.qr(torch.randn(_PHASES, _DIRECTIONS, generator=torch.Generator().manual_seed(0))).Q
        self.projection[:] = (whitening @ basis).float() @ rotation.T * (_PHASES / _DIRECTIONS) ** 0.5 / _SCALE

    def forward(self, ltas: Tensor) -> Tensor:
        phases = ltas @ self.projection
        return torch.cat([phases.cos(), phases.sin()], dim=-1) / _PHASES**0.5
