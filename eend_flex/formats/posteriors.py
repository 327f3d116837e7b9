"""A recording's posteriors in HDF5: the dataset ``T_hat`` of (frames, speakers), as Hitachi's EEND names it."""

import io
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.files import replacing
from eend_flex.formats.versions import check_header, header

_OPTIONAL = ("labels", "channels")


class Posteriors(NamedTuple):
    values: np.ndarray
    frame_seconds: float
    duration: float
    chunk_frames: int  # 0 when offline
    compute_seconds: float = 0.0
    labels: tuple[str, ...] = ()  # of the first columns, where known speakers or earlier recordings gave them
    channels: tuple[int, ...] = ()  # of each column, counted from 1, where channels hold different talk; or 0
    hindsight: np.ndarray | None = None  # (chunks, frames, speakers): each step's view of the frames before its chunk


def write_posteriors(path: Path, posteriors: Posteriors, key: str = "", precision: str = "") -> None:
    """``key`` is a fingerprint of all that the values depend on."""
    attributes = header("posteriors") | posteriors._asdict() | {"key": key, "precision": precision}
    with h5py.File(content := io.BytesIO(), "w") as file:  # on a full disk, HDF5 would fail as it closes
        file["T_hat"] = attributes.pop("values")
        del attributes["hindsight"]
        if (hindsight := posteriors.hindsight) is not None:
            file.create_dataset("hindsight", data=hindsight, compression="gzip" if hindsight.size else None)
        file.attrs.update({name: value for name, value in attributes.items() if not (name in _OPTIONAL and not value)})
    with replacing(path) as scratch:
        scratch.write_bytes(content.getvalue())


def read_posteriors(path: Path) -> Posteriors:
    try:
        with h5py.File(path, "r", locking=False) as file:
            check_header(dict(file.attrs), "posteriors", path)
            found = Posteriors(file["T_hat"][()], *(file.attrs[name].item() for name in Posteriors._fields[1:5]))
            labels, channels = (tuple(file.attrs.get(name, np.zeros(0)).tolist()) for name in _OPTIONAL)
            hindsight = file["hindsight"][()] if "hindsight" in file else None
            return found._replace(labels=labels, channels=channels, hindsight=hindsight)
    except (OSError, KeyError):
        raise InputError(f"{path}: missing, or not a readable posteriors file") from None


def stored_text(path: Path, name: str) -> str | None:
    try:
        with h5py.File(path, "r", locking=False) as file:
            return file.attrs.get(name)
    except OSError:
        return None


def stored_hindsight(path: Path) -> int:
    """How many frames back it reaches."""
    with h5py.File(path, "r", locking=False) as file:
        return file["hindsight"].shape[1] if "hindsight" in file else 0
