"""The text forms of `diarize`'s results, written and taken apart again."""

import csv
import io
import json
import re
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.annotations import format_labels, format_rttm
from eend_flex.formats.turns import Turn

SUFFIX = {"rttm": ".rttm", "json": ".json", "csv": ".csv", "tsv": ".tsv", "audacity": ".txt"}
_BY_SUFFIX = {".json": "json", ".jsonl": "json", ".ndjson": "json", ".csv": "csv", ".tsv": "tsv", ".lab": "audacity"}
_OTHER_FORMATS = {
    *(".srt", ".vtt", ".ass", ".textgrid", ".eaf", ".trs", ".stm", ".ctm", ".uem", ".mdtm", ".scp", ".ark", ".xml"),
    *(".html", ".yaml", ".yml", ".xls", ".xlsx", ".ods", ".doc", ".docx", ".pdf", ".png", ".svg", ".jpg", ".parquet"),
    *(".h5", ".npy", ".npz", ".pkl", ".pt", ".pth", ".safetensors", ".gz", ".zip"),
}
_DELIMITER = {"csv": ",", "tsv": "\t"}
_TIME, _SPEAKER = r"\d+\.\d{3}", r"spk\d+"
_OWN_LINE = {
    "rttm": rf"SPEAKER (\S+) 1 {_TIME} {_TIME} <NA> <NA> {_SPEAKER} <NA> <NA>\n",
    "json": r'\{"recording": ("\S+"), "duration": .*\]\}\n',
    "csv": rf"(\S+),{_SPEAKER},{_TIME},{_TIME}\n",
    "tsv": rf"(\S+)\t{_SPEAKER}\t{_TIME}\t{_TIME}\n",
    "audacity": rf"(){_TIME}\t{_TIME}\t{_SPEAKER}\n",
}


def format_for(path: Path) -> str:
    """The format that a file's name promises."""
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"{path}: {path.suffix} is not written; name it .rttm, .json, .csv, .tsv or .lab, or give --format"
        )
    return _BY_SUFFIX.get(path.suffix.lower(), "rttm")


def heading(kind: str) -> str:
    return _DELIMITER[kind].join(("recording", "speaker", "start", "end")) + "\n" if kind in _DELIMITER else ""


def format_result(kind: str, name: str, turns: list[Turn], duration: float) -> str:
    if kind == "json":
        record = {"recording": name, "duration": round(duration, 3), "turns": [turn._asdict() for turn in turns]}
        return json.dumps(record, ensure_ascii=False) + "\n"
    if kind in _DELIMITER:
        text = io.StringIO()
        rows = ((name, speaker, f"{start:.3f}", f"{end:.3f}") for speaker, start, end in turns)
        csv.writer(text, delimiter=_DELIMITER[kind], lineterminator="\n").writerows(rows)
        return text.getvalue()
    return format_labels(turns) if kind == "audacity" else format_rttm(name, turns)


def split_results(kind: str, text: str) -> dict[str, str] | None:
    """Each recording's part of what `format_result` wrote, or none for any other text. Labels have the id ''."""
    parts: dict[str, str] = {}
    for line in io.StringIO(text.removeprefix(heading(kind))):
        if not (found := re.fullmatch(_OWN_LINE[kind], line)):
            return None
        name = found[1]
        if kind == "json":
            name = re.sub(r"\\(.)", r"\1", name[1:-1])
        elif kind in _DELIMITER:
            name = next(csv.reader([name]))[0] if name.startswith('"') else name
        parts[name] = parts.get(name, "") + line
    return parts
