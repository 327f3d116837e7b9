"""Plots of systems side by side."""

from pathlib import Path

import numpy as np

from eend_flex.reports.comparison import ByCount, Systems
from eend_flex.reports.curves import draw_curve, legend_below
from eend_flex.reports.figures import PAGE_WIDTH, colour, figure
from eend_flex.scoring.bootstrap import der_interval
from eend_flex.scoring.metrics import pooled

_PARTS = ("Miss", "False alarm", "Confusion")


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
