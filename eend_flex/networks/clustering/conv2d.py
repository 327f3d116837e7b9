"""A 2-D convolutional stem over time and frequency, on spectra with and without sliding mean subtraction.

CAM++ takes the mean spectrum away and looks for the same patterns at every pitch. A network that is distilled from
it learns more from few speakers if it can do the same.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.networks.conv import with_past

_MEAN_FRAMES = 15
_STEPS = 3  # of each kernel
_BANDS = (5, 3, 3)  # of the kernels; the first two halve the bands
_FLOOR = -4  # bels below a step's level, and below the mean


def less_recent_mean(bels: Tensor, past: Tensor | None) -> tuple[Tensor, Tensor]:
    """Sliding mean subtraction on (batch, frames, steps, bands), over 1.5 s weighted by loudness; and the state."""
    floored = torch.maximum(bels, bels.mean(dim=3, keepdim=True) + _FLOOR)
    loudness = ((bels * math.log(10)).logsumexp(dim=3, keepdim=True) / 2).exp()
    joined, past = with_past(torch.cat([floored * loudness, loudness], dim=3).sum(dim=2), past, _MEAN_FRAMES - 1)
    sums = joined.unfold(1, _MEAN_FRAMES, 1).sum(dim=3)[:, :, None]
    return (floored - sums[..., :-1] / sums[..., -1:]).clamp(min=_FLOOR), past


class Conv2dStem(nn.Module):
    def __init__(self, bands: int, channels: int, outputs: int) -> None:
        super().__init__()
        sizes = zip((2, channels, channels), _BANDS, strict=True)
        # Kernels are kept as matrices, which is what Muon takes.
        self.kernels = nn.ModuleList(nn.Linear(_STEPS * size * inputs, channels) for inputs, size in sizes)
        self.project = nn.Linear(math.ceil(bands / 4) * channels, outputs, bias=False)

    def _convolved(self, layer: int, image: Tensor, stride: int) -> Tensor:
        kernel, size = self.kernels[layer], _BANDS[layer]
        assert isinstance(kernel, nn.Linear)
        weight = kernel.weight.view(len(kernel.weight), _STEPS, size, -1).permute(0, 3, 1, 2)
        return functional.conv2d(image, weight, kernel.bias, (1, stride), (0, size // 2)).relu()

    def forward(self, levelled: Tensor, centred: Tensor, past: Tensor | None) -> tuple[Tensor, Tensor]:
        """(batch, steps, outputs) of two kinds of spectra (batch, steps, bands), and the state."""
        pairs = torch.stack([levelled, centred / 1.5 + 0.3], dim=3).flatten(2)
        joined, past = with_past(pairs, past, len(_BANDS) * (_STEPS - 1))
        image = joined.unflatten(2, (-1, 2)).permute(0, 3, 1, 2)
        image = self._convolved(1, self._convolved(0, image, 2), 2)
        image = image[:, :, _STEPS - 1 :] + self._convolved(2, image, 1)
        return self.project(image.permute(0, 2, 3, 1).flatten(2)), past
