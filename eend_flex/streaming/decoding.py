"""Decoding settings. The defaults are the paper's."""

from typing import Any, Literal

from pydantic import Field, field_validator

from eend_flex import limits
from eend_flex.networks.config import ModelConfig
from eend_flex.settings import Settings, optional, validated


class Decoding(Settings):
    """How a model is run unless the user says otherwise."""

    chunk: float = Field(1, gt=0, le=limits.MAX_WINDOW_SECONDS)
    lookahead: float = optional(0, ge=0, le=limits.MAX_WINDOW_SECONDS)  # a chunk waits for this much more audio
    buffer: float = Field(100, gt=0, le=limits.MAX_WINDOW_SECONDS)
    strategy: str = "weighted-kld"
    seed: int = Field(0, ge=0, lt=2**63)
    threshold: float = Field(0.5, gt=0, lt=1)
    overlap_threshold: float = Field(0, ge=0, lt=1)  # all but a frame's most active speaker must pass this too
    median: int = Field(1, ge=1, le=1001)  # frames
    existence_threshold: float = optional(0.5, gt=0, lt=1)  # an attractor below this ends the count
    known_threshold: float | None = optional(None, gt=0, lt=1)  # the same, until as many are found as were before
    num_speakers: int | None = Field(None, ge=1, le=limits.MAX_SPEAKERS)
    max_speakers: int = Field(15, ge=1, le=limits.MAX_SPEAKERS)
    precision: Literal["auto", "float32", "bfloat16", "int8"] = "auto"

    @classmethod
    def stored_in(cls, config: ModelConfig, source: object) -> "Decoding":
        return validated(cls, config.decoding, f"{source}: stored decoding settings")

    @property
    def for_network(self) -> dict[str, Any]:
        """The settings that change what the network makes of given frames, besides the seed and the precision."""
        return self.model_dump(include={"existence_threshold", "known_threshold", "num_speakers", "max_speakers"})

    @field_validator("median")
    @classmethod
    def _odd(cls, value: int) -> int:
        if value % 2 == 0:
            raise ValueError("must be odd")
        return value
