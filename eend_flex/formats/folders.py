"""Finding files."""

import os
from pathlib import Path


def find_files(folder: Path) -> list[Path]:
    """Every file below ``folder``, sorted, following links and leaving out hidden ones."""
    found, seen = [], set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        real = os.path.realpath(parent)
        folders[:] = [] if real in seen else sorted(name for name in folders if not name.startswith("."))
        if real not in seen:
            found += [Path(parent, name) for name in files if not name.startswith(".")]
        seen.add(real)
    return sorted(found)
