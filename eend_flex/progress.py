"""Progress with time left, on standard error."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

_LOG_INTERVAL = 15.0


class _LogLines:
    """Turns tqdm's redrawn bar into one line an update, for log files."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)

    def flush(self) -> None:
        pass


def progress(items: Iterable[Any], label: str, total: int | None = None, done: int = 0) -> tqdm:
    """Wrap ``items``. Work that ends within seconds prints nothing."""
    layout = "{desc}: {percentage:3.0f}% {n_fmt}/{total_fmt}, {elapsed} gone, {remaining} left{postfix}"
    common: dict[str, Any] = {"total": total, "initial": done, "bar_format": layout, "smoothing": 0.02}
    if sys.stderr.isatty():
        return tqdm(items, label, delay=2, **common | {"bar_format": layout.replace("% ", "% |{bar:20}| ")})
    rarely = {"delay": _LOG_INTERVAL, "mininterval": _LOG_INTERVAL, "maxinterval": 1e9}
    return tqdm(items, label, file=_LogLines(), position=0, **rarely, **common)  # another position moves the cursor
