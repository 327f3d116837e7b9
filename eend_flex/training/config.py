"""Settings of one training phase. The defaults are the paper's first phase."""

from typing import Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from eend_flex import limits
from eend_flex.settings import Settings, optional


class LossConfig(Settings):
    attractor: float = Field(1, ge=0)  # the paper's alpha
    # Off in the paper:
    affinity: float = Field(0, ge=0)  # on the encoder's output
    front_affinity: float = Field(0, ge=0)  # on the conv front end's output
    spare: float = Field(0, ge=0)  # keeps surplus attractors silent, so that counting too many does little harm
    distillation: float = optional(0, ge=0)  # of the embedding branch towards CAM++'s embedding of the speaker
    imitation: float = optional(0, ge=0)  # relative to that, frame-level distillation: towards CAM++ around each frame


class TrainConfig(Settings):
    epochs: PositiveInt = 100
    average: PositiveInt = 10  # the model is the mean of this many last epochs
    batch_size: PositiveInt = 64  # chunks in one update, over all processes
    accumulate: PositiveInt = 1  # passes into which each process cuts its share
    chunk: float = Field(50, gt=0, le=limits.MAX_WINDOW_SECONDS)
    optimizer: Literal["adam", "muon"] = "adam"
    schedule: Literal["noam", "constant", "linear"] = "noam"
    rate: float = Field(1, gt=0)  # under noam, the scale
    warmup: NonNegativeInt = 100_000
    decay_share: float = Field(0.5, gt=0, le=1)  # under linear, the part of the run that falls to zero
    betas: tuple[float, float] = (0.9, 0.98)
    epsilon: float = Field(1e-9, gt=0)
    weight_decay: float = Field(0, ge=0)
    clip: float = Field(5, gt=0)
    loss: LossConfig = LossConfig()
    seed: NonNegativeInt = 777
    precision: Literal["auto", "float32", "bfloat16"] = "auto"
    count_silent_speakers: bool = True  # a recording's speaker counts even in a chunk where they say nothing
    # Off in the paper. Each update draws one entry of `splits` and one of `stream_chunks`.
    bridge: float = Field(0, ge=0)  # pauses up to this many seconds are labelled as speech
    splits: tuple[PositiveInt, ...] = Field((1,), min_length=1)  # cut every chunk into this many inputs
    scatter_probability: float = Field(0, ge=0, le=1)  # deal frames out at random: inputs like a buffer
    stream_chunks: tuple[PositiveInt | None, ...] = Field((None,), min_length=1)  # frames; bounds look-ahead
    buffers: tuple[PositiveInt, ...] = optional(())  # frames; if given, each input is a buffer at some moment instead
    arrival_probability: float = optional(0, ge=0, le=1)  # that moment is just after somebody's first words
    spread: float = optional(0, ge=0)  # the embedding branch's frames lie up to this share further from their speaker
    frozen: tuple[str, ...] = optional(())  # parts of the network that keep their weights, such as `selector`


class Runtime(Settings):
    """How training uses the machine. None of it changes the result."""

    workers: NonNegativeInt = 0  # processes that make each training process's batches; at most its share of the cores
    save_seconds: float = Field(300, ge=0)
    tensorboard: bool = False
