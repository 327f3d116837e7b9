"""RESULTS.md and its tables, which have the shape of the paper's. Each also goes beside it as CSV and LaTeX."""

import shutil
from pathlib import Path
from statistics import fmean

from eend_flex.formats.files import write_text
from eend_flex.reports import comparison, gap
from eend_flex.reports.comparison import ByCount, percent
from eend_flex.reports.results import OFFLINE, TRIVIAL, Results, System, TestSet, Way
from eend_flex.reports.table import Difference, Entry, Figure, Table, markdown_text
from eend_flex.scoring.bootstrap import EXPLANATION, FEWEST, der_interval
from eend_flex.scoring.metrics import pooled

_QUOTED_CHUNK = 1


_PLOTS = {
    "der_by_buffer": "DER against buffer size",
    "der_by_chunk": "DER against chunk size",
    "der_by_latency": "DER against latency",
    "training": "Training curves",
    "timeline": "Reference and output of one recording",
    "kept_frames": "The frames that each strategy keeps",
}


def _seconds(values: list[float], what: str) -> list[str]:
    return [f"{value:g} s {what}" for value in values]


def strategy_by_buffer(results: Results, test: TestSet, chunk: float) -> Table:
    blank: list[Entry] = [None] * len(results.buffers)
    rows: list[list[Entry]] = [
        [name, *(der_interval(results.scores(Way(name, size, chunk), test.name)) for size in results.buffers), None]
        for name in results.strategies
    ]
    rows += [["offline", *blank, der_interval(results.scores(OFFLINE, test.name))]]
    rows += [[rival.title, *blank, der_interval(scores)] for rival, scores in results.rivals.get(test.name, {}).items()]
    rows += [[TRIVIAL, *blank, der_interval(test.trivial)]]
    if test.quoted and chunk == _QUOTED_CHUNK:
        for name, figures in test.quoted.grid.items():
            rows.append(
                [f"{name} (quoted)", *(Figure(figures[b]) if b in figures else None for b in results.buffers), None]
            )
        if test.quoted.offline is not None:
            rows.append(["offline (quoted)", *blank, Figure(test.quoted.offline)])
    header = [
        "Strategy",
        *_seconds(results.buffers, "buffer"),
        "Whole recording or other system" if results.rivals.get(test.name) else "Whole recording",
    ]
    return Table(f"{test.name}_buffer_chunk{chunk:g}", f"DER (%) on {test.title}, {chunk:g} s chunks.", header, rows)


def differences(results: Results, test: TestSet, chunk: float) -> Table:
    anchor = "weighted-kld" if "weighted-kld" in results.strategies else results.strategies[0]
    pairs: list[tuple[str, str | None]] = [(name, anchor) for name in results.strategies if name != anchor]
    pairs += [(name, None) for name in dict.fromkeys([anchor, results.default.strategy]) if name in results.strategies]
    rows: list[list[Entry]] = []
    for name, other in pairs:
        rows.append([f"{name} minus {other or 'offline'}"])
        for size in results.buffers:
            ways = Way(name, size, chunk), Way(other, size, chunk) if other else OFFLINE
            rows[-1].append(Difference(*der_interval(*(results.scores(way, test.name) for way in ways))))
    caption = f"Paired differences in DER on {test.title}, {chunk:g} s chunks. A star marks an interval without zero."
    return Table(
        f"{test.name}_differences_chunk{chunk:g}", caption, ["Pair", *_seconds(results.buffers, "buffer")], rows
    )


def by_speaker_count(results: Results, test: TestSet) -> Table:
    systems = results.beside_rivals(test.name, [results.chunk_curve()[-1], results.default, OFFLINE])
    by_count = ByCount.of(systems | {TRIVIAL: test.trivial}, len(results.outcomes[OFFLINE, "estimated"]))
    table = by_count.table(f"{test.name}_speakers", test.title)
    for name, figures in test.quoted.by_count.items() if test.quoted else ():
        table.rows.append([f"{name} (quoted)", *(percent(figures.get(count)) for count in by_count.counts)])
    return table


def by_network(test: TestSet, systems: list[System]) -> Table:
    rows: list[list[Entry]] = [
        [name, str(way), der_interval(online), der_interval(offline)] for name, way, online, offline in systems
    ]
    header = ["Experiment", "Run online with", "Online", "Offline"]
    return Table(f"{test.name}_networks", f"DER (%) on {test.title} of each experiment's network.", header, rows)


def oracle_activity(results: Results, test: TestSet) -> Table:
    rows: list[list[Entry]] = [
        [str(way), *(der_interval(results.scores(way, test.name, kind)) for kind in ("oracle", "estimated"))]
        for way in (results.default, OFFLINE)
    ]
    rows.append([TRIVIAL, der_interval(test.trivial), None])
    rows += [
        [f"{name} (quoted)", Figure(der), None] for name, der in (test.quoted.oracle if test.quoted else {}).items()
    ]
    caption = f"DER (%) on {test.title} when oracle speech activity removes the output outside speech."
    return Table(f"{test.name}_oracle", caption, ["System", "Oracle activity", "Estimated activity"], rows)


def breakdown(results: Results, name: str, ways: list[tuple[Way, str]]) -> Table:
    header = ["Set", "System", "Activity", "Seed", "Threshold", "Overlap threshold", "Median"]
    header += ["DER", "Miss", "False alarm", "Confusion", "JER", "Count right", "Overlap precision", "Overlap recall"]
    rows: list[list[Entry]] = []
    for test in results.sets:
        for way, condition in ways:
            for outcome in results.outcomes[way, condition]:
                total = pooled(outcome.scores[test.name])
                shares = [100 * seconds / max(total.scored, 1e-9) for seconds in total[1:4]]
                figures = [Figure(value, 2) for value in (total.der, *shares, total.jer, total.count_accuracy)]
                overlap = percent(total.overlap_precision, 2), percent(total.overlap_recall, 2)
                tuned = [f"{value:g}" for value in outcome.tuned.values()]
                rows.append([test.name, str(way), condition, outcome.seed, *tuned, *figures, *overlap])
    return Table(name, "Errors in percent, with each cell's thresholds and median filter.", header, rows)


def online_gap(results: Results) -> Table:
    rows: list[list[Entry]] = []
    for test in results.sets:
        for way, (scored, *parts) in results.gaps[test.name].items():
            points = [Figure(round(100 * seconds / max(scored, 1e-9), 2) + 0.0, 2) for seconds in (sum(parts), *parts)]
            rows.append([test.name, str(way), *points])
    caption = "Online minus offline, in points of DER, and the four parts that add up to it."
    header = ["Set", "System", "Gap", "First seconds", "Label swaps", "Eviction", "Other"]
    return Table("online_gap", caption, header, rows)


def waiting_or_revising(results: Results, test: TestSet) -> Table:
    at_once, rows = results.scores(results.default, test.name), list[list[Entry]]()
    for way in results.lookahead_curve():
        scores = results.scores(way, test.name)
        change = None if way == results.default else Difference(*der_interval(scores, at_once))
        rows.append(
            [f"{way.lookahead:g} s lookahead" if way.lookahead else "at once", der_interval(scores), change, None]
        )
    for seconds, (scores, changed) in results.revisions.get(test.name, {}).items():
        change = Difference(*der_interval(scores, at_once))
        rows.append([f"corrected within {seconds:g} s", der_interval(scores), change, percent(changed)])
    caption = f"DER (%) on {test.title} of {results.default}, when labels may wait or be corrected."
    header = ["Labels", "DER", "Difference", "Speech whose label changed (%)"]
    return Table(f"{test.name}_revisions", caption, header, rows)


def real_time_factors(results: Results) -> Table:
    factors: dict[Way, list[float]] = {}
    for (way, _), outcomes in results.outcomes.items():
        factors.setdefault(way._replace(strategy=None), []).extend(outcome.real_time_factor for outcome in outcomes)
    rows: list[list[Entry]] = [
        [way.timing if way.chunk else "offline", Figure(fmean(factors[way]), 4)]
        for way in sorted(factors, key=lambda way: (way.chunk, way.buffer, way.lookahead))
    ]
    caption = "Seconds of computing for a second of audio, in one job of the sweep, with other jobs running beside it."
    return Table("real_time_factor", caption, ["System", "Real-time factor"], rows)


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
            grid = saved(strategy_by_buffer(results, test, chunk))
            parts += [grid, saved(differences(results, test, chunk))]
            main += [] if test.is_dev else [grid]
        side_by_side = results.beside_rivals(test.name, [results.default, OFFLINE])
        parts.append(summary := saved(comparison.summary(f"{test.name}_systems", test.title, side_by_side)))
        if results.rivals.get(test.name):
            parts.append(saved(comparison.differences(f"{test.name}_systems_differences", test.title, side_by_side)))
        parts.append(saved(waiting_or_revising(results, test)))
        if not test.is_dev:
            few = f" Under {FEWEST} recordings support no interval." * (len(test.trivial) < FEWEST)
            main += [summary, f"{test.name}: {test.origin}{few}\n"]
            parts += [saved(by_speaker_count(results, test)), saved(oracle_activity(results, test))]
        if systems := results.systems.get(test.name):
            parts.append(networks := saved(by_network(test, systems)))
            main.append(networks)
    write_text(folder / "tables" / "all_cells.csv", breakdown(results, "", list(results.outcomes)).csv())
    chosen = [(way, "estimated") for way in (results.default, OFFLINE)]
    parts += ["## Kinds of error\n", saved(breakdown(results, "errors", chosen))]
    parts += [
        "## The online gap\n",
        f"First seconds are each speaker's first {gap.FIRST_SECONDS:g} s of speech. After those, an error is a\n"
        f"label swap if pairing the labels anew every {gap.WINDOW_SECONDS:g} s mends it, or eviction if the speaker\n"
        f"also once came back to a buffer with under {gap.LEFT_SECONDS:g} s of their speech. `docs/method.md` has\n"
        "the exact definitions.\n",
        saved(online_gap(results)),
    ]
    parts += ["## Speed\n", saved(real_time_factors(results)), "## Plots\n"]
    parts += [
        f"![{title}](plots/{plot}.png)\n" for plot, title in _PLOTS.items() if with_training or plot != "training"
    ]
    write_text(folder / "RESULTS.md", "\n".join(parts))
    return "\n".join([*main, f"{context} Tuning: {facts['Tuning']}. {note}".strip() + "\n"])
