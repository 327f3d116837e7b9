"""Turns from CSV, TSV, JSON and TextGrid: as `diarize` writes them, or as Excel or Praat saves them again."""

import csv
import io
import json
import re
from collections.abc import Iterator
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.text import Row, id_from_name, normal_id, one_line, read_text
from eend_flex.formats.textgrid import read_textgrid
from eend_flex.formats.turns import Turn

_FORMULA = re.compile("""['"]*[-=+@\uff0d\uff1d\uff0b\uff20]""")  # East Asian Excel also takes the full-width signs


_JSON = (".json", ".jsonl", ".ndjson")
_COLUMNS = ("speaker", "start", "end")


def to_cell(name: str) -> str:
    """On one line, and after an apostrophe if it starts as a formula does."""
    name = one_line(name)
    return f"'{name}" if _FORMULA.match(name) else name


def from_cell(cell: str) -> str:
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell


def is_table(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".textgrid", *_JSON)


def tables_among(files: list[Path]) -> list[Path]:
    """Those that hold turns, and not a folder's metadata or transcripts."""

    def holds_turns(path: Path) -> bool:
        with path.open("rb") as file:
            head = file.read(4096).replace(b"\0", b"").lower()
        words = (b'"recording"', b'"turns"') if path.suffix.lower() in _JSON else (b"speaker", b"start", b"end")
        return path.suffix.lower() == ".textgrid" or all(word in head for word in words)

    return [path for path in files if is_table(path) and holds_turns(path)]


def _csv_rows(path: Path, text: str) -> Iterator[tuple[int, list[str]]]:
    """The header is the first line that names the columns, and shows the delimiter."""
    lines = text.split("\n")
    for first, line in enumerate(lines):
        for delimiter in ",;\t":
            names = [name.strip().lower() for name in next(csv.reader([line], delimiter=delimiter), [])]
            if set(_COLUMNS) <= set(names):
                reader = csv.reader(io.StringIO("\n".join(lines[first + 1 :])), delimiter=delimiter)
                for cells in reader:
                    number, values = first + 1 + reader.line_num, list(map(str.strip, cells))
                    if any(values[len(names) :]):
                        raise InputError(f"{path}:{number}: has more cells than the header")
                    if any(values) and [value.lower() for value in values] != names:
                        row = dict.fromkeys(names, "") | dict(zip(names, values, strict=False))
                        yield number, [from_cell(row.get(name, path.stem)) for name in ("recording", *_COLUMNS)]
                return
    if text.strip():
        raise InputError(f"{path}: no line names the columns speaker, start and end")


def _json_rows(path: Path, text: str) -> Iterator[tuple[int, list[str]]]:
    """One object after another, on one line or many, or a list of them."""
    place, number, decoder, content = 0, 1, json.JSONDecoder(), re.compile(r"\S")
    while found := content.search(text, place):
        try:
            value, end = decoder.raw_decode(text, found.start())
            for record in value if isinstance(value, list) else [value]:
                for turn in record["turns"]:
                    cells = (record.get("recording", path.stem), *(turn[name] for name in _COLUMNS))
                    yield number, ["" if cell is None else str(cell) for cell in cells]
        except json.JSONDecodeError as error:
            raise InputError(f"{path}:{error.lineno}: not valid JSON: {error.msg}") from None
        except (KeyError, TypeError, RecursionError):
            raise InputError(f"{path}:{number}: expected `turns`, each with speaker, start and end") from None
        place, number = end, number + text.count("\n", place, end) + (not place)


def read_turn_table(path: Path) -> Iterator[tuple[Row, str, Turn]]:
    """Each turn after its place and its recording. A file that names no recording is of the one that its stem names."""
    suffix, text = path.suffix.lower(), read_text(path)
    try:
        if suffix == ".textgrid":
            rows = [(number, [path.stem, *cells]) for number, cells in read_textgrid(text, path)]
        else:
            rows = list((_json_rows if suffix in _JSON else _csv_rows)(path, text))
    except csv.Error as error:
        raise InputError(f"{path}: not valid CSV: {error}") from None
    has_points = any("." in cell for _, cells in rows for cell in cells[2:])
    for number, cells in rows:
        row = Row(path, number, "", cells, has_points)
        if not (cells[0] and one_line(cells[1])):
            raise row.error("a turn needs its recording and its speaker")
        start = row.seconds(2, "start")
        yield row, id_from_name(cells[0]), Turn(normal_id(one_line(cells[1])), start, row.seconds(3, "end", start))
