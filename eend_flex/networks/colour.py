"""A view of each turn's mean spectrum. CAM++ takes that away before it listens, so the two err on other pairs."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

from eend_flex.networks import sound
from eend_flex.networks.voices import Described

_DIRECTIONS = 32
_PHASES = 64
_SCALE = 2.4  # one person's deviations to a radian
_LAG = 31  # frames; the first at which two frames share no audio
_ONE_PERSON = 0.55  # the cosine from which two such frames are taken for one person's
_FLOOR = 1e-4  # square bels
_FEW = 10  # frames that vary by a bel join the measurement, so that very little data gives a mild view


class Colour(nn.Module):
    """The cosine of two views falls with the distance of their spectra, and depends on nothing else in the input."""

    phases: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("phases", torch.zeros(sound.LINE_BANDS, _PHASES))

    def measure(self, inputs: Iterable[Described]) -> None:
        """Find the directions in which the people of a recording differ most, relative to how one of them varies."""
        same = torch.eye(sound.LINE_BANDS, dtype=torch.float64)
        within, overall, pairs = _FEW * same, 0 * same, _FEW
        for described in (one for one in inputs if one.sound.numel()):  # the attractors refuse the others
            spectra, voices = described.sound[0, :, -sound.LINE_BANDS :].double(), described.voices[0, :, 1]
            speech = described.activity[0, :, 0] > 0
            alike = speech[_LAG:] & speech[:-_LAG] & ((voices[_LAG:] * voices[:-_LAG]).sum(dim=1) > _ONE_PERSON)
            changes, offsets = (spectra[_LAG:] - spectra[:-_LAG])[alike], spectra[speech] - spectra[speech].mean(dim=0)
            within += changes.T @ changes / 2
            overall += offsets.T @ offsets
            pairs += len(changes)
        variances, axes = torch.linalg.eigh(within / pairs)
        whitening = axes * (variances + _FLOOR).rsqrt()
        telling = torch.linalg.eigh(whitening.T @ overall @ whitening).eigenvectors[:, -_DIRECTIONS:]
        # A rotation spreads a difference in one direction over all the phases, of which each can show only so much.
        rotation = torch.linalg.qr(torch.randn(_PHASES, _DIRECTIONS, generator=torch.Generator().manual_seed(0))).Q
        self.phases[:] = (whitening @ telling).float() @ rotation.T * (_PHASES / _DIRECTIONS) ** 0.5 / _SCALE

    def forward(self, sounds: Tensor) -> Tensor:
        phases = sounds[..., -sound.LINE_BANDS :] @ self.phases
        return torch.cat([phases.cos(), phases.sin()], dim=-1) / _PHASES**0.5
