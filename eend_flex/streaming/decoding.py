"""Decoding settings, whose defaults are the paper's, and the modes for a finished recording."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.networks.config import ModelConfig
from eend_flex.settings import Settings, optional, validated

Mode = Literal["refine", "online", "offline"]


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
    exclusive: bool = optional(False)  # at most one speaker at a time
    existence_threshold: float = optional(0.5, gt=0, lt=1)  # an attractor below this ends the count
    known_threshold: float | None = optional(None, gt=0, lt=1)  # hysteresis: the same, up to the previous count
    num_speakers: int | None = Field(None, ge=1, le=limits.MAX_SPEAKERS)
    min_speakers: int = optional(0, ge=0, le=limits.MAX_SPEAKERS)
    max_speakers: int = Field(15, ge=1, le=limits.MAX_SPEAKERS)
    precision: Literal["auto", "float32", "bfloat16", "int8"] = "auto"

    @classmethod
    def stored_in(cls, config: ModelConfig, source: object) -> "Decoding":
        return validated(cls, config.decoding, f"{source}: stored decoding settings")

    @property
    def speaker_limit(self) -> int:
        return self.num_speakers or self.max_speakers

    @property
    def least_speakers(self) -> int:
        return self.num_speakers or self.min_speakers

    @property
    def keep_threshold(self) -> float:
        """What an attractor needs while fewer are found than the recording has had."""
        return min(self.known_threshold or 1, self.existence_threshold)

    @property
    def for_network(self) -> dict[str, Any]:
        """The settings that change what the network makes of given frames, besides the seed and the precision."""
        counts = {"num_speakers", "min_speakers", "max_speakers"}
        return self.model_dump(include={"existence_threshold", "known_threshold", *counts})

    @field_validator("median")
    @classmethod
    def _odd(cls, value: int) -> int:
        if value % 2 == 0:
            raise ValueError("must be odd")
        return value

    @model_validator(mode="after")
    def _counts_agree(self) -> Self:
        if self.min_speakers > self.speaker_limit:
            raise ValueError(
                f"min_speakers is above {'num' if self.num_speakers else 'max'}_speakers, {self.speaker_limit}"
            )
        return self


def chosen_mode(refine: bool | None, online: bool | None, offline: bool | None, sets_latency: bool) -> Mode:
    """Two passes, unless another way is asked for. A chunk or a lookahead means something only online."""
    wishes: dict[Mode, bool | None] = {"refine": refine, "online": online, "offline": offline}
    if len(asked := [mode for mode, wish in wishes.items() if wish]) > 1:
        raise InputError(f"{' and '.join(asked)} are different ways to decode a recording; choose one")
    if asked:
        return asked[0]
    return "online" if online is None and (sets_latency or refine is False) else "refine"
