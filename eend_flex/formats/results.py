"""Turns in the forms that `diarize` writes and other tools take, and taking such a file apart again."""

import csv
import io
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from eend_flex.errors import InputError
from eend_flex.formats.annotations import format_labels, format_rttm
from eend_flex.formats.subtitles import format_vtt_turns
from eend_flex.formats.text import id_from_name
from eend_flex.formats.textgrid import format_textgrid
from eend_flex.formats.turn_tables import from_cell, to_cell
from eend_flex.formats.turns import DetailedTurns, Turn, in_order

SUFFIX = {"rttm": ".rttm", "json": ".json", "csv": ".csv", "tsv": ".tsv", "audacity": ".txt"}
SUFFIX |= {"textgrid": ".TextGrid", "vtt": ".vtt"}
WITHOUT_ID = {"audacity": "Audacity labels", "textgrid": "TextGrids", "vtt": "WebVTT subtitles"}
_BY_SUFFIX = {".json": "json", ".jsonl": "json", ".ndjson": "json", ".csv": "csv", ".tsv": "tsv", ".lab": "audacity"}
_BY_SUFFIX |= {".textgrid": "textgrid", ".vtt": "vtt"}
_OTHER_FORMATS = {
    *(".srt", ".ass", ".eaf", ".trs", ".stm", ".ctm", ".uem", ".mdtm", ".scp", ".ark", ".xml"),
    *(".html", ".yaml", ".yml", ".xls", ".xlsx", ".ods", ".doc", ".docx", ".pdf", ".png", ".svg", ".jpg", ".parquet"),
    *(".h5", ".npy", ".npz", ".pkl", ".pt", ".pth", ".safetensors", ".gz", ".zip"),
}
_DELIMITER = {"csv": ",", "tsv": "\t"}


def format_for(path: Path) -> str:
    """The format that a file's name promises."""
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"{path}: {path.suffix} is not written; name it .rttm, .json, .csv, .tsv, .lab, .TextGrid or .vtt, "
            "or give --format"
        )
    return _BY_SUFFIX.get(path.suffix.lower(), "rttm")


def heading(kind: str) -> str:
    return _DELIMITER[kind].join(("recording", "speaker", "start", "end")) + "\n" if kind in _DELIMITER else ""


def as_records(turns: Iterable[Turn], channels: Mapping[str, int]) -> list[dict[str, Any]]:
    """Turns for JSON, with the channel of each speaker who has one."""
    places = {speaker: {"channel": channel} for speaker, channel in channels.items()}
    return [turn._asdict() | places.get(turn.speaker, {}) for turn in turns]


def format_result(
    kind: str, name: str, turns: list[Turn], duration: float, model: str = "", channels: Mapping[str, int] | None = None
) -> str:
    if kind == "json":
        record: dict[str, Any] = {"recording": name, "duration": round(duration, 3), "model": model}
        record["turns"] = as_records(turns, channels or {})
        if isinstance(turns, DetailedTurns):
            record["turns"] = [
                turn | {"confidence": p} for turn, p in zip(record["turns"], turns.confidences, strict=True)
            ]
            record |= {} if turns.embeddings is None else {"embeddings": turns.embeddings}
        return json.dumps(record, ensure_ascii=False) + "\n"
    if kind in ("vtt", "textgrid"):
        return format_vtt_turns(turns) if kind == "vtt" else format_textgrid(turns, duration)
    if kind in _DELIMITER:
        text = io.StringIO()
        rows = ((to_cell(name), to_cell(speaker), f"{start:.3f}", f"{end:.3f}") for speaker, start, end in turns)
        csv.writer(text, delimiter=_DELIMITER[kind], lineterminator="\n").writerows(rows)
        return text.getvalue()
    return format_labels(turns) if kind == "audacity" else format_rttm(id_from_name(name), turns)


def file_text(kind: str, parts: Iterable[str]) -> str:
    """Excel needs a byte-order mark to take a table for UTF-8. ASCII goes without, as some readers stumble on it."""
    text = heading(kind) + "".join(parts)
    return f"\ufeff{text}" if kind in _DELIMITER and not text.isascii() else text


def split_results(kind: str, text: str, name: str = "") -> dict[str, str] | None:
    """Each recording's lines, or none if the text is not of that format. One that has no ids is all ``name``'s."""
    if kind in WITHOUT_ID:
        return {name: text}
    if not text.startswith(heading(kind)):
        return None
    parts: dict[str, str] = {}
    for line in filter(str.strip, text.removeprefix(heading(kind)).split("\n")):
        try:
            if kind == "json":
                name = json.loads(line)["recording"]
            elif kind in _DELIMITER:
                name = from_cell(next(csv.reader([line], delimiter=_DELIMITER[kind]))[0])
            else:
                _, name, _, _, _, _, _, _, _, *_ = line.split()
            name = id_from_name(name)
        except (ValueError, KeyError, TypeError, AttributeError, csv.Error):
            return None
        parts[name] = f"{parts.get(name, '')}{line}\n"
    return parts


def to_rttm(turns: Iterable[Turn], recording: str = "audio") -> str:
    """Ten-field RTTM, as `eend-flex diarize` prints it. White space in a name becomes ``_``."""
    named = (Turn(id_from_name(speaker), start, end) for speaker, start, end in turns)
    return format_rttm(id_from_name(str(recording)), in_order(named))


def to_annotation(turns: Iterable[Turn], recording: str | None = None) -> Any:
    """A ``pyannote.core.Annotation`` whose ``uri`` is ``recording``."""
    try:
        from pyannote.core import Annotation, Segment
    except ImportError:
        raise InputError("to_annotation needs pyannote.core: pip install pyannote.core") from None
    annotation = Annotation(uri=recording)
    for track, (speaker, start, end) in enumerate(turns):
        annotation[Segment(start, end), track] = speaker
    return annotation
