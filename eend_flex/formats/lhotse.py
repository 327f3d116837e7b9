"""Lhotse manifests as recordings with a reference, or as single speakers' utterances. Lhotse is not needed."""

import contextlib
import dataclasses
import logging
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.audio.sources import AudioSource, check_command
from eend_flex.formats.kaldi import locate
from eend_flex.formats.manifests import Manifests, find_sets, manifest_files, read_entries
from eend_flex.formats.references import OVERRUN_SECONDS
from eend_flex.formats.text import Report, fail, id_from_name, listed
from eend_flex.formats.turns import Turn, in_order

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


log = logging.getLogger(__name__)

_SAME = 1e-3  # seconds

Supervisions = list[tuple[str, Supervision]]  # each after its place


class Piece(NamedTuple):
    """A cut, or all of a recording."""

    recording: Recording
    start: float
    duration: float
    channels: list[int]
    supervisions: Supervisions
    manifest: Path
    place: str

    def audio(self) -> AudioSource:
        source = self.recording.audio(self.channels, self.manifest, self.place)
        if self.start < _SAME and abs(self.duration - self.recording.duration) < _SAME:
            return source
        return dataclasses.replace(source, span=(self.start, self.start + self.duration))


def read_pieces(manifests: Manifests, report: Report = fail, supervised: bool = True) -> dict[str, Piece]:
    """Every cut or recording by its id. Unless ``supervised``, a file of supervisions is not opened."""
    path, pieces = manifests.cuts or manifests.recordings, dict[str, Piece]()
    if path is None:
        raise InputError(f"{manifests}: has no audio; keep the recordings beside it, with 'recordings' in that name")

    def add(name: str, piece: Piece) -> None:
        if name in pieces:
            report(InputError(f"{piece.place}: '{name}' is listed twice"))
        elif unknown := set(piece.channels) - set(piece.recording.channels):
            report(InputError(f"{piece.place}: the recording '{piece.recording.id}' has no channel {min(unknown)}"))
        else:
            pieces[name] = piece

    if manifests.cuts:
        for place, cut in read_as(Cut, path, report):
            own = [(place, supervision) for supervision in cut.supervisions]
            add(cut.id, Piece(cut.recording, cut.start, cut.duration, cut.channel, own, path, place))
    else:
        for place, recording in read_as(Recording, path, report):
            add(recording.id, Piece(recording, 0, recording.duration, recording.channels, [], path, place))
    if not pieces:
        report(InputError(f"{path}: lists no recording that can be read"))
    if supervised and manifests.supervisions:
        _attach(manifests.supervisions, pieces, report)
    return dict(sorted(pieces.items()))


def _by_recording(path: Path, report: Report) -> dict[str, Supervisions]:
    found = defaultdict(list)
    for place, supervision in read_as(Supervision, path, report):
        found[supervision.recording_id].append((place, supervision))
    return found


def _attach(path: Path, pieces: dict[str, Piece], report: Report) -> None:
    found = _by_recording(path, report)
    if others := sorted(found.keys() - pieces.keys()):
        log.warning("%s: left out %d recordings that have no audio here: %s", path, len(others), listed(others))
    for name, piece in pieces.items():
        for place, supervision in found.get(name, []):
            start, end = supervision.start, supervision.start + supervision.duration
            if start < -OVERRUN_SECONDS or end > piece.duration + OVERRUN_SECONDS:
                report(
                    InputError(
                        f"{place}: runs from {start:g} to {end:g} s, but '{name}' is {piece.duration:.3f} s long"
                    )
                )
            else:
                piece.supervisions.append((place, supervision))


def _turn(place: str, supervision: Supervision, duration: float = float("inf")) -> Turn:
    """Clipped, as a cut's supervisions may pass both of its ends."""
    if supervision.speaker is None:
        raise InputError(f"{place}: a supervision has no speaker, so the manifest does not say who speaks")
    start, end = supervision.start, round(supervision.start + supervision.duration, 9)
    return Turn(supervision.speaker, max(start, 0), min(end, duration))


def turns_of(supervisions: Supervisions, duration: float = float("inf")) -> list[Turn]:
    turns = (_turn(place, supervision, duration) for place, supervision in supervisions)
    return in_order(turn for turn in turns if turn.end > turn.start)


def read_reference(manifests: Manifests) -> dict[str, list[Turn]]:
    """The turns alone, for scoring: a file of supervisions needs no recordings."""
    if manifests.supervisions:
        turns = {name: turns_of(found) for name, found in _by_recording(manifests.supervisions, fail).items()}
    else:
        turns = {name: turns_of(piece.supervisions, piece.duration) for name, piece in read_pieces(manifests).items()}
    if not any(turns.values()):
        raise InputError(f"{manifests}: has no supervisions")
    return {name: found for name, found in turns.items() if found}


def listed_state(path: Path) -> list[Any]:
    """What changes when a manifest of ``path`` does, or the audio that it names. Any other path has nothing."""
    state: list[Any] = [AudioSource(file).fingerprint() for file in manifest_files(path)]
    with contextlib.suppress(InputError):  # it is reported where the manifests are used
        for found in find_sets(path) if state else ():
            pieces = read_pieces(found, lambda error: None, supervised=False)
            state += [piece.audio().fingerprint() for piece in pieces.values()]
    return state


class Side(NamedTuple):
    """One channel of a whole recording, and who speaks on it."""

    audio: AudioSource
    duration: float
    turns: list[Turn]


def read_sides(manifests: Manifests) -> dict[str, Side]:
    """Each supervision on its own channel, so that the other side of a call is not heard. Of several, the first."""
    sides: dict[str, Side] = {}
    for piece in read_pieces(manifests).values():
        recording = piece.recording
        for place, supervision in piece.supervisions:
            speaker, start, end = _turn(place, supervision, piece.duration)
            channel = next((n for n in supervision.channel if n in piece.channels), None)
            if end <= start or (channel is None and manifests.cuts):  # said on a channel that the cut leaves out
                continue
            channel = supervision.channel[0] if channel is None else channel
            audio = recording.audio([channel], piece.manifest, piece.place)
            name = f"{recording.id}-{channel}" if recording.channels[1:] else recording.id
            side = sides.setdefault(name, Side(audio, recording.duration, []))
            if dataclasses.replace(side.audio, label=None) != dataclasses.replace(audio, label=None):
                raise InputError(f"{piece.place}: the recording '{name}' is also the name of other audio")
            side.turns.append(Turn(speaker, round(piece.start + start, 6), round(piece.start + end, 6)))
    if not sides:
        raise InputError(f"{manifests}: has no supervisions, so it does not say who speaks")
    return {name: side._replace(turns=in_order(set(side.turns))) for name, side in sorted(sides.items())}
