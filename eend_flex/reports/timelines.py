"""Plots along a recording: who speaks when, and what the buffer keeps."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from eend_flex.formats.turns import Turn, by_speaker, cropped
from eend_flex.hungarian import hungarian
from eend_flex.reports.figures import PAGE_WIDTH, colour, figure


def _paired_colours(output: list[Turn], reference: list[Turn]) -> dict[str, int]:
    """Each output speaker gets the number of the reference speaker that it is paired with, or a new one."""
    found, truth = list(by_speaker(output)), by_speaker(reference)
    shared = np.zeros((len(found), len(truth)))
    for column, spans in enumerate(truth.values()):
        for speaker, start, end in cropped(output, spans):
            shared[found.index(speaker), column] += end - start
    numbers = {found[row]: int(column) for row, column in zip(*hungarian(shared), strict=True)}
    return numbers | {name: len(truth) + n for n, name in enumerate(name for name in found if name not in numbers)}


def _bars(axes: Axes, turns: list[Turn], numbers: dict[str, int]) -> None:
    spans, names = by_speaker(turns), sorted(numbers, key=lambda name: numbers[name])
    for row, name in enumerate(names):
        axes.broken_barh([(a, b - a) for a, b in spans[name]], (row - 0.38, 0.76), facecolor=colour(numbers[name]))
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(max(len(names), 1) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")


def plot_turns(
    path: Path, output: list[Turn], duration: float, title: str, reference: list[Turn] | None = None
) -> None:
    panels = {"Output": (output, _paired_colours(output, reference or []))}
    if reference is not None:
        panels = {"Reference": (reference, {name: n for n, name in enumerate(by_speaker(reference))}), **panels}
    heights = [max(len(numbers), 2) for _, numbers in panels.values()]
    with figure(path, PAGE_WIDTH, 0.9 + 0.3 * sum(heights)) as canvas:
        column = canvas.subplots(len(panels), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
        for axes, (name, (turns, numbers)) in zip(column, panels.items(), strict=True):
            _bars(axes, turns, numbers)
            axes.set_ylabel("" if reference is None else name)
        column[0].set_title(title)
        column[-1].set(xlim=(0, max(duration, 0.1)), xlabel="Time (s)")
        canvas.align_ylabels()


def plot_kept_frames(path: Path, kept: dict[str, list[np.ndarray]], reference: list[Turn], title: str) -> None:
    """``kept`` has, for each strategy and step, the time of the step and then those of the frames kept."""
    speakers = by_speaker(reference)
    legend = {**{name: colour(n) for n, name in enumerate(speakers)}, "overlap": "black", "silence": "0.75"}
    palette = np.array([to_rgb(value) for value in legend.values()])
    columns = min(len(kept), 3 if len(kept) > 4 else 2)
    rows = -(-len(kept) // columns)
    with figure(path, PAGE_WIDTH, 0.9 + 2.1 * rows) as canvas:
        panels = canvas.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).ravel()
        for axes, (name, steps) in zip(panels, kept.items(), strict=False):
            now = np.concatenate([np.full(len(step) - 1, step[0]) for step in steps])
            then = np.concatenate([step[1:] for step in steps])
            voices, shade = np.zeros(len(then), int), np.full(len(then), len(speakers) + 1)
            for number, spans in enumerate(speakers.values()):
                speaking = np.any([(then >= start) & (then < end) for start, end in spans], axis=0)
                voices += speaking
                shade[speaking] = number
            shade[voices > 1] = len(speakers)
            axes.scatter(
                now, then, c=palette[shade], s=(150 / len(steps)) ** 2, marker="s", linewidths=0, rasterized=True
            )
            axes.set(title=name, xlim=(0, now.max()), ylim=(0, now.max()))
        for index in range(len(kept), len(panels)):
            panels[index].set_visible(False)
            panels[index - columns].tick_params(labelbottom=True)
        for axes in panels[max(0, len(kept) - columns) : len(kept)]:
            axes.set_xlabel("Time in the stream (s)")
        canvas.supylabel("Time of the frames in the buffer (s)", fontsize="medium")
        canvas.suptitle(title, fontsize="medium")
        handles = [Patch(color=value, label=name) for name, value in legend.items()]
        canvas.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 6))
