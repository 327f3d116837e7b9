"""The recordings that `diarize` is given, with what is known of each beforehand."""

import dataclasses
import logging
import sys
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats import kaldi
from eend_flex.formats.ark import ArkEntry, read_feats_scp
from eend_flex.formats.audio import AudioSource, find_audio
from eend_flex.formats.datadir import manifests_at, read_sources, read_wav_scp
from eend_flex.formats.speech_activity import SpeechActivity
from eend_flex.formats.text import STANDARD_INPUT, id_from_name
from eend_flex.formats.turns import Span, union

log = logging.getLogger(__name__)


@dataclasses.dataclass
class Recording:
    name: str
    source: AudioSource | ArkEntry
    speakers: int | None = None
    speech: list[Span] | None = None
    speech_file: Path | None = None
    problem: str | None = None  # it then fails in its turn, like any bad file


def table_folder(path: Path) -> Path | None:
    """The Kaldi data directory that an input is, or is a table of."""
    return path.parent if path.suffix == ".scp" else path if (path / "wav.scp").is_file() else None


def _sources(path: Path) -> Iterable[tuple[str, AudioSource | ArkEntry]]:
    if path is STANDARD_INPUT:
        if sys.stdin.isatty():
            raise InputError("standard input is a terminal; pipe an audio file in")
        return [("stdin", AudioSource(file=sys.stdin.buffer, label=str(path)))]
    if path.name == "wav.scp" and (path.parent / "reco2channel").is_file():
        return read_sources(path.parent).items()
    if path.suffix == ".scp":
        return (read_feats_scp(path) if "feats" in path.name else read_wav_scp(path)).items()
    if table_folder(path) or manifests_at(path):
        return read_sources(path).items()
    files = find_audio(path, note_others=True) if path.is_dir() else [path]
    return [(id_from_name(file.stem), AudioSource(file)) for file in files]


def _add_counts(recordings: list[Recording], folder: Path) -> None:
    counts = kaldi.read_speaker_counts(folder)
    for recording in recordings:
        recording.speakers = counts.get(recording.name)
        if recording.speakers is None:
            recording.problem = f"{folder / 'reco2num_spk'}: gives no number for the recording '{recording.name}'"


def _add_segments(recordings: list[Recording], folder: Path) -> None:
    spans = defaultdict(list)
    for name, start, end in kaldi.read_segments(folder).values():
        spans[name].append((start, float("inf") if end == kaldi.TO_THE_END else end))
    for recording in recordings:
        recording.speech, recording.speech_file = union(spans[recording.name]), folder / "segments"
        if not recording.speech:
            recording.problem = f"{folder / 'segments'}: has no segment of the recording '{recording.name}'"


def _use_tables(recordings: list[Recording], path: Path, use: dict[str, bool | None]) -> None:
    folder = table_folder(path)
    for name, add, use_of_it in (
        ("segments", _add_segments, "keep to that speech"),
        ("reco2num_spk", _add_counts, "take the numbers of speakers from it"),
    ):
        flag, present = "--" + name.replace("_", "-"), folder is not None and (folder / name).is_file()
        if use[name]:
            if folder is None or not present:
                raise InputError(f"{path}: {flag} needs a Kaldi data directory with a file named {name}")
            add(recordings, folder)
        elif folder and present and use[name] is not None:
            log.warning("%s: is not used; give %s to %s", folder / name, flag, use_of_it)


def find_recordings(paths: list[Path], use: dict[str, bool | None], **choice: int | None) -> list[Recording]:
    """A file's id is its stem; where that is taken, a number is added.

    ``use`` says of each Kaldi table whether to use it, or none if an option takes its place. ``choice`` is the
    channel and the track.
    """
    found: list[Recording] = []
    for path in paths:
        recordings = [Recording(name, source) for name, source in _sources(path)]
        _use_tables(recordings, path, use)
        found += recordings or [
            Recording(id_from_name(path.name), AudioSource(path), problem=f"{path}: holds no recording")
        ]
    named: dict[str, Recording] = {}
    stems = {recording.name for recording in found}
    chosen: dict = {key: value for key, value in choice.items() if value is not None}
    for recording in found:
        stem, number, source = recording.name, 1, recording.source
        while recording.name in named or (recording.name != stem and recording.name in stems):
            number += 1
            recording.name = f"{stem}_{number}"
        if recording.name != stem:
            log.warning(
                "%s: the id '%s' is taken by %s, so this is '%s'", source, stem, named[stem].source, recording.name
            )
        named[recording.name] = recording
        if isinstance(source, AudioSource):
            recording.source = dataclasses.replace(source, **chosen)
        elif chosen:
            recording.problem = f"{source}: features have no {' or '.join(chosen)} to pick"
    return found


def find_microphones(paths: list[Path], use: dict[str, bool | None], **choice: int | None) -> list[Recording]:
    """One recording with a channel for each file. ``choice`` counts the files as its channels."""
    if any(use.values()):
        raise InputError("--microphones takes audio files, which have no segments or reco2num_spk")
    found = [source for path in paths for source in _sources(path)]
    parts = tuple(source for _, source in found if isinstance(source, AudioSource))
    if len(parts) < max(2, len(found)):
        raise InputError("--microphones needs two or more audio files that start together")
    chosen: dict = {key: value for key, value in choice.items() if value is not None}
    return [Recording(found[0][0], AudioSource(parts=parts, label=" + ".join(map(str, parts)), **chosen))]


def add_speech_activity(recordings: list[Recording], activity: SpeechActivity, path: Path) -> None:
    for recording in recordings:
        try:
            recording.speech, recording.speech_file = activity.spans(recording.name), path
        except InputError as error:
            recording.problem = recording.problem or str(error)
