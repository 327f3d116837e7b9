"""Feature settings. The defaults are the paper's."""

from typing import Literal, Self

from pydantic import Field, model_validator

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.features import kaldi
from eend_flex.settings import Settings, optional


class FeatureConfig(Settings):
    sample_rate: int = Field(8000, ge=limits.MIN_SAMPLE_RATE, le=limits.MAX_SAMPLE_RATE)
    window: int = Field(200, ge=2)  # samples, like hop and fft
    hop: int = Field(80, ge=1)
    fft: int = Field(256, ge=2, le=2**16)
    mels: int = Field(23, ge=1, le=1024)
    log: Literal["log10", "ln"] = "log10"
    padding: Literal["reflect", "constant"] = "reflect"
    keep_last_frame: bool = False  # the frame centred on the very end, which ESPnet keeps
    normalization: Literal["none", "mean", "mean_variance"] = "mean"
    context: tuple[int, int] = (7, 7)  # log-mel frames stacked before and after
    subsampling: int = Field(10, ge=1, le=1000)
    drop_incomplete: bool = False  # at inference, the last frames whose context passes the end
    filterbanks: bool = optional(False)  # each spectrum is followed by two of Kaldi's, for a speaker encoder

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.hop <= self.window <= self.fft:
            raise ValueError("hop <= window <= fft must hold")
        if not 0 <= min(self.context) <= max(self.context) <= 1000:
            raise ValueError("context must be two numbers from 0 to 1000")
        if self.filterbanks and (self.sample_rate, self.hop, self.window) != (kaldi.RATE, 2 * kaldi.HOP, 4 * kaldi.HOP):
            raise ValueError("filterbanks need sample_rate: 16000, hop: 320 and window: 640")
        return self

    @property
    def columns(self) -> int:
        """Numbers in one spectrum."""
        return self.mels + 2 * kaldi.BANDS * self.filterbanks

    @property
    def stack(self) -> int:
        return sum(self.context) + 1

    @property
    def size(self) -> int:
        """Numbers in one network frame."""
        return self.columns * self.stack

    @property
    def frame_samples(self) -> int:
        return self.hop * self.subsampling

    @property
    def frame_seconds(self) -> float:
        return self.frame_samples / self.sample_rate

    @property
    def lookahead_samples(self) -> int:
        """Audio that a chunk needs from beyond its end. Zero for the paper's features."""
        return max(0, self.context[1] * self.hop + self.window - self.window // 2 - self.frame_samples)

    def frames(self, seconds: float) -> int:
        return round(seconds / self.frame_seconds)

    def whole_frames(self, seconds: float, what: str) -> int:
        """The nearest number of frames, which must be at least one."""
        if seconds < self.frame_seconds - 1e-9:
            raise InputError(f"a {what} of {seconds:g} s is shorter than this model's frame, {self.frame_seconds:g} s")
        return self.frames(seconds)
