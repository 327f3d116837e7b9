"""Plots of results: DER against buffer, chunk and latency, training curves, and systems side by side."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eend_flex.reports.comparison import ByCount, Systems
from eend_flex.reports.figures import PAGE_WIDTH, colour, figure, marker
from eend_flex.reports.results import OFFLINE, Results, Way
from eend_flex.scoring.bootstrap import der_interval
from eend_flex.scoring.metrics import Score, pooled

Points = Mapping[float, list[Score]]

_COLUMNS = 3  # of panels
_APART = 0.012  # of an axis: how far curves are moved, so that their intervals do not hide each other
_TICK_GAP = 0.07  # of an axis: ticks that are closer get no label


_PARTS = ("Miss", "False alarm", "Confusion")


def legend_below(canvas: Figure) -> None:
    """Of all panels, in as many columns as fit. The figure grows by its height."""
    entries = {
        label: handle for axes in canvas.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    for columns in range(len(entries), 0, -1):
        legend = canvas.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
        if (extent := legend.get_window_extent()).width < 0.97 * canvas.bbox.width or columns == 1:
            break
        legend.remove()
    width, height = canvas.get_size_inches()
    canvas.set_size_inches(max(width, 1.03 * extent.width / canvas.dpi), height + extent.height / canvas.dpi)


def draw_curve(axes: Axes, points: Points, index: int, label: str) -> None:
    values, lows, highs = zip(*map(der_interval, points.values()), strict=True)
    axes.vlines(list(points), lows, highs, color=colour(index), alpha=0.3)
    axes.plot(list(points), values, color=colour(index), marker=marker(index), label=label)


def _plot_der(path: Path, results: Results, label: str, curves: Mapping[str, Mapping[str, Points]]) -> None:
    """One panel for each test set of ``curves``, on a logarithmic axis, with the offline DER as a line."""
    names = list(dict.fromkeys(name for panel in curves.values() for name in panel))
    ticks = sorted({x for panel in curves.values() for points in panel.values() for x in points})
    span, columns, rows = max(ticks[-1] / ticks[0], 2), min(len(curves), _COLUMNS), -(-len(curves) // _COLUMNS)
    labelled = ticks[:1]
    for tick in ticks[1:]:
        labelled += [tick] * (tick / labelled[-1] > span ** (_TICK_GAP * columns**0.5))
    with figure(path, min(PAGE_WIDTH, 4.2 * columns), 2.8 * rows) as canvas:
        for number, (corpus, panel) in enumerate(curves.items()):
            axes = canvas.add_subplot(rows, columns, number + 1)
            for name, points in panel.items():
                shift = span ** (_APART * columns * (names.index(name) - (len(names) - 1) / 2))
                draw_curve(axes, {x * shift: points[x] for x in sorted(points)}, names.index(name), name)
            offline = der_interval(results.scores(OFFLINE, corpus)).value
            axes.axhline(offline, color="0.25", linestyle="--", linewidth=1, label="offline")
            axes.set(xscale="log", title=corpus, xlim=(ticks[0] / span**0.08, ticks[-1] * span**0.08))
            axes.set(xlabel=label, ylabel="" if number % columns else "DER (%)")
            axes.set_xticks(ticks, [f"{tick:g}" * (tick in labelled) for tick in ticks])
            axes.minorticks_off()
            axes.grid(axis="y")
        legend_below(canvas)


def _on_tests(results: Results, ways: Mapping[str, Mapping[float, Way]]) -> dict[str, dict[str, Points]]:
    return {
        test.name: {name: {x: results.scores(way, test.name) for x, way in ways[name].items()} for name in ways}
        for test in results.sets
        if not test.is_dev
    }


def plot_der_against_buffer(path: Path, results: Results) -> None:
    chunk = results.default.chunk if results.default.chunk in results.chunks else results.chunks[0]
    ways = {name: {size: Way(name, size, chunk) for size in results.buffers} for name in results.strategies}
    _plot_der(path, results, f"Buffer (s), {chunk:g} s chunks", _on_tests(results, ways))


def plot_der_against_chunk(path: Path, results: Results) -> None:
    label = f"{results.default.strategy}, {results.default.buffer:g} s buffer"
    _plot_der(
        path, results, "Chunk (s)", _on_tests(results, {label: {way.chunk: way for way in results.chunk_curve()}})
    )


def plot_der_against_latency(path: Path, results: Results) -> None:
    """The two ways to wait longer, and revision, under the default strategy and buffer; and rivals with a latency."""
    ways = {"longer chunks": results.chunk_curve()}
    if len(ahead := results.lookahead_curve()) > 1:
        ways[f"{results.default.chunk:g} s chunks with lookahead"] = ahead
    curves = _on_tests(results, {name: {way.chunk + way.lookahead: way for way in ways[name]} for name in ways})
    for corpus, panel in curves.items():
        if revisions := results.revisions.get(corpus):
            panel["corrected within"] = {
                seconds + results.default.lookahead: one.scores for seconds, one in revisions.items()
            }
        stated: dict[str, dict[float, list[Score]]] = defaultdict(dict)
        for rival, scores in results.rivals.get(corpus, {}).items():
            if rival.latency:
                stated[rival.name][rival.latency] = scores
        panel |= stated
    _plot_der(path, results, "Latency (s)", curves)


def plot_training(path: Path, histories: dict[str, list[dict[str, str]]]) -> None:
    """``histories`` has the rows of each phase's ``history.csv``."""
    with figure(path, min(PAGE_WIDTH, 3.5 * len(histories)), 3.8) as canvas:
        panels = canvas.subplots(2, len(histories), squeeze=False, sharex="col", sharey="row")
        for column, (phase, rows) in zip(panels.T, histories.items(), strict=True):
            for axes, loss in zip(column, ("diarization", "attractor"), strict=True):
                for index, (kind, label) in enumerate({"train": "training", "valid": "validation"}.items()):
                    points = [(int(row["step"]), float(row[loss])) for row in rows if row["set"] == kind]
                    if points:
                        dots = marker(index) if len(points) < 30 else ""
                        axes.plot(*zip(*points, strict=True), color=colour(index), marker=dots, label=label)
                axes.grid(axis="y")
                axes.locator_params(axis="x", nbins=4 if len(histories) < 4 else 2, integer=True)
            column[0].set_title(phase.replace("_", " "))
            column[1].set_xlabel("Updates")
        for axes, name in zip(panels[:, 0], ("Diarization loss", "Attractor loss"), strict=True):
            axes.set(ylabel=name, ylim=(0, None))
        canvas.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)


def plot_errors(path: Path, systems: Systems) -> None:
    """A bar for each system's DER, in its parts, with the interval of the whole."""
    totals, rows = [pooled(scores) for scores in systems.values()], np.arange(len(systems))
    parts = np.array([100 * np.array(total[1:4]) / max(total.scored, 1e-9) for total in totals])
    _, lows, highs = np.array([der_interval(scores) for scores in systems.values()]).T
    with figure(path, PAGE_WIDTH, 1.1 + 0.35 * len(systems)) as canvas:
        axes = canvas.subplots()
        for index, label in enumerate(_PARTS):
            axes.barh(rows, parts[:, index], 0.6, parts[:, :index].sum(axis=1), color=colour(index), label=label)
        axes.hlines(rows, lows, highs, color="black", linewidth=1)
        axes.set_yticks(rows, list(systems))
        axes.set(xlabel="DER (%)", ylim=(len(systems) - 0.5, -0.5))
        axes.grid(axis="x")
        legend_below(canvas)


def plot_by_count(path: Path, by_count: ByCount) -> None:
    with figure(path, PAGE_WIDTH, 3.3) as canvas:
        axes = canvas.subplots()
        for index, (system, groups) in enumerate(by_count.groups.items()):
            shift = 0.06 * (index - (len(by_count.groups) - 1) / 2)
            points = {count + shift: scores for count, scores in zip(by_count.counts, groups, strict=True)}
            draw_curve(axes, points, index, system)
        axes.set(xlabel="Speakers in the reference", ylabel="DER (%)", xticks=by_count.counts)
        axes.grid(axis="y")
        legend_below(canvas)
