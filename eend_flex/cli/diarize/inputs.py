"""The recordings that `diarize` is given, with what is known of each beforehand."""

import dataclasses
import logging
import os
import re
import sys
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from eend_flex.cli.outputs import files_of
from eend_flex.errors import InputError
from eend_flex.formats import kaldi
from eend_flex.formats.ark import ArkEntry, read_feats_scp
from eend_flex.formats.audio.reader import SUFFIXES, find_audio
from eend_flex.formats.audio.sources import AudioSource
from eend_flex.formats.datadir import manifests_at, read_sources, read_wav_scp
from eend_flex.formats.files import is_stream
from eend_flex.formats.oracle_vad import SpeechActivity
from eend_flex.formats.text import STANDARD_INPUT, id_from_name, title_from_name
from eend_flex.formats.turns import Span, union
from eend_flex.settings import digest

log = logging.getLogger(__name__)

_AUDIO_FOLDERS = {"audio", "wavs", *(suffix[1:] for suffix in SUFFIXES)}


@dataclasses.dataclass
class Recording:
    name: str
    source: AudioSource | ArkEntry
    speakers: int | None = None
    speech: list[Span] | None = None
    speech_file: Path | None = None
    problem: str | None = None  # it then fails in its turn, like any bad file
    title: str = ""  # the id as JSON and CSV show it
    origin: str = ""  # the file that gave it its id

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the audio and with what is known of it. Empty for a stream, which is never the same again."""
        source = self.source
        if getattr(source, "file", None) or (source.path and is_stream(source.path)):
            return ""
        files = [path.stat() for path in files_of([source]) if os.path.isfile(path)]
        place = source.fingerprint() if isinstance(source, AudioSource) else source.offset
        return digest([place, [(file.st_size, file.st_mtime_ns) for file in files], self.speakers, str(self.speech)])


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
    return [(_title(file, path), AudioSource(file)) for file in files]


def _title(file: Path, given: Path) -> str:
    """Its path below the folder that was given, less the suffix and the folders that only say that it is audio."""
    folders = [name for name in file.relative_to(given).parts[:-1] if name.lower() not in _AUDIO_FOLDERS]
    return title_from_name("/".join([*folders, file.stem]))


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
    """An id depends on no other file, so two that would share one fail.

    ``use`` says of each Kaldi table whether to use it, or none if an option takes its place. ``choice`` is the
    channel and the track.
    """
    found: list[Recording] = []
    for path in paths:
        recordings = [Recording(id_from_name(title), source, title=title) for title, source in _sources(path)]
        for recording in recordings:
            if isinstance(source := recording.source, AudioSource) and source.path and not source.label:
                recording.origin = os.path.abspath(source.path)
        _use_tables(recordings, path, use)
        found += recordings or [
            Recording(id_from_name(path.name), AudioSource(path), problem=f"{path}: holds no recording")
        ]
    named: dict[str, Recording] = {}
    chosen: dict = {key: value for key, value in choice.items() if value is not None}
    for recording in found:
        source, first = recording.source, named.setdefault(recording.name, recording)
        if first is not recording and (not first.origin or first.origin != recording.origin):
            first.problem = (
                f"{first.source} and {source} would share the recording id '{first.name}'; "
                "rename one, or give a folder above theirs"
            )
        if isinstance(source, AudioSource):
            recording.source = dataclasses.replace(source, **chosen)
        elif chosen:
            recording.problem = f"{source}: features have no {' or '.join(chosen)} to pick"
    return list(named.values())


def find_microphones(paths: list[Path], use: dict[str, bool | None], **choice: int | None) -> list[Recording]:
    """One recording with a channel for each file. ``choice`` counts the files as its channels."""
    if any(use.values()):
        raise InputError("--microphones takes audio files, which have no segments or reco2num_spk")
    found = [source for path in paths for source in _sources(path)]
    parts = tuple(source for _, source in found if isinstance(source, AudioSource))
    if len(parts) < max(2, len(found)):
        raise InputError("--microphones needs two or more audio files that start together")
    chosen: dict = {key: value for key, value in choice.items() if value is not None}
    together = AudioSource(parts=parts, label=" + ".join(map(str, parts)), **chosen)
    return [Recording(id_from_name(found[0][0]), together, title=found[0][0])]


def in_spoken_order(recordings: list[Recording]) -> list[Recording]:
    """`part2` before `part10`, where the order is only the alphabet's, as that of a folder or a pattern is."""
    paths = [recording.origin for recording in recordings]
    as_a_shell_may = [re.sub(r"[\W_]", "", path).lower() for path in paths]
    if not all(paths) or (paths != sorted(paths, key=Path) and as_a_shell_may != sorted(as_a_shell_may)):
        return recordings
    return sorted(
        recordings, key=lambda one: Path(re.sub(r"\d+", lambda found: found[0].zfill(20), one.origin).lower())
    )


def add_speech_activity(recordings: list[Recording], activity: SpeechActivity, path: Path) -> None:
    for recording in recordings:
        try:
            recording.speech, recording.speech_file = activity.spans(recording.name), path
        except InputError as error:
            recording.problem = recording.problem or str(error)
