"""Network settings. The defaults are the paper's."""

from typing import Any, Literal, Self

from pydantic import Field, NonNegativeFloat, field_validator, model_validator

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


class EmbeddingConfig(Settings):
    """The clustering network's embedding branch, beside the conv front end that is its segmentation branch."""

    channels: int = Field(192, ge=1, le=8192)
    pooled: int = Field(512, ge=1, le=8192)
    width: int = Field(256, ge=1, le=8192)
    blocks: int = Field(3, ge=0, le=64)
    past: int = Field(30, ge=0, le=1000)  # frames over which an embedding is pooled
    future: int = Field(9, ge=0, le=1000)  # never beyond the end of the chunk
    patterns: int = Field(16, ge=1, le=1024)  # channels of the 2-D convolutions over time and frequency
    telephone: bool = optional(False)  # also run the front end of the model `telephone`, frozen
    campplus: bool = False  # also run the pretrained speaker encoder
    repooling: int = optional(0, ge=0, le=1024)  # the width of the pooling refiner
    counter: int = optional(0, ge=0, le=64)  # the blocks of the speaker counter


class FusionConfig(Settings):
    """Score fusion: the weight of each embedding's cosine in the affinity of two frames, by the audio's bandwidth.

    The embeddings are the segmentation branch's, the embedding branch's, and the telephone line's spectrum; or, with
    CAM++, its near one, its wide one, the two branches' together, and the long-term average spectrum.
    """

    wideband: tuple[NonNegativeFloat, ...]
    narrowband: tuple[NonNegativeFloat, ...]
    centring: float = optional(0, ge=0, le=1)  # how much of the mean narrowband embedding is taken from such audio

    @field_validator("wideband", "narrowband")
    @classmethod
    def _whole(cls, weights: tuple[float, ...]) -> tuple[float, ...]:
        if abs(sum(weights) - 1) > 1e-6:
            raise ValueError("must add up to 1")
        return weights


class EspnetConfig(Settings):
    """ESPnet's own encoder and attractor. The two mappings go to their constructors."""

    encoder: Literal["transformer", "conformer"] = "transformer"
    encoder_conf: dict[str, Any] = Field(default_factory=dict)
    attractor_conf: dict[str, Any] = Field(default_factory=dict)
    global_mvn: bool = optional(False)  # training first measures each band's mean and variance


class NetworkConfig(Settings):
    width: int = Field(256, ge=1, le=8192)
    blocks: int = Field(4, ge=1, le=64)
    heads: int = Field(4, ge=1)
    feed_forward: int = Field(2048, ge=1, le=65536)
    dropout: float = Field(0.1, ge=0, lt=1)
    norm_epsilon: float = Field(1e-6, gt=0)
    residual: Literal["normalized", "pre_norm"] = "normalized"  # the paper adds to the normalised tensor
    speakers: int | None = Field(None, ge=1, le=limits.MAX_SPEAKERS)  # a fixed count: SA-EEND, with no attractors
    chain: bool = optional(False)  # SC-EEND: the speaker-wise chain in place of attractors
    shuffle: bool = True  # at inference; training always shuffles what the attractor LSTM reads
    attractor_frames: int | None = Field(None, ge=1)  # it reads a random subset of this size
    groups: int | None = Field(None, ge=1, le=limits.MAX_SPEAKERS)  # of the grouping layer; or AHC's candidates
    conv: ConvConfig | None = None
    espnet: EspnetConfig | None = None
    voices: EmbeddingConfig | None = optional(None)  # the clustering network; without groups, only its front end
    guidance: FusionConfig | None = optional(None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.width % self.heads:
            raise ValueError("width must be a multiple of heads")
        if self.espnet and (self.conv or self.groups):
            raise ValueError("an ESPnet encoder brings its own input layer; set conv and groups to null")
        if self.chain and (self.speakers or self.espnet or self.voices):
            raise ValueError("chain is a decoder of its own; set speakers, espnet and voices to null")
        if self.voices and (self.speakers or not self.conv):
            raise ValueError("voices need conv, and no fixed number of speakers")
        if self.guidance and not self.voices:
            raise ValueError("guidance needs voices")
        if self.voices and bool(self.guidance) != bool(self.groups):
            raise ValueError("with voices, guidance and groups go together")
        sizes = {len(self.guidance.wideband), len(self.guidance.narrowband)} if self.guidance else set()
        if self.voices and sizes - {3 + self.voices.campplus}:
            raise ValueError("guidance: wideband and narrowband need three weights each, or four with campplus")
        if self.voices and self.voices.repooling and not self.voices.campplus:
            raise ValueError("voices.repooling needs voices.campplus")
        if self.voices and self.voices.telephone and not self.groups:
            raise ValueError("voices.telephone needs guidance and groups")
        return self


class ModelConfig(Settings):
    """All that a checkpoint needs beside its weights."""

    features: FeatureConfig = FeatureConfig()
    network: NetworkConfig = NetworkConfig()
    decoding: dict[str, Any] = Field(default_factory=dict)  # kept for `streaming`, which gives it its meaning
    trained_speakers: int | None = optional(None, ge=1)  # the count that it was trained up to
    parents: tuple[str, ...] = optional(())  # fingerprints of models with its embeddings, whose states it continues

    @model_validator(mode="after")
    def _check(self) -> Self:
        features = self.features
        if self.network.conv and (
            features.normalization != "none" or features.context != (0, features.subsampling - 1)
        ):
            raise ValueError("a conv front end needs normalization: none and context: [0, subsampling - 1]")
        if features.filterbanks != bool(self.network.voices and self.network.voices.campplus):
            raise ValueError("features.filterbanks and network.voices.campplus go together")
        return self
