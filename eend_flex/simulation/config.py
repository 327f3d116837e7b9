"""What a simulated set is made from. The defaults are the paper's, with every augmentation off."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from eend_flex import limits
from eend_flex.settings import Settings, optional

Probability = Annotated[float, Field(ge=0, le=1)]
Speed = Annotated[float, Field(ge=0.5, le=2)]
Decibels = Annotated[float, Field(ge=0, le=60)]


class TurnTaking(Settings):
    """How a conversation unfolds. Times are means in seconds."""

    duration: float = Field(60, ge=1, le=86_400)
    turn: float = Field(4, ge=0.2)
    pause: float = Field(0.3, ge=0)  # within a turn
    gap: float = Field(0.6, ge=0)  # between turns
    overlap: float = Field(0.6, ge=0)
    overlap_probability: Probability = 0.35
    backchannel_probability: Probability = 0.1
    variety: float = Field(0, ge=0, le=2)  # log-normal spread of these settings between conversations
    dominance: float = optional(0, ge=0, le=3)  # log-normal spread of the length of the speakers' turns
    hold_probability: Probability = optional(0)  # the same speaker goes on after the gap
    lull_probability: Probability = optional(0)  # before a turn; three times as likely before the first
    lull: float = optional(6, ge=0)


class Augmentation(Settings):
    """What lets a few hundred voices stand for many."""

    speed: tuple[Speed, Speed] = (1, 1)  # one draw a speaker: a new voice
    speed_jitter: float = Field(0, ge=0, le=0.1)  # one draw a segment
    level_db: tuple[float, float] | None = None  # the mixture's speech level; none keeps the source levels
    levelling: Probability = optional(0)  # the share of a segment's own difference in level that is taken away
    speaker_gain_db: Decibels = 0  # these four are standard deviations
    segment_gain_db: Decibels = 0
    speaker_equalizer_db: Decibels = 0
    channel_equalizer_db: Decibels = 0
    telephone_probability: Probability = 0
    shared_room_probability: Probability = 0
    neighbour_probability: Probability = 0  # speakers close in sorted order, so mostly from one corpus
    varied_noise: bool = False  # random start and colour, with some hiss and short bursts
    closeness_db: Decibels = optional(0)  # a room's echoes are lowered by up to this much
    distortion_probability: Probability = optional(0)  # a noise gate, a compressor, clipping or coarse steps
    narrowband_probability: Probability = optional(0)  # through a lower sample rate, mostly 8 kHz
    codec_probability: Probability = optional(0)  # Opus or Vorbis; at 8 kHz also GSM, mu-law or ADPCM


class Delivery(Settings):
    """How a voice varies. All are standard deviations; those of a phrase are scaled by 0.3 to 1.7 for each speaker."""

    speaker_semitones: float = Field(0, ge=0, le=4)  # pitch without formants, one draw a speaker: a new voice
    semitones: float = Field(0, ge=0, le=4)  # the same, one draw a phrase
    colour_db: Decibels = 0  # an equaliser for each phrase
    swell_db: Decibels = 0  # the level within a phrase
    effort_db: Decibels = optional(0)  # not a deviation: a raised phrase is this much brighter for each semitone


class Backchannels(Settings):
    """What fills a real reference's short turns, beside single words, and its hesitations."""

    hum_probability: Probability = 0
    laugh_probability: Probability = 0
    softer_db: Decibels = 0  # a short turn is up to this much below the speaker's level
    filled_pause_probability: Probability = 0  # a phrase of a longer turn is "uh" or "mm"


class Background(Settings):
    """Sounds that are not labelled. With these, `snr_db` is against the speech's level, not the mixture's mean."""

    events: float = Field(0, ge=0, le=600)  # a minute, on average
    event_db: tuple[float, float] = (-30, 0)  # relative to speech
    pause_probability: Probability = 0  # a speaker's track has their own breaths and room tone between phrases
    murmur_probability: Probability = 0  # distant talk
    bystander_probability: Probability = optional(0)  # one clear voice, far quieter than the speakers
    music_probability: Probability = optional(0)  # loud in the lulls, and lower or off under speech


class Casting(Settings):
    """Speakers are drawn by their amount of speech, and no two who may be one person meet."""

    min_speech: float = Field(0, ge=0)  # seconds that a speaker must have
    alike_probability: Probability = 0  # a speaker is picked for sounding like one of the others
    favour: dict[str, Annotated[float, Field(gt=0)]] = Field(default_factory=dict)  # part of a name -> factor
    same_person: float = optional(0.5, gt=0, le=1)  # speakers this alike never meet; raise it where ids can be trusted


class SetConfig(Settings):
    style: Literal["mixture", "conversation", "reference"] = "mixture"
    count: int = Field(100_000, ge=1, le=10**8)
    valid_count: int = Field(500, ge=1, le=10**8)
    seed: int = 777
    speakers: tuple[Annotated[int, Field(ge=1, le=limits.MAX_SPEAKERS)], ...] = Field((2,), min_length=1)
    beta: float = Field(2, ge=0, le=600)  # mixtures: mean silence before an utterance
    utterances: tuple[int, int] = (10, 20)  # mixtures: for each speaker
    conversation: TurnTaking = TurnTaking()
    references: tuple[str, ...] = optional(())  # keys of the recipe's `paths`, with the RTTM that this style follows
    backchannels: Backchannels = optional(Backchannels())  # in that style
    reverb_probability: Probability = 0.5
    noise_probability: Probability = 1
    snr_db: tuple[float, ...] = Field((5, 10, 15, 20), min_length=1)
    augmentation: Augmentation = Augmentation()
    delivery: Delivery | None = optional(None)
    background: Background | None = optional(None)
    casting: Casting | None = optional(None)
    held_out: bool = optional(False)  # its training part too has the validation speakers
    takes: int = optional(1, ge=1)  # mixtures in a row that have the same phrases and times, but sound different

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 1 <= self.utterances[0] <= self.utterances[1] <= 10_000:
            raise ValueError("utterances must be a range within 1 to 10000")
        if bool(self.references) != (self.style == "reference"):
            raise ValueError("references and the style reference go together")
        if self.background and not self.augmentation.level_db:
            raise ValueError("background needs augmentation.level_db")
        return self
