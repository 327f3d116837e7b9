"""The text forms of `diarize`'s results, written and taken apart again."""

import csv
import html
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from eend_flex.errors import InputError
from eend_flex.formats.annotations import format_labels, format_rttm
from eend_flex.formats.cells import from_cell, to_cell
from eend_flex.formats.subtitles import format_vtt_turns, vtt_turns_pattern
from eend_flex.formats.text import id_from_name
from eend_flex.formats.textgrid import format_textgrid, textgrid_pattern
from eend_flex.formats.turns import Turn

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
_TIME, _SPEAKER = r"\d+\.\d{3}", "<speaker>"
_OWN_LINE = {
    "rttm": rf"SPEAKER (\S+) 1 {_TIME} {_TIME} <NA> <NA> {_SPEAKER} <NA> <NA>\n",
    "json": r'\{"recording": ("\S+"), "duration": .*\]\}\n',
    "csv": rf"(\S+),{_SPEAKER},{_TIME},{_TIME}\n",
    "tsv": rf"(\S+)\t{_SPEAKER}\t{_TIME}\t{_TIME}\n",
    "audacity": rf"(){_TIME}\t{_TIME}\t{_SPEAKER}\n",
}
_OWN_FILE = {"textgrid": textgrid_pattern(_SPEAKER), "vtt": vtt_turns_pattern(_SPEAKER)}
_START = {  # of a turn, in the formats that references come in
    "rttm": r"(?m)^SPEAKER \S+ 1 (\S+)",
    "audacity": r"(?m)^(\S+)\t",
    "textgrid": r'xmin = (\S+)\n.*\n *text = "(?!"\n)',
    "vtt": r"(?m)^(\S+) -->",
}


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
        record = {"recording": name, "duration": round(duration, 3), "model": model}
        return json.dumps(record | {"turns": as_records(turns, channels or {})}, ensure_ascii=False) + "\n"
    if kind in _OWN_FILE:
        return format_vtt_turns(turns) if kind == "vtt" else format_textgrid(turns, duration)
    if kind in _DELIMITER:
        text = io.StringIO()
        rows = ((to_cell(name), to_cell(speaker), f"{start:.3f}", f"{end:.3f}") for speaker, start, end in turns)
        csv.writer(text, delimiter=_DELIMITER[kind], lineterminator="\n").writerows(rows)
        return text.getvalue()
    return format_labels(turns) if kind == "audacity" else format_rttm(name, turns)


def _as_written(kind: str, speaker: str) -> str:
    if kind in _DELIMITER:
        text = io.StringIO()
        csv.writer(text, delimiter=_DELIMITER[kind], lineterminator="").writerow([to_cell(speaker)])
        return text.getvalue()
    forms = {"rttm": id_from_name(speaker), "textgrid": speaker.replace('"', '""')}
    return html.escape(speaker, quote=False) if kind == "vtt" else forms.get(kind, speaker)


def is_own(kind: str, text: str, speakers: Sequence[str] = ()) -> bool:
    """Whether `format_result` wrote this text, perhaps with the names ``speakers``.

    A reference can have those names too, so such a text must also start each turn on a frame of 0.1 s.
    """
    if split_results(kind, text) is not None:
        return True
    starts = re.findall(_START[kind], text) if kind in _START else []
    return split_results(kind, text, speakers) is not None and all(start.endswith("00") for start in starts)


def split_results(kind: str, text: str, speakers: Sequence[str] = ()) -> dict[str, str] | None:
    """Each recording's part of what `format_result` wrote, or none for any other text. Labels have the id ''.

    Its speakers must be ``spk0``, ``spk1``, ... or some of ``speakers``.
    """
    names = "|".join([r"spk\d+", *(re.escape(_as_written(kind, speaker)) for speaker in speakers if speaker)])
    pattern = re.compile((_OWN_FILE | _OWN_LINE)[kind].replace(_SPEAKER, f"(?:{names})"))
    if kind in _OWN_FILE:
        return {"": text} if pattern.fullmatch(text) else None
    parts: dict[str, str] = {}
    for line in io.StringIO(text.removeprefix(heading(kind))):
        if not (found := pattern.fullmatch(line)):
            return None
        name = found[1]
        if kind == "json":
            name = re.sub(r"\\(.)", r"\1", name[1:-1])
        elif kind in _DELIMITER:
            name = from_cell(next(csv.reader([name]))[0] if name.startswith('"') else name)
        parts[name] = parts.get(name, "") + line
    return parts
