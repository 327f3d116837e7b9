"""A convolutional front end that streams: it sees the past, and the future up to the end of the chunk."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.features.config import FeatureConfig
from eend_flex.networks.base import frame_mask
from eend_flex.networks.config import ConvConfig

_KERNEL = 3
_FEW = 8192  # values, up to which one large product costs less than many small ones
_FLOOR = -4  # bels below the level, where bands that a line has cut off are held


def with_past(values: Tensor, past: Tensor | None, count: int) -> tuple[Tensor, Tensor]:
    """``values`` led by the ``count`` steps before them, and the steps to remember for the next call."""
    if past is None:
        past = values.new_zeros(len(values), count, values.shape[2])
    joined = torch.cat([past, values], dim=1)
    return joined, joined[:, joined.shape[1] - count :]


def sliding(values: Tensor, size: int, step: int = 1) -> Tensor:
    """Sliding windows (batch, windows, size, channels) over the steps of (batch, steps, channels)."""
    if not torch.compiler.is_exporting():
        return values.unfold(1, size, step).mT
    places = torch.arange((values.shape[1] - size) // step + 1)[:, None] * step + torch.arange(size)
    return values.index_select(1, places.flatten()).unflatten(1, (-1, size))  # one operator, which copies whole rows


def _depthwise(values: Tensor, taps: Tensor) -> Tensor:
    """Filter each channel of (batch, steps, channels) over time, without padding.

    A sum of shifts, because oneDNN's depthwise convolution is no faster and hangs on some bfloat16 shapes.
    """
    values, steps = values.float(), values.shape[1] - taps.shape[1] + 1
    if torch.compiler.is_exporting() or values.numel() <= _FEW:
        return (sliding(values, taps.shape[1]) * taps.T.contiguous()).sum(dim=2)
    result = values.new_zeros(())
    for shift, tap in enumerate(taps.T.contiguous()):
        result = torch.addcmul(result, values[:, shift : shift + steps], tap)
    return result


class CausalConv(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.linear = nn.Linear(_KERNEL * inputs, outputs)

    def forward(self, values: Tensor, past: Tensor | None) -> tuple[Tensor, Tensor]:
        joined, past = with_past(values, past, _KERNEL - 1)
        # One product is faster in a graph, and has the faster float32 gradient.
        if torch.compiler.is_exporting() or (self.training and not torch.is_autocast_enabled(values.device.type)):
            shifts = [joined[:, shift : shift + values.shape[1]] for shift in range(_KERNEL)]
            return self.linear(torch.cat(shifts, dim=2)), past
        weight = self.linear.weight.view(len(self.linear.weight), 1, _KERNEL, -1).permute(0, 3, 1, 2)
        return functional.conv2d(joined.mT[:, :, None], weight, self.linear.bias)[:, :, 0].mT, past


class ContextBlock(nn.Module):
    """Gated mixing over time, so that a frame can gather evidence from its own speaker's neighbours."""

    def __init__(self, width: int, config: ConvConfig) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.expand = nn.Linear(width, 2 * width)
        self.past_taps = nn.Parameter((torch.rand(width, config.past + 1) * 1.5 - 0.5) / math.sqrt(config.past + 1))
        self.future_taps = nn.Parameter((torch.rand(width, config.future) * 1.5 - 0.5) / math.sqrt(config.past + 1))
        self.project = nn.Linear(width, width)

    def forward(self, frames: Tensor, mask: Tensor | None, chunk: int, past: Tensor | None) -> tuple[Tensor, Tensor]:
        values, gate = self.expand(self.norm(frames)).chunk(2, dim=-1)
        values = functional.silu(values)
        if mask is not None:
            values = values * mask[..., None]
        joined, past = with_past(values, past, self.past_taps.shape[1] - 1)
        mixed = _depthwise(joined, self.past_taps)
        if future := self.future_taps.shape[1]:
            batch, length, width = values.shape
            chunks = functional.pad(values, (0, 0, 0, -length % chunk)).reshape(-1, chunk, width)
            ahead = _depthwise(functional.pad(chunks[:, 1:], (0, 0, 0, future)), self.future_taps)
            mixed = mixed + ahead.reshape(batch, -1, width)[:, :length]
        return frames + self.project(mixed * torch.sigmoid(gate)), past


class ConvFrontEnd(nn.Module):
    """Two convolutions over spectra, pooling to the frame rate, then context blocks."""

    def __init__(self, features: FeatureConfig, config: ConvConfig, width: int, level_bands: int | None = None) -> None:
        super().__init__()
        self._mels, self._level_bands = features.mels, level_bands
        self._to_log10 = 1.0 if features.log == "log10" else 1 / math.log(10)
        self.first = CausalConv(features.mels, config.channels)
        self.second = CausalConv(config.channels, config.channels)
        self.widen = nn.Linear(config.channels, config.pooled)
        self.pooled_norm = nn.LayerNorm(config.pooled)
        self.project = nn.Linear(config.pooled, width)
        self.blocks = nn.ModuleList(ContextBlock(width, config) for _ in range(config.blocks))

    def in_bels(self, frames: Tensor) -> Tensor:
        return frames.reshape(len(frames), -1, self._mels) * self._to_log10

    def levelled(self, frames: Tensor) -> Tensor:
        """The spectra with their level scaled down: it varies far more than their shape, which tells voices apart."""
        spectra = self.in_bels(frames)
        level = spectra[..., : self._level_bands].mean(dim=-1, keepdim=True)
        shape = (spectra - level).clamp(min=_FLOOR) if self._level_bands else spectra - level
        return shape + (level + 4.5) / 4

    def pooled(self, steps: Tensor, length: int) -> Tensor:
        return self.pooled_norm(functional.relu(self.widen(steps)).unflatten(1, (length, -1)).mean(dim=2))

    def forward(
        self, frames: Tensor, lengths: Tensor | None, chunk: int | None, state: list[Tensor] | None
    ) -> tuple[Tensor, list[Tensor]]:
        length = frames.shape[1]
        past: list[Tensor | None] = list(state) if state else [None] * (2 + len(self.blocks))
        hidden, first = self.first(self.levelled(frames), past[0])
        hidden = functional.relu(hidden)
        update, second = self.second(hidden, past[1])
        frames = self.project(self.pooled(hidden + functional.relu(update), length))

        mask = None if lengths is None else frame_mask(lengths, length)
        state = [first, second]
        for block, remembered in zip(self.blocks, past[2:], strict=True):
            frames, remembered = block(frames, mask, chunk or length, remembered)
            state.append(remembered)
        return frames, state
