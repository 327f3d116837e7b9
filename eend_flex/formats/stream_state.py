"""A conversation's state: a safetensors file of arrays, whose header holds the names. Loading one runs no code."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import safetensors
import safetensors.numpy

from eend_flex.errors import InputError
from eend_flex.formats.files import replacing
from eend_flex.formats.text import one_line
from eend_flex.formats.versions import check_header, header

_KEY = "eend_flex"
_KIND = "stream-state"
_MOST = 2**53  # of a count
# Each array's type and axes. Axes of one name are equally long.
_ARRAYS = {
    "frames": (np.float32, "kept", "width"),
    "posteriors": (np.float32, "kept", "slots"),
    "positions": (np.int64, "kept"),
    "known_frames": (np.float32, "enrolled", "width"),
    "known_owners": (np.int64, "enrolled"),
    "known_centres": (np.float32, "people", "voice"),
    "spectra_total": (np.float64, "bands"),
    "spectra_squares": (np.float64, "bands"),
}


class State(NamedTuple):
    model: str  # a fingerprint of the network that made the frames
    labels: list[str]  # of each slot, known people first; empty for a slot that has not spoken
    heard: int  # frames
    spectra: int
    channels: list[int]  # of each slot, or 0; a file may lack them
    arrays: dict[str, np.ndarray]


def write_state(path: Path, state: State) -> None:
    fields = state._asdict()
    arrays = {name: np.ascontiguousarray(array, _ARRAYS[name][0]) for name, array in fields.pop("arrays").items()}
    with replacing(path) as scratch:
        scratch.write_bytes(safetensors.numpy.save(arrays, {_KEY: json.dumps(header(_KIND) | fields)}))


def _is_sound(state: State) -> bool:
    arrays, sizes = state.arrays, dict[object, int]()
    for name, (kind, *axes) in _ARRAYS.items():
        array = arrays[name]
        if array.dtype != kind or array.ndim != len(axes):
            return False
        if not (np.isfinite(array) | (np.isnan(array) & ("width" in axes))).all():  # NaN pads a frame of spectra
            return False
        for axis, size in zip(axes, array.shape, strict=True):
            if (len(array) or axis != "width") and sizes.setdefault(axis, size) != size:
                return False
    if not isinstance(state.labels, list) or not all(isinstance(label, str) for label in state.labels):
        return False
    given, people = list(filter(None, state.labels)), sizes["people"]
    return (
        all(type(count) is int and 0 <= count < _MOST for count in (state.heard, state.spectra, *state.channels))
        and all(label == one_line(label) and label.encode() for label in given)
        and len(set(given)) == len(given)
        and len(state.labels) == sizes["slots"] >= people
        and all(state.labels[:people])
        and np.array_equal(np.unique(arrays["known_owners"]), np.arange(people))
        and bool((np.diff(arrays["positions"], prepend=-1, append=state.heard) > 0).all())
    )


def read_state(path: Path) -> State:
    if not path.is_file():
        raise InputError(f"{path}: {'is not a file' if path.exists() else 'no such file'}")
    damaged = InputError(f"{path}: damaged, or not an eend-flex {_KIND} file")
    try:
        with safetensors.safe_open(path, "np") as file:
            fields = json.loads((file.metadata() or {}).get(_KEY, "null"))
            check_header(fields, _KIND, path)
            arrays = {name: file.get_tensor(name) for name in _ARRAYS}
        model, labels, heard, spectra = (fields[key] for key in State._fields[:4])
        state = State(model, labels, heard, spectra, fields.get("channels", []), arrays)
        if _is_sound(state):
            return state
    except (safetensors.SafetensorError, json.JSONDecodeError, KeyError, TypeError, UnicodeError):
        raise damaged from None
    raise damaged
