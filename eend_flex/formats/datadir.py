"""Kaldi data directories, and Lhotse manifests and folders of audio plus RTTM read as if they were one."""

import dataclasses
import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from eend_flex.errors import InputError
from eend_flex.formats import kaldi, manifests, references
from eend_flex.formats.annotations import format_rttms, format_uem, read_uem
from eend_flex.formats.audio.reader import SUFFIXES, find_audio, open_audio
from eend_flex.formats.audio.sources import AudioSource, check_command
from eend_flex.formats.files import find_files, write_text
from eend_flex.formats.kaldi import Segment, locate, read_table, write_table
from eend_flex.formats.manifests import Manifests
from eend_flex.formats.text import Report, Row, fail, id_from_name, listed
from eend_flex.formats.turn_tables import tables_among
from eend_flex.formats.turns import Span, Turn, by_speaker

log = logging.getLogger(__name__)
T = TypeVar("T")


@dataclass
class DataDir:
    """Recordings, and whatever is known about them. Without segments, utterances are recordings."""

    audio: dict[str, AudioSource]
    speakers: dict[str, str] = field(default_factory=dict)  # utt2spk
    segments: dict[str, Segment] = field(default_factory=dict)
    turns: dict[str, list[Turn]] | None = None
    uem: dict[str, list[Span]] | None = None
    durations: dict[str, float] = field(default_factory=dict)
    speech_activity: dict[str, list[Span]] | None = None  # an oracle's, where it is not simply the reference's
    no_reference: str | None = None  # why tables that look like a reference are none

    def duration(self, recording: str) -> float:
        if recording not in self.durations:
            with open_audio(self.audio[recording]) as audio:
                self.durations[recording] = audio.duration
        return self.durations[recording]

    def unannotated(self) -> list[str]:
        """Recordings that the reference does not mention. One with a UEM region is annotated as silent."""
        return [name for name, turns in (self.turns or {}).items() if not turns and self.uem is None]

    def subset(self, recordings: Iterable[str]) -> "DataDir":
        """The given recordings with their reference; utterances are left behind."""
        keep = set(recordings)

        def only(table: dict[str, T]) -> dict[str, T]:
            return {name: value for name, value in table.items() if name in keep}

        turns, uem = self.turns and only(self.turns), self.uem and only(self.uem)
        return DataDir(
            only(self.audio), turns=turns, uem=uem, durations=only(self.durations), speech_activity=self.speech_activity
        )


def read_wav_scp(path: Path, report: Report = fail) -> dict[str, AudioSource]:
    def parse(row: Row) -> AudioSource:
        value = row.rest()
        label = f"{row.path}:{row.number}: recording '{row.id(0)}'"
        if value.endswith("|"):
            return AudioSource(command=value[:-1].strip(), label=label)
        if (entry := re.fullmatch(r"(.+):(\d+)", value)) and not locate(value, path).exists():
            return AudioSource(locate(entry[1], path), offset=int(entry[2]), label=f"{label} ({value})")
        return AudioSource(locate(value, path), label=f"{label} ({value})")

    return {name: check_command(source) for name, source in read_table(path, parse, report).items()}


def _with_ids(paths: Iterable[Path], report: Report) -> dict[str, Path]:
    """Name each file by its stem. Two files that would share an id are an error, never merged."""
    named: dict[str, Path] = {}
    for path in paths:
        name = id_from_name(path.stem)
        if name in named:
            report(InputError(f"{named[name]} and {path} would share the recording id '{name}'; rename one"))
        named[name] = path
    return dict(sorted(named.items()))


def manifests_at(path: Path) -> Manifests | None:
    """The Lhotse manifests that a file or folder stands for.

    A folder that holds audio too is a plain one if it has an RTTM, or if its manifests are not one set with audio.
    """
    if not (sets := manifests.find_sets(path)):
        return None
    suffixes = {file.suffix.lower() or file.name for file in find_files(path)}
    if suffixes & SUFFIXES and (suffixes & {".rttm", "rttm"} or sets[1:] or not (sets[0].cuts or sets[0].recordings)):
        log.warning("%s: is read as a folder of audio; to use a Lhotse manifest in it, give that file", path)
        return None
    return manifests.only_set(path, sets)


def _read_manifests(found: Manifests, report: Report, supervised: bool = True) -> DataDir:
    from eend_flex.formats import lhotse  # here, so that other folders are read without pydantic

    pieces = lhotse.read_pieces(found, report, supervised)
    data = DataDir({name: piece.audio() for name, piece in pieces.items()})
    data.durations = {name: piece.duration for name, piece in pieces.items()}
    if supervised and any(piece.supervisions for piece in pieces.values()):
        try:
            data.turns = {name: lhotse.turns_of(piece.supervisions, piece.duration) for name, piece in pieces.items()}
        except InputError as error:
            data.no_reference = str(error)
        if found.cuts:  # one with no supervision was cut from a pause
            data.uem = {name: [(0, seconds)] for name, seconds in data.durations.items()}
    return data


def read_sources(folder: Path, report: Report = fail) -> dict[str, AudioSource]:
    """The recordings of Lhotse manifests or a Kaldi data directory, or else every audio file below a folder."""
    if found := manifests_at(folder):
        return _read_manifests(found, report, supervised=False).audio
    return _folder_sources(folder, report)


def _folder_sources(folder: Path, report: Report) -> dict[str, AudioSource]:
    if not folder.is_dir():
        raise InputError(f"{folder}: {'is not a folder or a Lhotse manifest' if folder.exists() else 'no such folder'}")
    if not (folder / "wav.scp").exists():
        if not (files := find_audio(folder, note_others=True)):
            report(InputError(f"{folder}: holds no wav.scp and no audio"))
        return {name: AudioSource(path.absolute()) for name, path in _with_ids(files, report).items()}
    if not (sources := read_wav_scp(folder / "wav.scp", report)):
        report(InputError(f"{folder / 'wav.scp'}: lists no recording"))

    def channel(row: Row) -> None:
        row.expect("recording and channel", 2)
        if row.id(0) not in sources or not row.fields[1].isdecimal():
            raise row.error("expected a recording of wav.scp and a channel number")
        sources[row.id(0)] = dataclasses.replace(sources[row.id(0)], channel=int(row.fields[1]))

    if (folder / "reco2channel").exists():
        read_table(folder / "reco2channel", channel, report)
    return sources


def read_data(folder: Path, report: Report = fail) -> DataDir:
    """A folder's recordings with all that it says about them. A plain folder may hold RTTM and UEM files anywhere."""
    found, is_kaldi = manifests_at(folder), (folder / "wav.scp").exists()
    data = _read_manifests(found, report) if found else DataDir(_folder_sources(folder, report))
    if not folder.is_dir():
        return data
    fit = references.fit_to_audio(data.audio, data.duration)
    if is_kaldi:
        _read_utterances(data, folder, fit, report)
        if (folder / "speech_activity").exists():
            data.speech_activity = read_uem(folder / "speech_activity", report)
    files = sorted(path for path in folder.iterdir() if path.is_file()) if is_kaldi or found else find_files(folder)
    rttms, uems = (
        [folder / kind] if (folder / kind).is_file() else [p for p in files if p.suffix.lower() == f".{kind}"]
        for kind in ("rttm", "uem")
    )
    if not (rttms or is_kaldi or found):
        rttms = tables_among(files)
    if rttms:
        data.turns, data.no_reference = references.read_turns(rttms, data.audio, fit, report), None
    elif data.segments and data.speakers:
        try:
            data.turns = {name: [] for name in data.audio} | kaldi.segment_turns(folder, data.segments, data.speakers)
        except InputError as error:
            data.no_reference = str(error)
    if uems:
        data.uem = references.read_regions(uems, data.audio, report)
    return data


def read_annotated(folder: Path) -> DataDir:
    """Like ``read_data``, for work that needs a reference."""
    data = read_data(folder)
    if data.turns is None:
        remedy = "add a file named rttm or *.rttm" if folder.is_dir() else "no supervisions are in it or beside it"
        raise InputError(data.no_reference or f"{folder}: has no reference; {remedy}")
    if not any(data.turns.values()):
        raise InputError(f"{folder}: its reference has no turns for its recordings: {listed(data.audio)}")
    note_long_stretches(folder, data)
    if data.segments and all(len(by_speaker(turns)) < 2 for turns in data.turns.values()):
        log.warning("%s: its reference gives no recording a second speaker; if that is wrong, add an rttm", folder)
    if not (unannotated := data.unannotated()):
        return data
    log.warning("%s: left out, as they have no reference turns: %s", folder, " ".join(unannotated))
    return data.subset(data.audio.keys() - set(unannotated))


def note_long_stretches(folder: Path, data: DataDir) -> None:
    """Without a UEM, all time counts as annotated, so speech that nobody marked is learnt and scored as silence."""
    found = [
        f"{name} ({stretch[0]:.0f} to {stretch[1]:.0f} s)"
        for name, turns in (data.turns or {}).items()
        if turns and data.uem is None and (stretch := references.long_stretch(turns, data.duration(name)))
    ]
    if found:
        log.warning(
            "%s: a long stretch with no turn counts as silence in %s; if it is not annotated, add a UEM of what is",
            *(folder, listed(found)),
        )


def _read_utterances(data: DataDir, folder: Path, fit: kaldi.Fit, report: Report) -> None:
    def duration(row: Row) -> float:
        row.expect("recording and seconds", 2)
        return row.seconds(1, "duration")

    data.durations = kaldi.read_optional(folder / "reco2dur", duration, report)
    data.segments = kaldi.read_segments(folder, report, fit)
    data.speakers = kaldi.read_speakers(folder, report)
    for utterance in (data.segments or data.audio) if data.speakers else ():
        if utterance not in data.speakers:
            report(InputError(f"{folder / 'utt2spk'}: gives no speaker for '{utterance}'"))


def write_data(folder: Path, data: DataDir) -> None:
    """Write a Kaldi data directory. A reference also becomes ``segments`` and ``utt2spk``."""
    speakers, segments = dict(data.speakers), dict(data.segments)
    if data.turns is not None:
        write_text(folder / "rttm", format_rttms(data.turns))
        write_table(folder / "reco2num_spk", {name: len(by_speaker(turns)) for name, turns in data.turns.items()})
        for name, turns in data.turns.items() if not segments else ():
            for index, (speaker, start, end) in enumerate(turn for turn in turns if turn.end - turn.start > 1e-3):
                utterance = f"{speaker}-{name}-{index:05d}"
                speakers[utterance], segments[utterance] = speaker, Segment(name, start, end)
    for name, spans in (("uem", data.uem), ("speech_activity", data.speech_activity)):
        if spans is not None:
            write_text(folder / name, format_uem(spans))
    utterances = defaultdict(list)
    for utterance, speaker in sorted(speakers.items()):
        utterances[speaker].append(utterance)
    tables: dict[str, Mapping[str, object]] = {
        "segments": {key: f"{name} {start:.3f} {end:.3f}" for key, (name, start, end) in segments.items()},
        "utt2spk": speakers,
        "spk2utt": {speaker: " ".join(names) for speaker, names in utterances.items()},
        "reco2dur": {name: f"{seconds:.6f}" for name, seconds in data.durations.items()},
        "reco2channel": {name: source.channel for name, source in data.audio.items() if source.channel},
        "wav.scp": {name: _scp_entry(source) for name, source in data.audio.items()},
    }
    for name, table in tables.items():
        if table:
            write_table(folder / name, table)


def _scp_entry(source: AudioSource) -> str:
    if not source.is_whole:
        raise InputError(f"{source}: is an excerpt or a mix, which wav.scp cannot hold; store it with source.decoded")
    if source.path is None:
        return f"{source.command} |"
    entry = str(source.path.absolute())
    if source.offset is not None:
        return f"{entry}:{source.offset}"
    return f'"{entry}"' if entry.rstrip() != entry or entry.endswith("|") else entry  # a name is never a pipe
