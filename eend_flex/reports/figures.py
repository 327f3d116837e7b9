"""The look that all plots share."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from eend_flex.errors import InputError
from eend_flex.formats.files import replacing

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_MARKERS = "osD^vP*X"
_STYLE = {
    **{"font.size": 9, "axes.titlesize": 9, "legend.frameon": False, "lines.linewidth": 1.3, "lines.markersize": 4},
    **{"axes.spines.top": False, "axes.spines.right": False, "grid.color": "0.9", "axes.axisbelow": True},
    **{"pdf.fonttype": 42, "savefig.dpi": 160, "text.parse_math": False},
}
PAGE_WIDTH = 7.0  # inches: both columns of a paper
SUFFIXES = (".png", ".pdf", ".svg")


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a plot's name must end in {' or '.join(SUFFIXES)}")


@contextlib.contextmanager
def figure(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure that is saved when the block ends: as PNG and PDF, if ``path`` has no suffix."""
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        canvas = Figure((width, height), layout="constrained")
        yield canvas
        for target in [path] if path.suffix else [path.with_suffix(".png"), path.with_suffix(".pdf")]:
            with replacing(target) as scratch:
                canvas.savefig(scratch, metadata={"CreationDate": None} if target.suffix == ".pdf" else None)
            canvas.set_layout_engine("none")  # the next file keeps this layout
