"""What a corpus script in ``local/`` gets to work with."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.audio.reader import SUFFIXES, read_audio, write_wav
from eend_flex.formats.audio.sources import AudioSource
from eend_flex.formats.datadir import DataDir
from eend_flex.formats.files import find_files
from eend_flex.formats.text import file_name, id_from_name
from eend_flex.formats.turns import by_speaker


@dataclass
class Source:
    """A corpus's folders. Deliveries differ in letter case and disc folders, so files are found by name alone."""

    roots: list[Path]
    output: Path  # the data directory being made
    sample_rate: int
    skipped: list[tuple[str, str]] = field(default_factory=list)

    def __str__(self) -> str:
        return " or ".join(map(str, self.roots))

    @cached_property
    def files(self) -> list[Path]:
        return [path for root in self.roots for path in (find_files(root) if root.is_dir() else [root])]

    def audio(self) -> list[Path]:
        """Every audio file; there is at least one."""
        if not (found := [path for path in self.files if path.suffix.lower() in SUFFIXES]):
            raise InputError(f"{self}: holds no audio file")
        return found

    def named(self, *names: str) -> list[Path]:
        """Every file with one of these lower-case names; there is at least one."""
        if not (found := [path for path in self.files if path.name.lower() in names]):
            raise InputError(f"{self}: holds no {' or '.join(names)}")
        return found

    def by_stem(self, suffix: str) -> dict[str, Path]:
        """The files that end in ``suffix``, by their lower-case stem; there is at least one."""
        found: dict[str, Path] = {}
        for path in (path for path in self.files if path.suffix.lower() == suffix):
            if found.setdefault(path.stem.lower(), path) != path:
                self.skip("second file of that name", path)
        if not found:
            raise InputError(f"{self}: holds no {suffix} file")
        return found

    def path_ids(self, paths: list[Path]) -> dict[str, Path]:
        """A distinct id for each file, made of its path below its root."""
        named: dict[str, Path] = {}
        for path in paths:
            root = next(root for root in self.roots if path.is_relative_to(root))
            name = id_from_name("-".join([*path.relative_to(root).parent.parts, path.stem]))
            while name in named:
                name += "+"
            named[name] = path
        return named

    def skip(self, reason: str, item: object) -> None:
        """Count and list something that is left out."""
        self.skipped.append((reason, str(item)))

    def with_speaker_count(self, data: DataDir, count: int) -> DataDir:
        """The recordings whose reference has exactly ``count`` speakers; there is at least one."""
        kept = {name for name, turns in (data.turns or {}).items() if len(by_speaker(turns)) == count}
        if not kept:
            raise InputError(f"{self.output.name}: no recording has {count} speakers, which only_speakers asks for")
        for name in sorted(data.audio.keys() - kept):
            self.skip(f"not {count} speakers", name)
        return data.subset(kept)

    def store(self, name: str, samples: np.ndarray) -> AudioSource:
        """Write audio at the recipe's rate into the data directory."""
        write_wav(self._audio_path(name), samples, self.sample_rate)
        return AudioSource(self._audio_path(name))

    def decoded(self, name: str, audio: AudioSource) -> AudioSource:
        """Audio that is slow to read, as a plain WAV. One that an interrupted run wrote is kept."""
        path = self._audio_path(name)
        return AudioSource(path) if path.exists() else self.store(name, read_audio(audio, self.sample_rate))

    def _audio_path(self, name: str) -> Path:
        return self.output / "audio" / f"{file_name(name)}.wav"
