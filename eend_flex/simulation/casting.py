"""Who meets whom in a mixture, judged by a speaker encoder.

Corpora of many voices are untidy: most people have seconds of speech, one person has several ids, and one id can
hold two people. A voice table has each usable speaker's embedding at a few speeds. It is also what a front end is
distilled from.
"""

import math
from pathlib import Path

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.files import replacing, write_json
from eend_flex.formats.versions import header, read_versioned_json
from eend_flex.simulation.config import Casting
from eend_flex.simulation.draw import Draw

SPEEDS = (0.85, 1.0, 1.17)

_NEIGHBOURS = 100  # on each side, in sorted order
_AUDITIONS = 25
_FULL_WEIGHT_SECONDS = 200
_TRIES = 200


def write_voices(folder: Path, seconds: dict[str, float], embeddings: np.ndarray) -> None:
    """``seconds`` gives each speaker's amount of speech; ``embeddings`` is (speakers, SPEEDS, size), of length 1."""
    with replacing(folder / "embeddings.npy") as scratch:
        np.save(scratch, embeddings.astype(np.float32))
    write_json(folder / "voices.json", header("voice-table") | {"seconds": seconds})


class VoiceTable:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.seconds: dict[str, float] = read_versioned_json(folder / "voices.json", "voice-table")["seconds"]
        self.rows = {name: row for row, name in enumerate(self.seconds)}
        self.embeddings: np.ndarray = np.load(folder / "embeddings.npy")

    def voice(self, speaker: str, speed: float) -> np.ndarray:
        """A speaker's embedding at any speed, by interpolation."""
        shares = [np.interp(speed, SPEEDS, corner) for corner in np.eye(len(SPEEDS))]
        voice = np.array(shares, np.float32) @ self.embeddings[self.rows[speaker]]
        return voice / np.linalg.norm(voice)


class Cast:
    """The speakers of one set, to draw from."""

    def __init__(self, table: VoiceTable, speakers: list[str], config: Casting) -> None:
        self._config = config
        self.speakers = [name for name in speakers if table.seconds.get(name, -1) >= config.min_speech]
        self._voices = table.embeddings[[table.rows[name] for name in self.speakers], SPEEDS.index(1)]
        weights = [
            math.sqrt(min(table.seconds[name], _FULL_WEIGHT_SECONDS))
            * math.prod(factor for part, factor in config.favour.items() if part in name)
            for name in self.speakers
        ]
        self._edges = np.cumsum([0, *weights])

    def _somebody(self, low: int, high: int, draw: Draw) -> int:
        point = draw.uniform(self._edges[low], self._edges[high])
        return min(int(np.searchsorted(self._edges, point, side="right")) - 1, high - 1)

    def draw(self, count: int, neighbours: bool, draw: Draw) -> list[str]:
        everybody = (0, len(self.speakers))
        chosen = [self._somebody(*everybody, draw)]
        near = (max(0, chosen[0] - _NEIGHBOURS), min(chosen[0] + _NEIGHBOURS, everybody[1]))
        for attempt in range(_TRIES * count):
            if len(chosen) == count:
                return [self.speakers[index] for index in chosen]
            among = near if neighbours and attempt < _TRIES else everybody
            auditions = _AUDITIONS if draw.chance(self._config.alike_probability) else 1
            candidates = [self._somebody(*among, draw) for _ in range(auditions)]
            similarity = (self._voices[candidates] @ self._voices[chosen].T).max(axis=1)
            if (others := (similarity < self._config.same_person) & ~np.isin(candidates, chosen)).any():
                chosen.append(candidates[np.where(others, similarity, -2).argmax()])
        raise InputError(f"found no {count} speakers who sound like different people among {len(self.speakers)}")
