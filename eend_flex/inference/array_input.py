"""The arrays and tensors that callers pass, as float (samples, channels)."""

import sys
from typing import Any

import numpy as np

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.audio.mixing import Mixer
from eend_flex.formats.audio.reader import check_finite
from eend_flex.formats.audio.sound import check_amplitude, peak_of

_FEW_CHANNELS = 8


def as_array(samples: Any) -> np.ndarray:
    if isinstance(samples, bytes | bytearray):
        raise InputError(
            "bytes are not samples; pass numpy.frombuffer(data, '<i2') for 16-bit PCM, "
            "or give diarize io.BytesIO(data) for a file's content"
        )
    try:
        if (torch := sys.modules.get("torch")) and isinstance(samples, torch.Tensor):
            from eend_flex.hardware.torch_state import isolated

            with isolated():
                tensor = samples.detach().cpu()
                samples = (tensor.float() if tensor.is_floating_point() else tensor).numpy(force=True)
        array = np.asarray(samples)
    except (ValueError, TypeError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiu" or not array.ndim:
        kind = f"{samples.dtype} values" if isinstance(samples, np.ndarray) and samples.ndim else type(samples).__name__
        raise InputError(
            f"samples must be one array or tensor of real numbers, not {kind}; "
            "pass one recording at a time, and its rate as sample_rate"
        )
    if array.ndim > 2:
        raise InputError(f"samples shaped {array.shape} have too many axes; pass one recording, as (channels, samples)")
    if array.dtype.kind != "f" and array.dtype.str[1:] not in ("i2", "i4") and array.size:
        raise InputError(
            f"the full scale of {array.dtype} samples is not known; "
            "pass floats between -1 and 1, or 16-bit values as int16"
        )
    return array


class SampleReader:
    """Reads the blocks of one recording. What earlier blocks showed settles what a short or quiet one leaves open."""

    def __init__(self, rate: int, name: str, whole: bool = False, channel: int | None = None) -> None:
        self._rate, self._name, self._whole, self._channel = rate, name, whole, channel
        self._channel_axis: int | None = None
        self._channels = 1
        self._fills_int32 = False
        self._count = 0

    def read(self, samples: Any) -> np.ndarray:
        """A block that is refused changes nothing."""
        array = as_array(samples)
        axis = self._find_channel_axis(array.shape) if array.ndim == 2 else None
        columns = self._scaled(array[:, None] if axis is None else array.T if axis == 0 else array)
        check_finite(columns, self._name, self._count / self._rate, self._rate)
        if not len(columns):
            return np.zeros((0, 1), np.float32)
        picked = Mixer(self._channel, self._name, columns.shape[1]).push(columns)
        self._channel_axis, self._channels, self._count = axis, columns.shape[1], self._count + len(columns)
        return picked

    def _find_channel_axis(self, shape: tuple[int, ...]) -> int:
        if self._channel_axis is not None and shape[self._channel_axis] == self._channels:
            return self._channel_axis
        if 0 < shape[1] <= min(max(shape[0], _FEW_CHANNELS), limits.MAX_CHANNELS):
            return 1
        if 0 < shape[0] <= limits.MAX_CHANNELS:
            return 0
        raise InputError(
            f"samples shaped {shape} are not audio of 1 to {limits.MAX_CHANNELS} channels; "
            "pass a waveform shaped (samples,), (channels, samples) or (samples, channels)"
        )

    def _scaled(self, array: np.ndarray) -> np.ndarray:
        if array.dtype.kind == "f":
            return check_amplitude(array, self._name).astype(np.float32, copy=False)
        peak = peak_of(array)
        if array.itemsize == 4 and not self._fills_int32:
            # A live block may just be quiet. Narrower samples that were shifted up have a low byte of zero.
            if peak <= (2**23 if self._whole else 2**15) and (array & 255).any():
                bits = 16 if peak <= 2**15 else 24
                raise InputError(
                    f"these int32 samples reach only {peak:.0f} of 2**31, so they seem to hold {bits}-bit values; "
                    f"divide them by their full scale ({2 ** (bits - 1)} for {bits} bits)"
                )
            self._fills_int32 = peak > 2**15
        return array.astype(np.float32) / np.float32(2.0 ** (8 * array.itemsize - 1))
