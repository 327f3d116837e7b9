"""Mixtures that were made, or encoded, once and are read in every epoch.

A store is a folder of parts. ``<n>.json`` has the turns of a part's mixtures, which are equally long, and
``<n>.<name>.npy`` has one row for each: ``frames``, and optionally the speakers' ``teachers``, the embeddings that
CAM++ ``heard`` around each frame, and its ``moments``: the statistics of the mixture, with the inner layers only if a
speaker counter reads them.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eend_flex.features.config import FeatureConfig
from eend_flex.features.frames import frame_labels
from eend_flex.formats.files import replacing, write_json
from eend_flex.formats.turns import Turn, joined
from eend_flex.formats.versions import header, read_versioned_json
from eend_flex.simulation.acoustics import ripples
from eend_flex.training.chunks import Chunk
from eend_flex.training.config import TrainConfig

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
    """The mixtures of some stores.

    With ``stored_frames``, their frames are the front end's output, and each is one chunk. Otherwise they are
    spectra, and each gives as many chunks as fit into it.
    """

    def __init__(
        self, folders: Sequence[Path], features: FeatureConfig, config: TrainConfig, stored_frames: bool
    ) -> None:
        self._features, self._config, self._stored_frames = features, config, stored_frames
        self._size = max(1, features.frames(config.chunk))
        self._mixtures = []
        for folder in folders:
            for part in sorted(int(path.stem) for path in folder.glob("[0-9]*.json")):
                times = 1 if stored_frames else max(1, stored_array(folder, part, "frames").shape[1] // self._size)
                self._mixtures += [(folder, part, *entry) for entry in enumerate(stored_turns(folder, part))] * times

    def __len__(self) -> int:
        return len(self._mixtures)

    def draw(self, index: int, generator: np.random.Generator) -> Chunk:
        """Spectra get a new gain, equaliser and start each time."""
        folder, part, row, turns = self._mixtures[index]
        frames = stored_array(folder, part, "frames")[row]
        labels = frame_labels(joined(turns, self._config.bridge), 0, len(frames), self._features)
        if self._stored_frames:
            return Chunk(np.array(frames, np.float32), labels, stored_frames=True)
        shapes = ripples(self._features.mels)
        colour = generator.normal(0, _EQUALIZER_BELS, len(shapes)) @ shapes + generator.normal(0, _GAIN_BELS)
        size = max(1, min(self._size, len(frames)) - _CROP)
        kept = slice(start := generator.integers(len(frames) - size + 1), start + size)
        frames = np.array(frames[kept], np.float32) + np.tile(colour, self._features.stack).astype(np.float32)
        teachers = np.array(stored_array(folder, part, "teachers")[row, : labels.shape[1]], np.float32)
        targets = np.zeros((size, teachers.shape[1]), np.float32) if self._config.loss.imitation else None
        if targets is not None and (folder / f"{part}.heard.npy").exists():
            targets = np.array(stored_array(folder, part, "heard")[row, kept], np.float32)
        return Chunk(frames, labels[kept], teachers, targets=targets)
