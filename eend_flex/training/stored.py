"""Mixtures that were made, or encoded, once and are read in every epoch.

A store is a folder of parts. ``<n>.json`` has the turns of a part's mixtures, which are equally long, and
``<n>.<name>.npy`` has one row for each: ``frames``, and optionally CAM++'s ``moments`` and the speakers' ``teachers``.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eend_flex.features.config import FeatureConfig
from eend_flex.features.labels import frame_labels
from eend_flex.formats.atomic import replacing, write_json
from eend_flex.formats.turns import Turn, joined
from eend_flex.formats.versions import header, read_versioned_json
from eend_flex.simulation.acoustics import ripples
from eend_flex.training.chunks import Chunk

_EQUALIZER_BELS = 0.25
_GAIN_BELS = 0.4
_CROP = 10  # frames, so that the stream's chunks end at other places


def write_stored(folder: Path, part: int, turns: list[list[Turn]], arrays: dict[str, np.ndarray]) -> None:
    for name, array in arrays.items():
        with replacing(folder / f"{part}.{name}.npy") as scratch:
            np.save(scratch, array)
    write_json(folder / f"{part}.json", header("mixture-store") | {"turns": turns})


def stored_turns(folder: Path, part: int) -> list[list[Turn]]:
    content = read_versioned_json(folder / f"{part}.json", "mixture-store")
    return [[Turn(*turn) for turn in turns] for turns in content["turns"]]


def stored_array(folder: Path, part: int, name: str) -> np.ndarray:
    return np.load(folder / f"{part}.{name}.npy", mmap_mode="r")


class StoredChunks:
    """Each mixture of some stores is one chunk. ``described`` frames are the front end's output, not spectra."""

    def __init__(self, folders: Sequence[Path], features: FeatureConfig, bridge: float, described: bool) -> None:
        self._features, self._bridge, self._described = features, bridge, described
        self._mixtures = [
            (folder, part, row, turns)
            for folder in folders
            for part in sorted(int(path.stem) for path in folder.glob("[0-9]*.json"))
            for row, turns in enumerate(stored_turns(folder, part))
        ]

    def __len__(self) -> int:
        return len(self._mixtures)

    def draw(self, index: int, generator: np.random.Generator) -> Chunk:
        """Spectra get a new gain, equaliser and start each time."""
        folder, part, row, turns = self._mixtures[index]
        frames = np.array(stored_array(folder, part, "frames")[row], np.float32)
        labels = frame_labels(joined(turns, self._bridge), 0, len(frames), self._features)
        if self._described:
            return Chunk(frames, labels, described=True)
        shapes = ripples(self._features.mels)
        colour = generator.normal(0, _EQUALIZER_BELS, len(shapes)) @ shapes + generator.normal(0, _GAIN_BELS)
        frames += np.tile(colour, self._features.stack).astype(np.float32)
        spare = min(_CROP, len(frames) - 1)
        kept = slice(start := generator.integers(spare + 1), start + len(frames) - spare)
        teachers = np.array(stored_array(folder, part, "teachers")[row, : labels.shape[1]], np.float32)
        return Chunk(frames[kept], labels[kept], teachers)
