"""Names in CSV and TSV, which a spreadsheet must not take for formulas."""

import re

from eend_flex.formats.subtitles import one_line

_FORMULA = re.compile("""['"]*[-=+@\uff0d\uff1d\uff0b\uff20]""")  # East Asian Excel also takes the full-width signs


def to_cell(name: str) -> str:
    """On one line, and after an apostrophe if it starts as a formula does."""
    name = one_line(name)
    return f"'{name}" if _FORMULA.match(name) else name


def from_cell(cell: str) -> str:
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell
