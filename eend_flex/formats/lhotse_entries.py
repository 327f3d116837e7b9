"""The entries of Lhotse's manifests, as far as they matter here. Whatever changes the audio is refused."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.kaldi import locate
from eend_flex.formats.manifests import read_entries
from eend_flex.formats.sources import AudioSource, check_command
from eend_flex.formats.text import Report, id_from_name

_SAVE = "write the audio to files first, as Lhotse's CutSet.save_audios does"

Id = Annotated[str, Field(min_length=1), AfterValidator(id_from_name)]
Seconds = Annotated[float, Field(ge=0, le=limits.MAX_SECONDS)]
Channels = Annotated[list[int], BeforeValidator(lambda v: v if isinstance(v, list) else [v]), Field(min_length=1)]


class _Entry(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)


class _Source(_Entry):
    type: str
    channels: Channels
    source: str = Field(pattern=r"^[^\x00]*$")

    @field_validator("type")
    @classmethod
    def _is_here(cls, kind: str) -> str:
        if kind not in ("file", "command"):
            raise ValueError(f"audio of the type '{kind[:40]}' is not read, only files and commands; {_SAVE}")
        return kind


class Recording(_Entry):
    id: Id
    sources: list[_Source] = Field(min_length=1)
    duration: Seconds
    transforms: list[dict[str, Any]] | None = None

    @field_validator("transforms")
    @classmethod
    def _only_resampling(cls, transforms: list[dict[str, Any]] | None) -> list[dict[str, Any]] | None:
        """Audio is resampled to the model's rate in any case."""
        for name in (transform.get("name") for transform in transforms or ()):
            if name != "Resample":
                raise ValueError(f"the transform {name!s:.40} cannot be applied; {_SAVE}")
        return transforms

    @property
    def channels(self) -> list[int]:
        return [channel for source in self.sources for channel in source.channels]

    def audio(self, channels: list[int], manifest: Path, place: str) -> AudioSource:
        """The given channels, which count from 0 over all of the recording's sources."""
        if unknown := set(channels) - set(self.channels):
            raise InputError(f"{place}: the recording '{self.id}' has no channel {min(unknown)}")

        def read(source: _Source, channel: int | None) -> AudioSource:
            label = f"{place}: recording '{self.id}'"
            if source.type == "command":
                return check_command(AudioSource(command=source.source.strip(), channel=channel, label=label))
            return AudioSource(locate(source.source, manifest), channel=channel, label=f"{label} ({source.source})")

        if len(self.sources) == 1 and set(channels) == set(self.channels):
            return read(self.sources[0], None)
        parts = [
            read(source, number if len(source.channels) > 1 else None)
            for source in self.sources
            for number, channel in enumerate(source.channels, 1)
            if channel in channels
        ]
        return AudioSource(parts=tuple(parts), label=f"{place}: recording '{self.id}'") if parts[1:] else parts[0]


class Supervision(_Entry):
    recording_id: Id
    start: float = Field(ge=-limits.MAX_SECONDS, le=limits.MAX_SECONDS)  # from the start of its cut, if it is in one
    duration: Seconds
    channel: Channels = [0]
    speaker: Annotated[Id | None, BeforeValidator(lambda name: None if name == "" else name)] = None


class Cut(_Entry):
    type: str  # first, so that its message comes before those of the fields that other types lack
    id: Id
    start: Seconds
    duration: Seconds
    channel: Channels
    recording: Recording = Field(None, validate_default=True)
    supervisions: list[Supervision] = []

    @field_validator("type")
    @classmethod
    def _is_an_excerpt(cls, kind: str) -> str:
        if kind not in ("MonoCut", "MultiCut", "Cut"):
            raise ValueError(f"a {kind[:40]} is not read, as its audio is mixed or padded on loading; {_SAVE}")
        return kind

    @field_validator("recording", mode="before")
    @classmethod
    def _has_audio(cls, recording: Any) -> Any:
        if recording is None:
            raise ValueError("the cut has no audio, and Lhotse's features are not those of this project's models")
        return recording


E = TypeVar("E", bound=_Entry)


def read_as(kind: type[E], path: Path, report: Report) -> Iterator[tuple[str, E]]:
    """A manifest's sound entries, each after its place."""
    for place, values in read_entries(path, report):
        try:
            entry = kind.model_validate(values)
        except ValidationError as error:
            problem = error.errors()[0]
            own = problem.get("ctx", {}).get("error")
            cause = own or f"not a {kind.__name__.lower()}: {'.'.join(map(str, problem['loc']))}: {problem['msg']}"
            report(InputError(f"{place}: {cause}"))
        else:
            yield place, entry
