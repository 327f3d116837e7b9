"""Stages 6 and 7: posteriors for every cell of the sweep. A finished cell of a recording is never redone."""

import time
from collections import defaultdict
from functools import cached_property, partial
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.audio.reader import open_audio
from eend_flex.formats.posteriors import Posteriors, read_posteriors, stored_hindsight, stored_text, write_posteriors
from eend_flex.formats.text import file_name
from eend_flex.recipe.config import Cell
from eend_flex.recipe.machinery.experiment import Experiment, model_key
from eend_flex.recipe.machinery.work import Part, Work
from eend_flex.settings import digest
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.chunking import spectra_of
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.recordings import decode_blocks
from eend_flex.streaming.strategy_files import strategy_fingerprint
from eend_flex.streaming.sweep import Cells


class Sweep:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._config = experiment, experiment.config
        self._model = experiment.final_model()
        self.sets = {name: experiment.data(name) for name in self._config.corpora_for("dev", "test")}
        self._cell_keys = {cell: self._cell_key(cell) for cell in self._config.cells()}

    def decoding(self, cell: Cell) -> Decoding:
        return self._config.decoding.model_copy(update=cell._asdict() if cell.strategy else {"seed": cell.seed})

    def _cell_key(self, cell: Cell) -> str:
        shared = self._config.decoding.for_network | {"precision": self._config.decoding.precision}
        return digest(
            [model_key(self._model), shared, cell.name, cell.strategy and strategy_fingerprint(cell.strategy)]
        )

    def key(self, corpus: str, recording: str, cell: Cell) -> str:
        return digest([self._cell_keys[cell], self.sets[corpus].audio[recording].fingerprint()])

    def _path(self, corpus: str, recording: str, cell: Cell) -> Path:
        return self._experiment.folder / "posteriors" / corpus / file_name(cell.name) / f"{file_name(recording)}.h5"

    def _missing(self, corpus: str, recording: str, cells: list[Cell]) -> list[Cell]:
        return [
            c for c in cells if stored_text(self._path(corpus, recording, c), "key") != self.key(corpus, recording, c)
        ]

    def _reach(self, cell: Cell) -> int:
        """The frames of hindsight that the cell keeps."""
        seconds = max(self._config.sweep.revisions, default=0) * (cell.way == self._config.default_cell().way)
        return self._config.features.frames(seconds)

    def without_hindsight(self, corpus: str, recording: str, cells: list[Cell]) -> list[Cell]:
        """Of finished cells. They still serve all but the table of revisions."""
        wanted = (cell for cell in cells if self._reach(cell))
        return [cell for cell in wanted if stored_hindsight(self._path(corpus, recording, cell)) < self._reach(cell)]

    def _to_do(self, corpus: str, recording: str, cells: list[Cell]) -> list[Cell]:
        missing = self._missing(corpus, recording, cells)
        return missing + self.without_hindsight(corpus, recording, [cell for cell in cells if cell not in missing])

    def read(self, corpus: str, recording: str, cell: Cell) -> Posteriors:
        path = self._path(corpus, recording, cell)
        if self._missing(corpus, recording, [cell]):
            raise InputError(f"{path}: missing or out of date; run from --stage {7 if cell.strategy else 6}")
        return read_posteriors(path)

    def precisions(self) -> set[str]:
        """Those in which the cells were run, since `auto` depends on the machine."""
        paths = (
            self._path(c, name, cell) for c in self.sets for name in self.sets[c].audio for cell in self._cell_keys
        )
        return {stored_text(path, "precision") or "not recorded" for path in paths}

    @cached_property
    def backend(self) -> Backend:
        from eend_flex.backends.loading import backend_for, read_model
        from eend_flex.hardware.devices import best_device
        from eend_flex.hardware.host import keep_freed_memory
        from eend_flex.networks.checkpoint import find_model

        keep_freed_memory()
        path = find_model(self._model, None)
        return backend_for(*read_model(path), path, None, self._config.decoding.precision, best_device())

    def _run(self, corpus: str, recording: str, cells: list[Cell]) -> None:
        groups, source, backend = defaultdict(list), self.sets[corpus].audio[recording], self.backend
        for cell in self._to_do(corpus, recording, cells):
            backend.check_decoding(self.decoding(cell))
            groups[cell.chunk, cell.lookahead, cell.seed].append(cell)
        with open_audio(source) as audio:
            if cells[0].strategy is None:
                backend.check_fits(audio.duration, source, "cut it shorter, or use a larger machine for stage 6")
            blocks, rate = list(audio.blocks()), audio.rate
        for group in groups.values():
            decodings, started = [self.decoding(cell) for cell in group], time.perf_counter()
            if group[0].strategy:
                spectra = spectra_of(blocks, rate, backend)
                reaches = {index: reach for index, cell in enumerate(group) if (reach := self._reach(cell))}
                results = Cells(backend, decodings).run(spectra, spectra.seconds, reaches)
            else:
                whole = decode_blocks(backend, decodings[0], "offline", lambda: blocks, rate, Conversation()).posteriors
                results = [whole._replace(compute_seconds=time.perf_counter() - started)]
            for cell, result in zip(group, results, strict=True):
                key = self.key(corpus, recording, cell)
                write_posteriors(self._path(corpus, recording, cell), result, key, backend.precision)

    def work(self, online: bool) -> Work:
        cells = [cell for cell in self._config.cells() if bool(cell.strategy) == online]

        def part(corpus: str, name: str) -> Part:
            return Part(lambda: not self._to_do(corpus, name, cells), partial(self._run, corpus, name, cells))

        return Work(None, [part(corpus, name) for corpus, data in self.sets.items() for name in data.audio])


def infer(experiment: Experiment, online: bool) -> list[Work]:
    return [Sweep(experiment).work(online)]
