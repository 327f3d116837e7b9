"""What an output holds, from what it was made, and so which recordings `--resume` has left to do."""

import dataclasses
import html
import logging
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from eend_flex.cli import written
from eend_flex.cli.diarize.inputs import Recording
from eend_flex.errors import InputError
from eend_flex.formats import results
from eend_flex.formats.annotations import read_labels
from eend_flex.formats.text import id_from_name, matched_ids, read_text
from eend_flex.formats.turn_tables import is_table, read_turn_table
from eend_flex.settings import plain

log = logging.getLogger(__name__)


class Entry(NamedTuple):
    """One recording's result. An output with no record gives only the text."""

    text: str
    origin: str = ""
    fingerprint: str | None = None
    is_own: bool = True  # or else somebody may have corrected it


@dataclasses.dataclass
class Batch:
    """``settings`` are all that shapes the results, and ``speakers`` the names that these may have."""

    recordings: list[Recording]
    settings: dict[str, Any]
    speakers: Sequence[str]
    resume: bool

    def facts(self, kind: str, entries: dict[str, Entry]) -> written.Facts:
        done = {name: [entry.origin, entry.fingerprint, bool(entry.text)] for name, entry in entries.items()}
        command = "diarize" if all(entry.is_own for entry in entries.values()) else ""  # so that none replaces it
        return {"command": command, "settings": self.settings | {"format": kind}, "recordings": done}

    def difference(self, kind: str, facts: written.Facts) -> str:
        old, new = facts.get("settings", {}), plain(self.settings | {"format": kind})
        changed = [key for key in new | old if old.get(key) != new.get(key)]
        return "; ".join(f"{key.replace('_', '-')} was {old.get(key)}, is now {new.get(key)}" for key in changed)

    def held_in(self, path: Path, kind: str, force: bool, name: str = "") -> dict[str, Entry]:
        """``name`` is the id of results in a format that has none."""
        facts = written.facts_of(path)
        is_own = bool(facts and facts["command"])
        if not facts and (facts := written.last_facts(path)) and not force:
            raise InputError(f"{path}: was changed since it was written; give --force too, to add to it as it is")
        if facts and (difference := self.difference(kind, facts)):
            raise InputError(f"{path}: --resume would mix results: {difference}. Give the same options, or start anew")
        parts = results.split_results(kind, read_text(path), name)
        if parts is None or not (facts or force or self._is_diarized(path, kind, parts)):
            raise InputError(f"{path}: is not {kind} as `diarize` writes it, so --resume cannot add to it")
        known = facts["recordings"] if facts else {}
        silent = {key: "" for key, (*_, has_text) in known.items() if not has_text}
        return {
            key: Entry(text, *known.get(key, [])[:2])._replace(is_own=is_own) for key, text in (silent | parts).items()
        }

    def _is_diarized(self, path: Path, kind: str, parts: dict[str, str]) -> bool:
        """As opposed to a reference, by its speakers."""
        if kind == "rttm":
            speakers = {line.split()[7] for text in parts.values() for line in text.splitlines()}
        elif kind == "audacity":
            speakers = {turn.speaker for turn in read_labels(path)}
        elif kind == "vtt":  # each cue's text is its speaker's name
            cues = re.findall(r"(?m)-->.*\n(.*)", "".join(parts.values()))
            speakers = {html.unescape(re.sub(r"<v [^>]*>|</v>", "", text)) for text in cues}
        else:
            speakers = {turn.speaker for *_, turn in read_turn_table(path)} if is_table(path) else set()
        known = set(map(id_from_name, self.speakers))
        return all(re.fullmatch(r"spk\d+", name) or id_from_name(name) in known for name in speakers)

    def keep_ids(self, held: dict[str, Entry], output: Path) -> None:
        """Give recordings the ids that the output has for them. One with no record lacks their folders."""
        unrecorded = [name for name, entry in held.items() if entry.fingerprint is None]
        if unrecorded:
            log.warning("%s: has results with no record of their audio and options; they are taken to be right", output)
        matches = matched_ids([recording.name for recording in self.recordings], unrecorded)
        by_origin = {entry.origin: name for name, entry in held.items() if entry.origin}
        stems = Counter(recording.name.rpartition("/")[2] for recording in self.recordings if recording.origin)
        for name in unrecorded:  # files of one stem were numbered by their order, which may have changed since
            if stems[name] > 1 or (not stems[name] and stems[re.sub(r"_\d+$", "", name)] > 1):
                del held[name]
        for recording in self.recordings:
            name = by_origin.get(recording.origin) or matches.get(recording.name, recording.name)
            if name != recording.name and name in held:
                recording.name = recording.title = name
            if name in held and held[name].fingerprint is None:
                held[name] = held[name]._replace(origin=recording.origin, fingerprint=recording.fingerprint)
        for name, count in Counter(recording.name for recording in self.recordings).items():
            if count > 1:
                raise InputError(f"{output}: has the id '{name}' for another file than the one of that name; rename it")
        for recording in self.recordings:
            other = held.get(recording.name, Entry("")).origin
            if other and other != recording.origin and Path(other).exists() and not self.is_done(recording, held):
                recording.problem = f"{recording.source}: {output} has its id, '{recording.name}', for {other}"

    @staticmethod
    def is_done(recording: Recording, held: dict[str, Entry]) -> bool:
        earlier = held.get(recording.name, Entry("")).fingerprint
        return bool(earlier) and earlier == recording.fingerprint and not recording.problem
