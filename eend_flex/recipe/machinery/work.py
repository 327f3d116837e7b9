"""Units of work, and the stamps that keep a stale result from being reused."""

import logging
import shutil
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from eend_flex.errors import InputError
from eend_flex.formats.files import write_json, write_text
from eend_flex.formats.versions import header, migrate_settings, read_versioned_json
from eend_flex.recipe.machinery import upgrades
from eend_flex.recipe.machinery.jobs import locked
from eend_flex.settings import digest, plain

log = logging.getLogger(__name__)

_LOCK_FILE = ".writing"


class Part(NamedTuple):
    """What one job does in one go. Parts of a step can run in any order and at the same time."""

    is_done: Callable[[], bool]
    run: Callable[[], None]


@dataclass
class Product:
    """A folder that a stage makes. Its ``stamp.json`` records everything that the content depends on."""

    stage: int
    folder: Path
    inputs: dict[str, Any]
    precious: bool = False  # when stale, it is set aside instead of deleted

    @property
    def key(self) -> str:
        return digest(self.inputs)

    def _stamp(self) -> dict[str, Any] | None:
        path = self.folder / "stamp.json"
        return read_versioned_json(path, "experiment") if path.exists() else None

    def _write_stamp(self, done: bool) -> None:
        write_json(self.folder / "stamp.json", header("experiment") | {"done": done, "inputs": plain(self.inputs)})

    def _change(self, stamp: dict[str, Any]) -> str | None:
        return _first_difference(migrate_settings(stamp["inputs"]), plain(self.inputs), "")

    def is_done(self) -> bool:
        stamp = self._stamp()
        return stamp is not None and stamp["done"] and self._change(stamp) is None

    def require(self) -> "Product":
        """Refuse to go on from a result that is missing or was made with other settings."""
        stamp = self._stamp()
        if stamp and (change := self._change(stamp)):
            raise InputError(f"{self.folder}: out of date ({change}); run again from --stage {self.stage}")
        if not stamp or not stamp["done"]:
            raise InputError(f"{self.folder}: not made yet; run from --stage {self.stage}")
        return self

    def held(self) -> AbstractContextManager[None]:
        """Be the only writer: no other can start, and ``open`` waits."""
        return locked(self.folder / _LOCK_FILE, None)

    def open(self) -> None:
        """Start, or go on with what an earlier run with the same inputs began."""
        if (self.folder / _LOCK_FILE).exists():
            with locked(self.folder / _LOCK_FILE, f"{self.folder}: waiting for the process that writes here to end."):
                pass
        stamp = self._stamp()
        change = self._change(stamp) if stamp else None
        if stamp and change and self.precious and upgrades.keeps_stale(self.folder, change):
            log.info("%s: out of date (%s), and kept as you asked", self.folder, change)
            self._write_stamp(stamp["done"])
        elif stamp and change:
            if self.stage == 0 and stamp["done"]:
                upgrades.remember_times(self.folder)
            aside = self._aside(digest(stamp["inputs"]))
            while aside.exists():
                aside = aside.with_name(aside.name + "+")
            self.folder.rename(aside)
            log.info(
                "%s: out of date (%s); %s", self.folder, change, f"kept as {aside.name}" if self.precious else "redoing"
            )
            if not self.precious:
                shutil.rmtree(aside)
        if self.precious and not self.folder.exists() and self._aside(self.key).exists():
            log.info("%s: taking back the earlier result with these settings", self.folder)
            self._aside(self.key).rename(self.folder)
        if self._stamp() is None:
            self._write_stamp(done=False)
        if self.precious:
            upgrades.note_code(self.folder)
        for leftover in () if self.is_done() else self.folder.rglob(".*.partial*"):
            leftover.unlink()

    def _aside(self, key: str) -> Path:
        return self.folder.with_name(f"{self.folder.name}.old-{key[:8]}")

    def close(self) -> None:
        self._write_stamp(done=True)
        shutil.rmtree(self.folder / ".parts", ignore_errors=True)
        (self.folder / _LOCK_FILE).unlink(missing_ok=True)

    def part(self, number: int, run: Callable[[], None]) -> Part:
        """A part that leaves a marker, so that a rerun skips it."""
        marker = self.folder / ".parts" / str(number)

        def run_and_mark() -> None:
            run()
            write_text(marker, "")

        return Part(marker.exists, run_and_mark)


def _first_difference(old: Any, new: Any, path: str) -> str | None:
    if isinstance(old, dict) and isinstance(new, dict):
        found = (_first_difference(old.get(key), new.get(key), f"{path}.{key}") for key in new | old)
        return next(filter(None, found), None)
    return None if old == new else f"{path[1:]} was {str(old)[:60]}, is now {str(new)[:60]}"


@dataclass
class Work:
    """Parts to run, then ``finish``. Without a product, the parts keep track of their own results."""

    product: Product | None
    parts: list[Part] = field(default_factory=list)
    finish: Callable[[], None] = lambda: None
    finish_in_job: bool = False  # too heavy for a login node

    def is_done(self) -> bool:
        return self.product is not None and self.product.is_done()
