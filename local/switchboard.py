"""Switchboard-2 and Switchboard Cellular: telephone calls with one speaker on each of two channels.

Each side becomes a recording. A speaker is ``sw_<PIN>`` in all five corpora.
"""

from collections.abc import Iterator
from pathlib import PurePath
from typing import Literal

from eend_flex.errors import InputError
from eend_flex.formats.audio import AudioSource
from eend_flex.formats.datadir import DataDir
from eend_flex.formats.text import Row, read_rows
from eend_flex.recipe.source import Source
from eend_flex.settings import Settings

# The table's names, and the column of side A's PIN, from 0. Side B's follows it.
_TABLES = {
    "phase1": (("callstat.tbl", "callstat.txt"), 2),
    "phase2": (("callstat.tbl", "callstat.txt"), 2),
    "phase3": (("callstat.tbl", "callstat.txt"), 3),
    "cellular1": (("swb_callstats.tbl", "swb_callstats.txt"), 1),
    "cellular2": (("swb_callstats.tbl", "swb_callstats.txt"), 1),
}
_FAULTY = {"cellular1": {"sw_40019", "sw_40022", "sw_45024"}, "cellular2": {"sw_40022", "sw_45024"}}


class Options(Settings):
    edition: Literal["phase1", "phase2", "phase3", "cellular1", "cellular2"]


def _column(row: Row, index: int) -> str:
    columns = [column.strip(' \t"') for column in row.text.split(",")]
    if index >= len(columns) or not columns[index] or " " in columns[index]:
        raise row.error(f"expected a value in comma-separated column {index + 1}")
    return columns[index]


def _calls(source: Source, edition: str) -> Iterator[tuple[str, list[str]]]:
    """Each call's file stem and its two PINs."""
    names, pin = _TABLES[edition]
    rows = naming_rows = list(read_rows(source.named(*names)[0]))
    if edition == "phase2":  # the file's name is only in a second table, which has one row for each side
        table = source.named("callinfo.tbl", "callinfo.txt")[0]
        naming_rows = list(read_rows(table))[1::2]
        if len(naming_rows) != len(rows):
            raise InputError(f"{table}: must have two rows for each of the {len(rows)} calls")
    for row, naming_row in zip(rows, naming_rows, strict=True):
        stem = PurePath(_column(naming_row, 0).lower()).stem
        yield f"sw_{stem}" if stem.isdecimal() else stem, [_column(row, pin), _column(row, pin + 1)]


def prepare(source: Source, options: Options) -> DataDir:
    files, data, listed = source.by_stem(".sph"), DataDir({}), set()
    infix = "-swbdc" if options.edition.startswith("cellular") else ""
    for stem, pins in _calls(source, options.edition):
        listed.add(stem)
        if stem in _FAULTY.get(options.edition, ()):
            source.skip("known to be faulty", stem)
        elif stem not in files:
            source.skip("in the table, but no audio", stem)
        else:
            for channel, pin in enumerate(pins, 1):
                name = f"sw_{pin}{infix}_{stem}_{channel}"
                data.audio[name], data.speakers[name] = AudioSource(files[stem], channel=channel), f"sw_{pin}"
    for stem in sorted(files.keys() - listed):
        source.skip("audio, but not in the table", stem)
    if not data.audio:
        raise InputError(f"{source}: no call of the table has audio; is this Switchboard {options.edition}?")
    return data


check = prepare
