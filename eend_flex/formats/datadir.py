"""Kaldi data directories, and plain folders of audio plus RTTM read as if they were one."""

import dataclasses
import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from eend_flex.errors import InputError
from eend_flex.formats.annotations import format_rttms, format_uem, read_rttms, read_uem
from eend_flex.formats.atomic import write_text
from eend_flex.formats.audio import AudioSource, find_audio, open_audio
from eend_flex.formats.folders import find_files
from eend_flex.formats.text import Report, Row, fail, for_each_row, id_from_name
from eend_flex.formats.turns import Span, Turn, by_speaker, in_order, union

log = logging.getLogger(__name__)
T = TypeVar("T")

OVERRUN_SECONDS = 0.5  # a segment may pass the end of its audio by this much, and is clipped


class Segment(NamedTuple):
    recording: str
    start: float
    end: float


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


def read_table(path: Path, parse: Callable[[Row], T], report: Report = fail) -> dict[str, T]:
    """A Kaldi table, sorted by key. A key given twice is an error."""
    table: dict[str, T] = {}

    def add(row: Row) -> None:
        if len(row.fields) < 2:
            raise row.error(f"'{row.id(0)}' has no value")
        if row.id(0) in table:
            raise row.error(f"'{row.id(0)}' is listed twice")
        table[row.id(0)] = parse(row)

    for_each_row(path, add, report)
    return dict(sorted(table.items()))


def write_table(path: Path, table: Mapping[str, object]) -> None:
    for key, value in table.items():
        if "\n" in str(value) or "\r" in str(value):
            raise InputError(f"{value!r}: a line break cannot be written to {path.name} (entry '{key}')")
    write_text(path, "".join(f"{key} {table[key]}\n" for key in sorted(table)))


def locate(name: str, table: Path) -> Path:
    """A path in a table counts from the working directory, as in Kaldi, or else from the table's folder."""
    path = Path(name[1:-1] if len(name) > 2 and name[0] == name[-1] and name[0] in "\"'" else name)
    beside = table.parent / path
    return (beside if not path.exists() and beside.exists() else path).absolute()


def read_wav_scp(path: Path, report: Report = fail) -> dict[str, AudioSource]:
    def parse(row: Row) -> AudioSource:
        value = row.rest()
        label = f"{row.path}:{row.number}: recording '{row.id(0)}'"
        if value.endswith("|"):
            return AudioSource(command=value[:-1].strip(), label=label)
        return AudioSource(locate(value, path), label=f"{label} ({value})")

    return read_table(path, parse, report)


def _with_ids(paths: Iterable[Path], report: Report) -> dict[str, Path]:
    """Name each file by its stem. Two files that would share an id are an error, never merged."""
    named: dict[str, Path] = {}
    for path in paths:
        name = id_from_name(path.stem)
        if name in named:
            report(InputError(f"{named[name]} and {path} would share the recording id '{name}'; rename one"))
        named[name] = path
    return dict(sorted(named.items()))


def read_sources(folder: Path, report: Report = fail) -> dict[str, AudioSource]:
    """The recordings of a Kaldi data directory or, where there is no ``wav.scp``, every audio file below a folder."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if not (folder / "wav.scp").exists():
        if not (files := find_audio(folder)):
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
    data, kaldi = DataDir(read_sources(folder, report)), (folder / "wav.scp").exists()
    if kaldi:
        _read_utterances(data, folder, report)
        if (folder / "speech_activity").exists():
            data.speech_activity = read_uem(folder / "speech_activity", report)
    files = sorted(path for path in folder.iterdir() if path.is_file()) if kaldi else find_files(folder)
    rttms, uems = (
        [folder / kind] if (folder / kind).is_file() else [p for p in files if p.suffix.lower() == f".{kind}"]
        for kind in ("rttm", "uem")
    )
    if rttms:
        data.turns = {name: [] for name in data.audio} | read_rttms(rttms, report, partial(_fitted, data))
    elif data.segments and data.speakers:
        data.turns = {name: [] for name in data.audio}
        for utterance, (recording, start, end) in data.segments.items():
            data.turns[recording].append(Turn(data.speakers.get(utterance, utterance), start, end))
        data.turns = {name: in_order(turns) for name, turns in data.turns.items()}
    if uems:
        tables = [read_uem(path, report) for path in uems]
        data.uem = {name: union(span for table in tables for span in table.get(name, [])) for name in data.audio}
        for name in (name for name, spans in data.uem.items() if not spans):
            report(InputError(f"{uems[0]}: gives no region for the recording '{name}'"))
    return data


def read_annotated(folder: Path) -> DataDir:
    """Like ``read_data``, for work that needs a reference."""
    data = read_data(folder)
    if data.turns is None:
        raise InputError(f"{folder}: has no reference; add a file named rttm or *.rttm")
    if not (unannotated := data.unannotated()):
        return data
    if len(unannotated) == len(data.audio):
        raise InputError(f"{folder}: its reference has no turns")
    log.warning("%s: left out, as they have no reference turns: %s", folder, " ".join(unannotated))
    return data.subset(data.audio.keys() - set(unannotated))


def _fitted(data: DataDir, row: Row, recording: str, span: Span) -> Span:
    if recording not in data.audio:
        raise row.error(f"there is no audio for the recording '{recording}'")
    (start, end), duration = span, data.duration(recording)
    if max(start, end) > duration + OVERRUN_SECONDS:
        raise row.error(f"reaches {max(start, end):g} s, but '{recording}' is {duration:.3f} s long")
    return min(start, duration), duration if end == -1 else min(end, duration)


def _read_utterances(data: DataDir, folder: Path, report: Report) -> None:
    def optional(name: str, parse: Callable[[Row], T]) -> dict[str, T]:
        return read_table(folder / name, parse, report) if (folder / name).exists() else {}

    def duration(row: Row) -> float:
        row.expect("recording and seconds", 2)
        return row.seconds(1, "duration")

    def segment(row: Row) -> Segment:
        row.expect("utterance, recording, start and end", 4)
        start, end = row.seconds(2, "start"), row.seconds(3, "end", minimum=-1)
        if end != -1 and end <= start:
            raise row.error(f"the end, {end:g}, is not after the start, {start:g}")
        return Segment(row.id(1), *_fitted(data, row, row.id(1), (start, end)))

    def speaker(row: Row) -> str:
        row.expect("utterance and speaker", 2)
        return row.id(1)

    data.durations = optional("reco2dur", duration)
    data.segments = optional("segments", segment)
    data.speakers = optional("utt2spk", speaker)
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
    if source.path is None:
        return f"{source.command} |"
    entry = str(source.path.absolute())
    return f'"{entry}"' if entry.rstrip() != entry or entry.endswith("|") else entry  # a name is never a pipe
