"""The models that come with the package, by name."""

import os
from pathlib import Path

from eend_flex.networks.config import MODEL_FILE

_FOLDER = Path(__file__).parent.parent / "pretrained"

DEFAULT = "small"
# The folder is a valid model too, and has always meant `telephone`.
SHIPPED = {
    "small": _FOLDER / "small.safetensors",
    "large": _FOLDER / "large.safetensors",
    "telephone": _FOLDER / MODEL_FILE,
}
GRAPHS = _FOLDER / "small_graphs"


def model_path(model: str | os.PathLike[str] | None) -> Path:
    """The path that a name stands for. A model of the user's own that has such a name as its path comes first."""
    if model is None:
        return SHIPPED[DEFAULT]
    path = Path(model)
    own = path.is_file() or any((path / name).is_file() for name in (MODEL_FILE, "config.yaml"))
    return path if own else SHIPPED.get(str(path), path)
