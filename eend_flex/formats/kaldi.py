"""The tables of a Kaldi data directory that can be read without its audio."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple, TypeVar

from eend_flex.errors import InputError
from eend_flex.formats.files import write_text
from eend_flex.formats.text import Report, Row, fail, for_each_row
from eend_flex.formats.turns import Span, Turn, by_speaker, in_order

T = TypeVar("T")
Fit = Callable[[Row, str, Span], Span]  # checks or clips the span that a row gives to a recording

TO_THE_END = -1
TABLES = {
    *("wav.scp", "segments", "utt2spk", "spk2utt", "text", "rttm", "uem", "reco2dur", "utt2dur", "reco2num_spk"),
    *("reco2channel", "reco2file_and_channel", "speech_activity", "spk2gender", "utt2num_frames", "vad.scp", "stm"),
    *("feats.scp", "cmvn.scp"),
}


class Segment(NamedTuple):
    recording: str
    start: float
    end: float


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


def read_optional(path: Path, parse: Callable[[Row], T], report: Report = fail) -> dict[str, T]:
    return read_table(path, parse, report) if path.exists() else {}


def read_segments(folder: Path, report: Report = fail, fit: Fit | None = None) -> dict[str, Segment]:
    def segment(row: Row) -> Segment:
        row.expect("utterance, recording, start and end", 4)
        start, end = row.seconds(2, "start"), row.seconds(3, "end", minimum=TO_THE_END)
        if end != TO_THE_END and end <= start:
            raise row.error(f"the end, {end:g}, is not after the start, {start:g}")
        return Segment(row.id(1), *(fit(row, row.id(1), (start, end)) if fit else (start, end)))

    return read_optional(folder / "segments", segment, report)


def read_speakers(folder: Path, report: Report = fail) -> dict[str, str]:
    def speaker(row: Row) -> str:
        row.expect("utterance and speaker", 2)
        return row.id(1)

    return read_optional(folder / "utt2spk", speaker, report)


def read_speaker_counts(folder: Path, report: Report = fail) -> dict[str, int]:
    def count(row: Row) -> int:
        row.expect("recording and number of speakers", 2)
        if not row.fields[1].isdecimal():
            raise row.error(f"'{row.fields[1][:40]}' is not a number of speakers")
        return int(row.fields[1])

    return read_optional(folder / "reco2num_spk", count, report)


def segment_turns(folder: Path, segments: dict[str, Segment], speakers: dict[str, str]) -> dict[str, list[Turn]]:
    """The reference that ``segments`` and ``utt2spk`` make. A directory prepared for diarization holds none."""
    remedy = "so it does not say who speaks; add the reference as a file named rttm"
    if all(speakers.get(name, name) in (name, segment.recording) for name, segment in segments.items()):
        raise InputError(f"{folder / 'utt2spk'}: maps each segment to its recording or to itself, {remedy}")
    turns: dict[str, list[Turn]] = {}
    for name, (recording, start, end) in segments.items():
        turns.setdefault(recording, []).append(Turn(speakers.get(name, name), start, end))
    for recording, count in read_speaker_counts(folder, lambda error: None).items():
        if count > 1 and len(by_speaker(turns.get(recording, []))) == 1:
            raise InputError(f"{folder / 'utt2spk'}: gives '{recording}' 1 speaker of reco2num_spk's {count}, {remedy}")
    return {recording: in_order(found) for recording, found in turns.items()}
