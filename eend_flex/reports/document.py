"""RESULTS.md, with each table beside it as CSV and LaTeX."""

import shutil
from pathlib import Path

from eend_flex.formats.atomic import write_text
from eend_flex.reports import comparison, gap, tables
from eend_flex.reports.results import OFFLINE, Results
from eend_flex.reports.table import Table, markdown_text
from eend_flex.scoring.bootstrap import EXPLANATION, FEWEST

_PLOTS = {
    "der_by_buffer": "DER against buffer size",
    "der_by_chunk": "DER against chunk size",
    "der_by_latency": "DER against latency",
    "training": "Training curves",
    "timeline": "Reference and output of one recording",
    "kept_frames": "The frames that each strategy keeps",
}


def write_document(
    folder: Path, title: str, note: str, facts: dict[str, str], results: Results, context: str, with_training: bool
) -> str:
    """Write the results, and return the main tables for the terminal. ``context`` ends each caption in LaTeX."""
    shutil.rmtree(folder / "tables", ignore_errors=True)  # those of an earlier, different sweep

    def saved(table: Table) -> str:
        table.save(folder / "tables", context)
        return table.markdown()

    parts = [
        f"# Results: {markdown_text(title)}\n",
        *[f"{note}\n"] * bool(note),
        "".join(f"- {key}: {markdown_text(value)}\n" for key, value in facts.items()),
        f"Stage 9 of `run.sh` generates this file. {EXPLANATION}\n"
        "`tables/` has every table as CSV and LaTeX, and `tables/all_cells.csv` has every cell with its thresholds.\n",
    ]
    main = []
    for test in results.sets:
        parts += [
            f"## {markdown_text(test.title)}\n",
            f"{markdown_text(test.origin)} {len(test.trivial)} recordings; {'; '.join(test.conventions)}.\n",
        ]
        if test.quoted:
            parts.append(f"Rows marked as quoted are not measured here. Their source: {test.quoted.source}\n")
        for chunk in results.chunks:
            grid = saved(tables.strategy_by_buffer(results, test, chunk))
            parts += [grid, saved(tables.differences(results, test, chunk))]
            main += [] if test.is_dev else [grid]
        side_by_side = results.beside_rivals(test.name, [results.default, OFFLINE])
        parts.append(summary := saved(comparison.summary(f"{test.name}_systems", test.title, side_by_side)))
        if results.rivals.get(test.name):
            parts.append(saved(comparison.differences(f"{test.name}_systems_differences", test.title, side_by_side)))
        if not test.is_dev:
            few = f" Under {FEWEST} recordings support no interval." * (len(test.trivial) < FEWEST)
            main += [summary, f"{test.name}: {test.origin}{few}\n"]
            parts += [saved(tables.by_speaker_count(results, test)), saved(tables.oracle_activity(results, test))]
        if systems := results.systems.get(test.name):
            parts.append(networks := saved(tables.by_network(test, systems)))
            main.append(networks)
    write_text(folder / "tables" / "all_cells.csv", tables.breakdown(results, "", list(results.outcomes)).csv())
    chosen = [(way, "estimated") for way in (results.default, OFFLINE)]
    parts += ["## Kinds of error\n", saved(tables.breakdown(results, "errors", chosen))]
    parts += [
        "## The online gap\n",
        f"First seconds are each speaker's first {gap.FIRST_SECONDS:g} s of speech. After those, an error is a\n"
        f"label swap if pairing the labels anew every {gap.WINDOW_SECONDS:g} s mends it, or eviction if the speaker\n"
        f"also once came back to a buffer with under {gap.LEFT_SECONDS:g} s of their speech. `docs/method.md` has\n"
        "the exact definitions.\n",
        saved(tables.online_gap(results)),
    ]
    parts += ["## Speed\n", saved(tables.real_time_factors(results)), "## Plots\n"]
    parts += [
        f"![{title}](plots/{plot}.png)\n" for plot, title in _PLOTS.items() if with_training or plot != "training"
    ]
    write_text(folder / "RESULTS.md", "\n".join(parts))
    return "\n".join([*main, f"{context} Tuning: {facts['Tuning']}. {note}".strip() + "\n"])
