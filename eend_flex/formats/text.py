"""Text as users save it: decoding files, splitting their lines into fields, and the ids and names in them."""

import codecs
import os
import re
import sys
import unicodedata
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from eend_flex import limits
from eend_flex.errors import InputError, describe

ENCODING_VARIABLE = "EEND_FLEX_ENCODING"
STANDARD_INPUT = Path("standard input")  # this very object, as no file of that name is
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}|[\xc2\xc3][^\0-\x7f]")  # another script, or UTF-8, taken for Windows-1252
_INVISIBLE = re.compile("[\ufeff\u200b\u2060\x1a]")  # marks left by joining files, pasting, or DOS
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_FIELD = re.compile(r"""["]((?:[^"]|"")*)"(?!\S)|'(\S+)'(?!\S)|(\S+)""")
_SPREADSHEET_ERROR = re.compile(r"#(?:[¡¿]?(?:[^\W\d_a-z]|[/0]){3,12}[!?]|N/[ABD]|NV)")
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")

Report = Callable[[InputError], None]


def fail(error: InputError) -> None:
    """The default way to report a bad line. A validator passes a list's ``append`` instead."""
    raise error


def read_text(path: Path, max_bytes: int = limits.MAX_TEXT_BYTES) -> str:
    """The file's text with ``\\n`` line ends, whatever Unicode or Western encoding it was saved in."""
    try:
        if path is not STANDARD_INPUT and path.stat().st_size > max_bytes:
            raise InputError(f"{path}: larger than the limit of {max_bytes // 2**20} MiB for such a file")
        raw = sys.stdin.buffer.read(max_bytes) if path is STANDARD_INPUT else path.read_bytes()
    except OSError as error:
        raise InputError(describe(error)) from None
    return decoded_text(raw, path)


def decoded_text(raw: bytes, path: Path) -> str:
    from bs4.dammit import UnicodeDammit

    if raw in (b"", codecs.BOM_UTF8, codecs.BOM_UTF16_LE):  # which the library takes for a failure
        return ""
    code_page = os.environ.get(ENCODING_VARIABLE, "").lower()
    decoded = UnicodeDammit(raw, user_encodings=["utf-8", code_page or "windows-1252"])
    text, encoding = decoded.unicode_markup or "", decoded.original_encoding or "utf-8"
    is_sound = encoding.startswith("utf") or encoding == code_page or not _NOT_WESTERN.search(text)
    if "\0" in text or decoded.contains_replacement_characters or not is_sound:
        raise InputError(
            f"{path}: holds binary data, or text in an unknown encoding; "
            f"save it as UTF-8, or name its code page, as in {ENCODING_VARIABLE}=cp1251"
        )
    return _INVISIBLE.sub("", text).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def normal_id(text: str) -> str:
    """Composed Unicode, so that an accent from a macOS file name equals a typed one."""
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def title_from_name(name: str) -> str:
    """An id as JSON and CSV show it: white space becomes ``_``."""
    return re.sub(r"[\s\x00-\x1f]", "_", normal_id(name.encode(errors="replace").decode())) or "_"


def id_from_name(name: str) -> str:
    """An id that fits in a table, where a leading comment sign or quote also becomes ``_``."""
    return re.sub(r"""^[#;"]|^'(?=.+'$)""", "_", title_from_name(name))


def file_name(identifier: str) -> str:
    """Any id as one safe file name, different for different ids."""
    name = quote(identifier, safe="")
    return name if len(name) < 200 else f"{name[:150]}-{zlib.crc32(identifier.encode()):08x}"


def relative_path(identifier: str) -> str:
    """The id itself where it makes a plain relative path, and else its `file_name`."""
    is_plain = all(part and part[0] != "." and len(part.encode()) < 200 for part in identifier.split("/"))
    has_signs = set(identifier) & set("\\%" + ":" * (os.name == "nt"))
    return identifier if is_plain and not has_signs else file_name(identifier)


@dataclass(slots=True)
class Row:
    """One line of a table, which knows where it came from."""

    path: Path
    number: int
    text: str
    fields: list[str]
    file_has_points: bool

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}:{self.number}: {cause}")

    def expect(self, layout: str, *counts: int) -> None:
        if len(self.fields) not in counts:
            raise self.error(f"expected {layout}, but found {len(self.fields)} fields")

    def id(self, index: int) -> str:
        return normal_id(self.fields[index])

    def rest(self) -> str:
        """All that follows the first field, spaces included."""
        return _FIELD.sub("", self.text, count=1).strip()

    def seconds(self, index: int, what: str, minimum: float = 0.0) -> float:
        field = self.fields[index]
        if "," in field and self.file_has_points and re.fullmatch(r"[1-9]\d{0,2},\d{3}", field):
            raise self.error(f"{what} '{field}' is ambiguous beside decimal points; write it with a point, no comma")
        number = field.replace(",", ".").replace("\u2212", "-")
        if not _NUMBER.fullmatch(number):
            raise self.error(f"{what} '{field[:40]}' is not a number of seconds")
        value = float(number)
        if not minimum <= value <= limits.MAX_SECONDS:
            raise self.error(f"{what} {field} is outside {minimum:g} to {limits.MAX_SECONDS:.0f} seconds")
        return value


def _fields(line: str) -> list[str]:
    """Quotes are taken off, and white space inside them becomes ``_``."""
    if '"' not in line and "'" not in line:
        return line.split()
    fields = (
        "_".join(double.replace('""', '"').split()) or single or bare for double, single, bare in _FIELD.findall(line)
    )
    return [field for field in fields if field]


def read_rows(path: Path) -> Iterator[Row]:
    """The lines of a table split at white space, less blank lines and comments (``#`` or ``;``)."""
    text = read_text(path)
    has_points = re.search(r"""(?m)^(?![#;]).*[\s"']\d+\.\d+([\s"']|$)""", text) is not None
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        if line[:1] == '"' and (whole := re.fullmatch(r'"([^"]*)"', line)):  # a spreadsheet of one column
            line = whole[1].strip()
        row = Row(path, number, line, _fields(line), has_points)
        if not row.fields:
            continue
        is_comment = row.fields[0][0] in "#;"
        if "#" in line:
            _check_cells(row, row.fields[:1] if is_comment else row.fields)
        if not is_comment:
            yield row


def _check_cells(row: Row, cells: list[str]) -> None:
    """A spreadsheet writes `#DIV/0!` for a failed formula, and `###` for a number wider than its column."""
    for cell in cells:
        if _SPREADSHEET_ERROR.fullmatch(cell) or re.match(r"#{3,}\t[\d#]", row.text):
            raise row.error(f"'{cell}' is a spreadsheet's error in place of a value; correct that cell")


def for_each_row(path: Path, parse: Callable[[Row], None], report: Report = fail) -> None:
    """Call ``parse`` on every row, handing each error to ``report``."""
    try:
        rows = list(read_rows(path))
    except InputError as error:
        report(error)
        return
    for row in rows:
        try:
            parse(row)
        except InputError as error:
            report(error)


def one_line(text: str) -> str:
    """With a space for line breaks and other control characters."""
    return " ".join(filter(None, map(str.strip, _CONTROLS.split(text))))


def _shorter_forms(name: str) -> list[str]:
    wholes = dict.fromkeys([name, name.rpartition("/")[2]])
    cuts = (whole[:place] for whole in wholes for place, sign in enumerate(f"{whole}.") if sign == "." and place)
    return [form for form in cuts if form != name]


def matched_ids(names: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """For each name that is not a known id, the id that it stands for, if neither has another candidate."""
    names, known = set(names), set(known)
    left, right = names - known, known - names
    pairs = [(name, short) for name in left for short in _shorter_forms(name) if short in right]
    pairs += [(short, name) for name in right for short in _shorter_forms(name) if short in left]
    uses = Counter(name for pair in pairs for name in pair)
    return {name: match for name, match in sorted(pairs) if uses[name] == uses[match] == 1}


def listed(names: Iterable[str], most: int = 10) -> str:
    """Names for a message, which stays short however many they are."""
    names = list(names)
    return " ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
