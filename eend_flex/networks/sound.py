"""A frame's level, band and colour, and how they compare with the rest of an input. Nothing here is learnt."""

import math

import torch
from torch import Tensor

from eend_flex.networks.conv import with_past
from eend_flex.networks.stored_frames import LINE_BANDS, NARROW

COLUMNS = 3 + LINE_BANDS
CUES = 3

_VOICE, _UPPER, _BEYOND = slice(4, 64), slice(52, 61), slice(70, None)  # mel bands: to 4 kHz, near 3 kHz, from 5 kHz
_HOLD = 5  # frames for which a peak is remembered
_FAINT = -2.6  # bels below the conversation


def _bels(spectra: Tensor) -> Tensor:
    return (spectra * math.log(10)).logsumexp(dim=(2, 3)) / math.log(10)


def measured(spectra: Tensor, past: Tensor | None) -> tuple[Tensor, Tensor]:
    """Each frame's level, recent peak level and brightness, and the state.

    ``spectra`` is (batch, frames, steps, bands) in bels.
    """
    level = _bels(spectra[..., _VOICE])[..., None]
    joined, past = with_past(level.exp(), past, _HOLD)  # so that a state of zeros is silence
    peak = joined.unfold(1, _HOLD + 1, 1).amax(dim=3).log()
    brightness = _bels(spectra[..., _BEYOND]) - _bels(spectra[..., _UPPER])
    return torch.cat([level, peak, brightness[..., None]], dim=2), past


def loud_spectra(spectra: Tensor, measures: Tensor) -> Tensor:
    """Each frame's telephone bands times a weight, and that weight. Averaged over a turn, they describe its line."""
    line = spectra[..., :LINE_BANDS]
    mean = (line * spectra[..., _VOICE].logsumexp(dim=3, keepdim=True).softmax(dim=2)).sum(dim=2)
    weight = (measures[..., :1] - measures[..., 1:2]).clamp(min=-4).exp()
    return torch.cat([mean * weight, weight], dim=2)


def compared(sound: Tensor, speech: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Frames against the input's ``speech`` (batch, frames), in which loud frames count for more.

    The results are CUES numbers for each frame, the last of which goes from 0 for wideband to 1 for telephone audio;
    that number alone, for each input; and whether each frame is loud enough to be part of the conversation.
    """
    level, peak, brightness = sound[..., :3].unbind(dim=2)
    weights = (speech.clamp(min=1e-12).log() + 1.5 * peak).softmax(dim=1)
    usual = (weights * peak).sum(dim=1, keepdim=True)
    narrow = (4 * (NARROW - (weights * brightness).sum(dim=1, keepdim=True))).sigmoid()
    below = [(values - usual).clamp(-4.5, 1.0) + 1 for values in (level, peak)]
    return torch.stack([*below, narrow.expand_as(level)], dim=2), narrow, (3 * (peak - usual - _FAINT)).sigmoid()
