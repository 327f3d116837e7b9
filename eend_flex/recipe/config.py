"""The settings of a recipe."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from eend_flex import limits
from eend_flex.features.config import FeatureConfig
from eend_flex.formats.yaml_files import merged
from eend_flex.networks.config import ModelConfig, NetworkConfig
from eend_flex.reports.comparison import Rival
from eend_flex.reports.results import Quoted, Way
from eend_flex.settings import Settings, optional
from eend_flex.simulation.config import SetConfig
from eend_flex.simulation.vad import VadConfig
from eend_flex.streaming.decoding import Decoding
from eend_flex.training.config import Runtime, TrainConfig

Name = Annotated[str, Field(pattern=r"^[^./\\\s][^/\\\s]*$", max_length=100)]  # becomes a folder
Seconds = Annotated[float, Field(gt=0, le=limits.MAX_WINDOW_SECONDS)]
Role = Literal["speech", "noise", "rooms", "music", "sounds", "adapt", "dev", "test"]
MIXED_ROLES = ("speech", "noise", "rooms", "music", "sounds")  # what mixtures are made of
ANNOTATED_ROLES = ("adapt", "dev", "test")
# The phases, and their stages.
PHASES = {"voices": 3, "two_speakers": 3, "multi_speaker": 4, "robust": 4}
PHASES |= {"repooling": 4, "counter": 4, "attractors": 4, "adapt": 5}
CLUSTERING_PHASES = ("voices", "repooling", "counter", "attractors")


def source_role(bank: str) -> str:
    """The role of the corpora in a bank. ``pauses`` is what the speech bank leaves out of its corpora."""
    return "speech" if bank == "pauses" else bank


class Corpus(Settings):
    role: Role
    script: str  # local/<script>.py, or the path of a .py file
    paths: tuple[str, ...] = ()  # keys of the recipe's `paths`
    options: dict[str, Any] = Field(default_factory=dict)
    note: str = optional("")  # printed with the results: what the data is


class Download(Settings):
    mirror: str = "https://www.openslr.org/resources"
    archives: dict[Name, str] = Field(default_factory=dict)  # key of `paths` -> file on the mirror, or an address
    folders: dict[Name, str] = optional({})  # key of `paths` -> the address below which a script's `files` lie


class Simulation(Settings):
    """Each set is ``common`` with its own settings laid over it."""

    common: dict[str, Any] = Field(default_factory=dict)
    sets: dict[Name, SetConfig] = Field(default_factory=dict)
    valid_share: float = Field(0.1, gt=0, lt=1)  # of the speakers
    split_seed: NonNegativeInt = 777
    render: Literal["none", "valid", "all"] = "none"  # also write these as Kaldi data directories
    with_campplus: tuple[str, ...] = optional(())  # sets that are stored with what CAM++ hears in them
    imitated: tuple[str, ...] = optional(())  # sets that are stored with CAM++'s voices of their clean speech
    imitated_as_mixed: tuple[str, ...] = optional(())  # and those that get its voices of the mixture instead

    @model_validator(mode="before")
    @classmethod
    def _apply_common(cls, values: Any) -> Any:
        if isinstance(values, dict) and isinstance(values.get("sets"), dict) and isinstance(values.get("common"), dict):
            common, sets = values["common"], values["sets"]
            sets = {name: merged(common, own) if isinstance(own, dict) else own for name, own in sets.items()}
            return values | {"sets": sets, "common": {}}
        return values

    def most_speakers(self) -> int:
        return max(max(settings.speakers) for settings in self.sets.values())


class Phase(TrainConfig):
    sets: tuple[str, ...] = ()  # of the simulation; adaptation adds the development set to them
    repeats: dict[str, PositiveInt] = optional({})  # how often an epoch goes through some of them, if not once

    def sets_for(self, part: str) -> list[str]:
        """The sets of one epoch, or of validation, which repeats none."""
        return [name for name in self.sets for _ in range(self.repeats.get(name, 1) if part == "train" else 1)]


class Training(Settings):
    """A phase that is null is skipped."""

    start: str | None = None  # a model to start from instead of random weights; `default` is the best shipped one
    voices: Phase | None = optional(None)  # not in the paper: trains the clustering network's front end alone
    two_speakers: Phase | None = None
    multi_speaker: Phase | None = None
    robust: Phase | None = optional(None)  # not in the paper: goes on with harder sets
    repooling: Phase | None = optional(None)  # not in the paper: trains the pooling refiner alone
    counter: Phase | None = optional(None)  # not in the paper: trains the speaker counter alone
    attractors: Phase | None = optional(None)  # not in the paper: trains the rest on that front end's stored output
    adapt: Phase | None = None


class Sweep(Settings):
    strategies: tuple[str, ...] = Field(("uniform", "fifo", "kld", "weighted-kld"), min_length=1)
    buffer_sizes: tuple[Seconds, ...] = Field((10, 50, 100), min_length=1)
    chunk_sizes: tuple[Seconds, ...] = Field((1,), min_length=1)
    seeds: tuple[NonNegativeInt, ...] = Field((0,), min_length=1)
    extra_chunk_sizes: tuple[Seconds, ...] = (10,)  # run only with the strategy and buffer of `decoding`
    lookaheads: tuple[Annotated[float, Field(ge=0, le=limits.MAX_WINDOW_SECONDS)], ...] = optional(())  # and its chunk
    revisions: tuple[Seconds, ...] = optional((2, 5, 15))  # times allowed for corrections, in the cell of `decoding`

    @field_validator("*")
    @classmethod
    def _once_each(cls, values: tuple) -> tuple:
        return tuple(dict.fromkeys(values))


class Scoring(Settings):
    collar: float = Field(0.25, ge=0)
    use_uem: bool = True
    thresholds: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field((0.3, 0.4, 0.5, 0.6, 0.7), min_length=1)
    overlap_thresholds: tuple[Annotated[float, Field(ge=0, lt=1)], ...] = Field((0,), min_length=1)
    medians: tuple[Annotated[int, Field(ge=1, le=1001)], ...] = Field((1, 11), min_length=1)

    @field_validator("medians")
    @classmethod
    def _odd(cls, values: tuple[int, ...]) -> tuple[int, ...]:
        if any(value % 2 == 0 for value in values):
            raise ValueError("must all be odd")
        return values


class Cell(NamedTuple):
    """One way of running the model. ``strategy`` is none offline."""

    strategy: str | None
    buffer: float
    chunk: float
    seed: int
    lookahead: float = 0

    @property
    def way(self) -> Way:
        return Way(self.strategy, self.buffer, self.chunk, self.lookahead)

    @property
    def name(self) -> str:
        if self.strategy is None:
            return f"offline_seed{self.seed}"
        ahead = f"_lookahead{self.lookahead:g}" if self.lookahead else ""
        return f"{self.strategy}_buffer{self.buffer:g}_chunk{self.chunk:g}{ahead}_seed{self.seed}"


class RecipeConfig(Settings):
    name: Name
    base: Name | None = None  # recipes with one base share their training data and first two phases
    note: str = ""  # printed with the results
    paths: dict[str, str | None] = Field(default_factory=dict)
    download: Download = Download()
    corpora: dict[Name, Corpus] = Field(default_factory=dict)
    only_speakers: int | None = optional(None, ge=1)  # of annotated sets, keep the recordings with this many speakers
    vad: VadConfig = VadConfig()
    simulation: Simulation = Simulation()
    features: FeatureConfig = FeatureConfig()
    network: NetworkConfig = NetworkConfig()
    train: Training = Training()
    runtime: Runtime = Runtime()
    decoding: Decoding = Decoding()
    trained_speakers: int | None = optional(None, ge=1)  # stored in the final model
    sweep: Sweep = Sweep()
    scoring: Scoring = Scoring()
    quoted: dict[str, Quoted] = Field(default_factory=dict)  # by test set
    compare: tuple[Name, ...] = optional(())  # finished experiments beside this one; each gets a row in a table
    systems: tuple[Rival, ...] = optional(())  # other people's outputs; so does each of these

    @field_validator("corpora", mode="before")
    @classmethod
    def _drop_null_corpora(cls, corpora: Any) -> Any:
        return {k: v for k, v in corpora.items() if v is not None} if isinstance(corpora, dict) else corpora

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.model_settings()
        if not self.phases() and not self.train.start:
            raise ValueError("train: every phase is off, and there is no `start` model")
        for name, phase in self.phases().items():
            if not (phase.sets or name == "adapt") or not set(phase.sets) <= self.simulation.sets.keys():
                raise ValueError(f"train.{name}.sets must be some of: {', '.join(self.simulation.sets)}")
            if unknown := phase.repeats.keys() - phase.sets:
                raise ValueError(f"train.{name}.repeats: '{min(unknown)}' is not among the phase's sets")
        own, listed = self.phases().keys() & CLUSTERING_PHASES, "voices, repooling, counter and attractors"
        if (own and not self.network.voices) or (self.network.voices and self.phases().keys() - own - {"adapt"}):
            raise ValueError(f"train: network.voices goes with the phases {listed} only")
        if self.train.voices and not all(self.simulation.sets[name].casting for name in self.train.voices.sets):
            raise ValueError("train.voices.sets must all have `casting`, which brings the teacher's embeddings")
        stored = [self.simulation.sets[name] for phase in own for name in self.phases()[phase].sets]
        if any(settings.style == "mixture" for settings in stored):
            raise ValueError(f"the phases {listed} need sets of the style conversation or reference")
        voices = self.train.voices
        clean, mixed = set(self.simulation.imitated), set(self.simulation.imitated_as_mixed)
        if clean & mixed:
            raise ValueError(f"simulation: '{min(clean & mixed)}' is in both imitated and imitated_as_mixed")
        if voices and voices.loss.imitation and set(voices.sets).isdisjoint(clean | mixed):
            raise ValueError("train.voices.loss.imitation needs some of the phase's sets in simulation.imitated")
        for name in sorted(own - {"voices"}) if self.features.filterbanks else ():
            if not set(self.phases()[name].sets) <= set(self.simulation.with_campplus):
                raise ValueError(f"with network.voices.campplus, simulation.with_campplus must list train.{name}.sets")
        for name in sorted(own & {"repooling", "counter"}):
            if not getattr(self.network.voices, name):
                raise ValueError(f"train.{name} needs network.voices.{name}")
            if self.phases()[name].buffers or self.phases()[name].scatter_probability:
                raise ValueError(f"train.{name} needs unbroken inputs, so it takes no buffers or scatter_probability")
        for name, settings in self.simulated_sets().items():
            for key in (key for key in settings.references if not self.paths.get(key)):
                raise ValueError(f"simulation.sets.{name}.references: give paths.{key}, a folder of RTTM")
        for name, corpus in self.corpora.items():
            if unknown := set(corpus.paths) - self.paths.keys():
                raise ValueError(f"corpora.{name}.paths: '{min(unknown)}' is not a key of `paths`")
        return self

    def model_settings(self, phase: str | None = None) -> ModelConfig:
        """Three phases have only the front end; ``voices`` without its frozen parts, so that recipes can share it."""
        features, network = self.features, self.network
        if phase in ("voices", "repooling", "counter") and network.voices:
            counter = network.voices.counter if phase == "counter" else 0
            voices = network.voices.model_copy(update={"telephone": False, "counter": counter})
            if phase == "voices":
                features = features.model_copy(update={"filterbanks": False})
                voices = voices.model_copy(update={"campplus": False, "repooling": 0})
            network = NetworkConfig(width=network.width, heads=1, conv=network.conv, voices=voices)
        return ModelConfig(features=features, network=network)

    def phases(self) -> dict[str, Phase]:
        return {name: phase for name in PHASES if (phase := getattr(self.train, name))}

    @property
    def has_given_model(self) -> bool:
        """Whether a finished model is evaluated, or only adapted."""
        return bool(self.train.start) and self.phases().keys() <= {"adapt"}

    def simulated_sets(self) -> dict[str, SetConfig]:
        """The sets that some phase trains on."""
        used = {name for phase in self.phases().values() for name in phase.sets}
        return {name: settings for name, settings in self.simulation.sets.items() if name in used}

    def needs_pauses(self) -> bool:
        return any(settings.background for settings in self.simulated_sets().values())

    def corpora_for(self, *roles: str) -> list[str]:
        return [name for role in roles for name, corpus in self.corpora.items() if corpus.role == role]

    def used_corpora(self) -> list[str]:
        mixed, adapt = MIXED_ROLES if self.simulated_sets() else (), ["adapt"] if self.train.adapt else []
        return self.corpora_for(*mixed, *adapt, "dev", "test")

    def banked(self, role: str) -> list[str]:
        """The corpora in a bank. Adaptation reads the bank ``dev``, which holds the role adapt if there is one."""
        if role == "dev" and self.corpora_for("adapt"):
            return self.corpora_for("adapt")
        return self.corpora_for(source_role(role))

    def default_cell(self) -> Cell:
        decoding = self.decoding
        return Cell(decoding.strategy, decoding.buffer, decoding.chunk, self.sweep.seeds[0], decoding.lookahead)

    def cells(self) -> list[Cell]:
        sweep, default = self.sweep, self.default_cell()
        ways = [Way(None, 0, 0)]
        ways += [Way(s, b, c) for c in sweep.chunk_sizes for b in sweep.buffer_sizes for s in sweep.strategies]
        ways += [Way(default.strategy, default.buffer, chunk) for chunk in (default.chunk, *sweep.extra_chunk_sizes)]
        ways += [default.way._replace(lookahead=seconds) for seconds in (default.lookahead, *sweep.lookaheads)]
        return [Cell(*way[:3], seed, way.lookahead) for way in dict.fromkeys(ways) for seed in sweep.seeds]
