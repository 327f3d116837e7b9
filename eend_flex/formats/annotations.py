"""RTTM, UEM and label files. Channels are ignored: recordings match on their id alone."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.files import find_files
from eend_flex.formats.kaldi import Fit
from eend_flex.formats.text import Report, Row, fail, for_each_row, id_from_name, read_rows
from eend_flex.formats.turn_tables import is_table, read_turn_table, tables_among
from eend_flex.formats.turns import Span, Turn, in_order, union

_OTHER_RECORDS = {
    *("SPKR-INFO", "SEGMENT", "NOSCORE", "NO_RT_METADATA", "LEXEME", "NON-LEX"),
    *("NON-SPEECH", "FILLER", "EDIT", "IP", "SU", "CB", "A/P"),
}
LABEL_SUFFIXES = (".lab", ".txt")


def annotation_files(path: Path, kind: str) -> list[Path]:
    """The file itself; or of a folder, the file named ``kind`` as in Kaldi, or else all with that suffix.

    Other tables of turns stand in for RTTM where there is none.
    """
    if not path.is_dir():
        return [path]
    if (path / kind).is_file():
        return [path / kind]
    files = [file for file in find_files(path) if file.suffix.lower() == f".{kind}"]
    if not (files := files or (tables_among(find_files(path)) if kind == "rttm" else [])):
        raise InputError(f"{path}: no .{kind} file in this folder, and none named {kind}")
    return files


def read_rttm(path: Path) -> dict[str, list[Turn]]:
    """Each recording's turns in time order, from an RTTM file or a folder of them."""
    return read_rttms(annotation_files(path, "rttm"))


def read_rttms(paths: Iterable[Path], report: Report = fail, fit: Fit | None = None) -> dict[str, list[Turn]]:
    """Several files as one. Two accounts of one recording are an error, never merged."""
    turns: dict[str, list[Turn]] = {}
    origin: dict[str, Path] = {}
    for path in paths:
        for name, found in _read_one_rttm(path, report, fit).items():
            if turns.setdefault(name, found) != found:
                report(InputError(f"{origin[name]} and {path} give different turns for '{name}'; keep one"))
            origin.setdefault(name, path)
    return dict(sorted(turns.items()))


def _read_one_rttm(path: Path, report: Report, fit: Fit | None) -> dict[str, list[Turn]]:
    turns: dict[str, list[Turn]] = {}

    def parse(row: Row) -> None:
        kind = row.fields[0].upper()
        if kind in _OTHER_RECORDS:
            return
        if kind != "SPEAKER":
            raise row.error(f"'{row.fields[0][:40]}' is not an RTTM record type; a turn starts with SPEAKER")
        row.expect("9 or 10 fields (ids cannot hold spaces)", 9, 10)
        if len(row.fields) == 10 and not _is_confidence(row.fields[8], row.fields[7]):
            raise row.error(f"the speaker '{row.fields[7]} {row.fields[8]}' holds a space; use '_'")
        recording, start = row.id(1), row.seconds(3, "start")
        span = (start, round(start + row.seconds(4, "duration"), 9))
        turns.setdefault(recording, []).append(Turn(row.id(7), *(fit(row, recording, span) if fit else span)))

    if is_table(path):
        try:
            for row, name, (speaker, start, end) in read_turn_table(path):
                turns.setdefault(name, []).append(
                    Turn(speaker, *(fit(row, name, (start, end)) if fit else (start, end)))
                )
        except InputError as error:
            report(error)
    else:
        for_each_row(path, parse, report)
    return {recording: in_order(found) for recording, found in turns.items()}


def _is_confidence(field: str, speaker: str) -> bool:
    """As opposed to the rest of a name with a space, such as `Ann Lee` or `Speaker 2`."""
    if field.isdecimal():
        return field in ("0", "1") and speaker.lower() not in ("speaker", "spk")
    return field.strip("<>").upper() in ("NA", "N/A") or not field.strip("0123456789.,-+eE*?")


def format_rttm(recording: str, turns: Iterable[Turn]) -> str:
    """Ten-field RTTM, to the millisecond. What would break a speaker's field, such as a space, becomes ``_``."""
    return "".join(
        f"SPEAKER {recording} 1 {start:.3f} {round(end, 3) - round(start, 3):.3f} <NA> <NA> "
        f"{id_from_name(speaker)} <NA> <NA>\n"
        for speaker, start, end in turns
    )


def format_rttms(turns: Mapping[str, Iterable[Turn]]) -> str:
    return "".join(format_rttm(recording, turns[recording]) for recording in sorted(turns))


def read_uem(path: Path, report: Report = fail) -> dict[str, list[Span]]:
    """Each recording's scored regions."""
    spans: dict[str, list[Span]] = {}

    def parse(row: Row) -> None:
        row.expect("recording, channel, start and end", 4)
        spans.setdefault(row.id(0), []).append(_span(row, 2))

    for_each_row(path, parse, report)
    return {recording: union(spans[recording]) for recording in sorted(spans)}


def read_uems(paths: Iterable[Path], report: Report = fail) -> dict[str, list[Span]]:
    """Several files as one."""
    spans: dict[str, list[Span]] = {}
    for path in paths:
        for name, found in read_uem(path, report).items():
            spans[name] = union([*spans.get(name, []), *found])
    return spans


def format_uem(spans: Mapping[str, Iterable[Span]]) -> str:
    return "".join(f"{name} 1 {start:.3f} {end:.3f}\n" for name in sorted(spans) for start, end in spans[name])


def read_labels(path: Path, unnamed: str = "speech") -> list[Turn]:
    """Audacity or HTK-style labels: start and end in seconds, then a name that may hold spaces."""
    turns = []
    for row in read_rows(path):
        if row.fields[0] == "\\":  # Audacity's frequency range for the label above
            continue
        if len(row.fields) < 2:
            raise row.error("expected start, end and a label")
        turns.append(Turn("_".join(map(row.id, range(2, len(row.fields)))) or unnamed, *_span(row, 0)))
    return in_order(turns)


def format_labels(turns: Iterable[Turn]) -> str:
    return "".join(f"{start:.3f}\t{end:.3f}\t{speaker}\n" for speaker, start, end in turns)


def _span(row: Row, first: int) -> Span:
    start, end = row.seconds(first, "start"), row.seconds(first + 1, "end")
    if end < start:
        raise row.error(f"the end, {end:g}, is before the start, {start:g}")
    return start, end
