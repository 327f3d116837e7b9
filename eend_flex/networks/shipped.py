"""The models that come with the package, by name."""

import os
from pathlib import Path

from eend_flex.networks import campplus_file
from eend_flex.networks.config import MODEL_FILE

FOLDER = Path(__file__).parent.parent / "pretrained"
# The folder is a valid model too, and means `telephone`.
SHIPPED = {
    "small": FOLDER / "small.safetensors",
    "large": FOLDER / "large.safetensors",
    "telephone": FOLDER / MODEL_FILE,
}
GRAPHS = FOLDER / "small_graphs"


def default_model(encoder: Path | None = None) -> str:
    """The best that can run with no download."""
    return "large" if campplus_file.located(encoder) else "small"


def model_path(model: str | os.PathLike[str]) -> Path:
    """The path that a name stands for. A model of the user's own that has such a name as its path comes first."""
    path = Path(model)
    own = path.is_file() or any((path / name).is_file() for name in (MODEL_FILE, "config.yaml"))
    return path if own else SHIPPED.get(str(path), path)


def model_name(model: str | os.PathLike[str]) -> str:
    """For results: a shipped model's name, or the name of a model's file or folder."""
    path = model_path(model).resolve()
    path = path / MODEL_FILE if (path / MODEL_FILE).is_file() else path
    own = path.parent.name if path.name == MODEL_FILE else path.name
    return next((name for name, shipped in SHIPPED.items() if path == shipped.resolve()), own)
