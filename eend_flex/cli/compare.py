"""`eend-flex compare`."""

import argparse
from pathlib import Path

from eend_flex.cli import references, written
from eend_flex.cli.options import expanded, input_path
from eend_flex.cli.outputs import Protected
from eend_flex.errors import InputError
from eend_flex.formats.turn_inputs import read_turns

SUMMARY = "score several systems on one reference, with intervals and paired differences"
_HEADING = "# Comparison\n"


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("systems", nargs="+", metavar="NAME=RTTM", help="a system's output: a file, a folder or a pattern")
    references.add_options(parser, 1)
    add("-o", "--output", type=Path, metavar="DIR", help="also write RESULTS.md, CSV, LaTeX and plots there")


def _outputs(folder: Path) -> list[Path]:
    tables = (f"tables/{name}.{kind}" for name in ("systems", "differences", "speakers") for kind in ("csv", "tex"))
    plots = (f"plots/{name}.{kind}" for name in ("errors", "der_by_speakers") for kind in ("png", "pdf"))
    return [folder / name for name in ("RESULTS.md", *tables, *plots)]


def _check_output(folder: Path, force: bool) -> None:
    if str(folder) == "-" or folder.is_file():
        raise InputError(f"{folder}: is not a folder")
    for path in _outputs(folder):
        Protected("compare", force, []).check(path)


def run(options: argparse.Namespace) -> None:
    from eend_flex.formats.files import write_text
    from eend_flex.reports import comparison
    from eend_flex.reports.table import markdown_text
    from eend_flex.scoring.bootstrap import EXPLANATION
    from eend_flex.scoring.corpus import aligned, collar_text

    rivals, folder = comparison.parse_rivals(options.systems), options.output
    if folder:
        _check_output(folder, options.force)
    paths = {rival.title: expanded([input_path(rival.rttm)]) for rival in rivals}
    reference = references.Reference.of(options, [path for some in paths.values() for path in some])
    scores = {title: reference.score(read_turns(some), title) for title, some in paths.items()}
    for title in (title for title, found in scores.items() if not found.covers_any):
        raise InputError(f"{paths[title][0]}: has none of the recordings of {reference.source}")
    systems, title = aligned(scores), reference.source.absolute().name
    by_count = comparison.ByCount.of(systems)
    tables = [comparison.summary("systems", title, systems), by_count.table("speakers", title)]
    tables[1:1] = [comparison.differences("differences", title, systems)] if rivals[1:] else []
    count, conventions = len(next(iter(systems.values()))), next(iter(scores.values())).conventions
    parts = [*(table.markdown() for table in tables), f"{count} recordings; {'; '.join(conventions)}.\n{EXPLANATION}\n"]
    print("\n".join(parts), end="")
    if folder:
        from eend_flex.reports.plots import plot_by_count, plot_errors

        for path in _outputs(folder):  # an earlier run may have had more tables
            path.unlink(missing_ok=True)
        for table in tables:
            table.save(folder / "tables", f"{collar_text(options.collar).capitalize()}.")
        plot_errors(folder / "plots/errors", systems)
        plot_by_count(folder / "plots/der_by_speakers", by_count)
        parts += [
            f"- {markdown_text(f'{name}: {line}')}" for name, found in scores.items() for line in found.warnings()
        ]
        parts += ["\n![Kinds of error](plots/errors.png)\n", "![DER by speaker count](plots/der_by_speakers.png)\n"]
        write_text(folder / "RESULTS.md", "\n".join([_HEADING, *parts]))
        for path in filter(Path.exists, _outputs(folder)):
            written.note(path, "compare")
