"""Network and decoding settings. The defaults are the paper's."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from eend_flex import limits
from eend_flex.features.config import FeatureConfig
from eend_flex.settings import Settings, optional

MODEL_FILE = "model.safetensors"


class ConvConfig(Settings):
    """A convolutional front end in place of the paper's linear input layer."""

    channels: int = Field(160, ge=1, le=8192)
    pooled: int = Field(256, ge=1, le=8192)
    blocks: int = Field(3, ge=0, le=64)
    past: int = Field(8, ge=0, le=1000)  # frames that each block sees
    future: int = Field(4, ge=0, le=1000)  # never beyond the end of the chunk


class EspnetConfig(Settings):
    """ESPnet's own encoder and attractor. The two mappings go to their constructors."""

    encoder: Literal["transformer", "conformer"] = "transformer"
    encoder_conf: dict[str, Any] = Field(default_factory=dict)
    attractor_conf: dict[str, Any] = Field(default_factory=dict)


class NetworkConfig(Settings):
    width: int = Field(256, ge=1, le=8192)
    blocks: int = Field(4, ge=1, le=64)
    heads: int = Field(4, ge=1)
    feed_forward: int = Field(2048, ge=1, le=65536)
    dropout: float = Field(0.1, ge=0, lt=1)
    norm_epsilon: float = Field(1e-6, gt=0)
    residual: Literal["normalized", "pre_norm"] = "normalized"  # the paper adds to the normalised tensor
    speakers: int | None = Field(None, ge=1, le=limits.MAX_SPEAKERS)  # a fixed count: SA-EEND, with no attractors
    shuffle: bool = True  # at inference; training always shuffles what the attractor LSTM reads
    attractor_frames: int | None = Field(None, ge=1)  # it reads a random subset of this size
    groups: int | None = Field(None, ge=1, le=limits.MAX_SPEAKERS)  # of a grouping layer before the blocks
    conv: ConvConfig | None = None
    espnet: EspnetConfig | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.width % self.heads:
            raise ValueError("width must be a multiple of heads")
        if self.espnet and (self.conv or self.groups):
            raise ValueError("an ESPnet encoder brings its own input layer; set conv and groups to null")
        return self


class Decoding(Settings):
    """How a model is run unless the user says otherwise."""

    chunk: float = Field(1, gt=0, le=limits.MAX_WINDOW_SECONDS)
    buffer: float = Field(100, gt=0, le=limits.MAX_WINDOW_SECONDS)
    strategy: str = "weighted-kld"
    seed: int = Field(0, ge=0, lt=2**63)
    threshold: float = Field(0.5, gt=0, lt=1)
    overlap_threshold: float = Field(0, ge=0, lt=1)  # all but a frame's most active speaker must pass this too
    median: int = Field(1, ge=1, le=1001)  # frames
    existence_threshold: float = optional(0.5, gt=0, lt=1)  # an attractor below this ends the count
    num_speakers: int | None = Field(None, ge=1, le=limits.MAX_SPEAKERS)
    max_speakers: int = Field(15, ge=1, le=limits.MAX_SPEAKERS)
    precision: Literal["auto", "float32", "bfloat16", "int8"] = "auto"

    @field_validator("median")
    @classmethod
    def _odd(cls, value: int) -> int:
        if value % 2 == 0:
            raise ValueError("must be odd")
        return value


class ModelConfig(Settings):
    """All that a checkpoint needs beside its weights."""

    features: FeatureConfig = FeatureConfig()
    network: NetworkConfig = NetworkConfig()
    decoding: Decoding = Decoding()

    @model_validator(mode="after")
    def _check(self) -> Self:
        features = self.features
        if self.network.conv and (
            features.normalization != "none" or features.context != (0, features.subsampling - 1)
        ):
            raise ValueError("a conv front end needs normalization: none and context: [0, subsampling - 1]")
        return self
