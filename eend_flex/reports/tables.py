"""The result tables, in the shape of the paper's."""

from statistics import fmean

from eend_flex.reports.comparison import ByCount, percent
from eend_flex.reports.results import OFFLINE, TRIVIAL, Results, System, TestSet, Way
from eend_flex.reports.table import Difference, Entry, Figure, Table
from eend_flex.scoring.bootstrap import der_interval
from eend_flex.scoring.metrics import pooled

_QUOTED_CHUNK = 1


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
