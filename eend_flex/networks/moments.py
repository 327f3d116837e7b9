"""CAM++'s channels in each frame, which can be averaged over any frames and then made into a voice."""

from collections.abc import Callable

import torch
from torch import Tensor

from eend_flex.networks import campplus

PIECE = 10  # frames that CAM++ describes at once
WINDOW = 15  # frames that it hears for that
_BATCH = 10
_SPEECH_RANGE = 6  # nepers below the loudest step; quieter ones hardly count towards the mean that CAM++ needs removed


def window_moments(encode: Callable[[Tensor], Tensor], windows: Tensor, count: int) -> Tensor:
    """`channel_moments` of the last ``count`` frames of windows that are each heard at once."""
    bands = windows.flatten(1, 2)
    level = bands.logsumexp(dim=2, keepdim=True)
    loud = (level - level.amax(dim=1, keepdim=True) + _SPEECH_RANGE).sigmoid()
    steps = encode(bands - (bands * loud).sum(dim=1, keepdim=True) / loud.sum(dim=1, keepdim=True))
    steps = steps.unflatten(1, (-1, windows.shape[2] // 2))[:, -count:]
    return torch.cat([steps.mean(dim=2), steps.square().mean(dim=2).sqrt()], dim=2)


def channel_moments(
    encoder: campplus.CamPlusPlus, bands: Tensor, chunk: int, past: Tensor | None
) -> tuple[Tensor, Tensor]:
    """The mean and the root mean square of CAM++'s channels in each frame, and the state.

    ``bands`` is (batch, frames, steps of 10 ms, BANDS). Every second of a chunk is heard with what came just before.
    """
    batch, length = bands.shape[:2]
    joined = bands.cpu() if past is None else torch.cat([past, bands.cpu()], dim=1)
    before = joined.shape[1] - length
    alike: dict[tuple[int, int], list[int]] = {}  # the ends of the windows, by their length and that of their piece
    for first in range(0, length, chunk):
        for start in range(first, min(first + chunk, length), PIECE):
            end = min(start + PIECE, first + chunk, length)
            alike.setdefault((min(WINDOW, before + end), end - start), []).append(end)
    moments = joined.new_zeros(batch, length, 2 * campplus.CHANNELS)
    for (size, count), ends in alike.items():
        places = [(row, end) for row in range(batch) for end in ends]
        for some in (places[start : start + _BATCH] for start in range(0, len(places), _BATCH)):
            windows = torch.stack([joined[row, before + end - size : before + end] for row, end in some])
            for (row, end), values in zip(some, window_moments(encoder.steps, windows, count), strict=True):
                moments[row, end - count : end] = values
    return moments.to(bands.device), joined[:, -WINDOW:]


def powers_of(moments: Tensor) -> Tensor:
    """`channel_moments` as means and mean squares, which can be averaged over frames."""
    mean, size = moments.chunk(2, dim=-1)
    return torch.cat([mean, size.square()], dim=-1)


def voice_of(encoder: campplus.CamPlusPlus, powers: Tensor) -> Tensor:
    """CAM++'s embedding of the frames over which ``powers`` were averaged."""
    mean, square = powers.chunk(2, dim=-1)
    return encoder.embedding(mean, (square - mean.square()).clamp(min=0).sqrt())
