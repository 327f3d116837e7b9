"""An experiment folder: where each product lies, and what it depends on."""

import hashlib
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any

import yaml

from eend_flex.errors import InputError
from eend_flex.formats.audio.sources import running_commands
from eend_flex.formats.datadir import DataDir, read_data
from eend_flex.formats.files import write_text
from eend_flex.formats.text import matched_ids
from eend_flex.formats.turn_inputs import read_turns
from eend_flex.formats.turns import Turn
from eend_flex.formats.versions import check_header, header, migrate_settings
from eend_flex.formats.yaml_files import read_dumped_yaml
from eend_flex.networks.checkpoint import model_path
from eend_flex.networks.config import MODEL_FILE
from eend_flex.recipe.config import ANNOTATED_ROLES, PHASES, RecipeConfig, source_role
from eend_flex.recipe.machinery.work import Product
from eend_flex.settings import digest, plain, validated

CONFIG_FILE = "experiment.yaml"
CONTENT_FILE = "fingerprint"
_FRONT_END_STORES = {"repooling": "compared", "counter": "counted", "attractors": "described"}


class Experiment:
    """``sources`` has a fingerprint of each corpus's files; ``given`` the folders that flags named, by role."""

    def __init__(self, folder: Path, config: RecipeConfig, sources: dict[str, str], given: dict[str, Any]) -> None:
        self.folder, self.config, self.sources, self.given = folder, config, sources, given
        self.base = folder.parent / config.base if config.base else folder
        self.data, self._front_key = cache(self._read_data), cache(self._find_front_key)
        self.references = cache(self._read_references)

    def save(self) -> None:
        content = header("experiment") | {"config": plain(self.config), "sources": self.sources, "given": self.given}
        write_text(self.folder / CONFIG_FILE, yaml.safe_dump(content, sort_keys=False, allow_unicode=True))

    @classmethod
    def load(cls, folder: Path) -> "Experiment":
        path = folder / CONFIG_FILE
        content = read_dumped_yaml(path)
        check_header(content, "experiment", path)
        config = validated(RecipeConfig, migrate_settings(content["config"]), path)
        return cls(folder, config, content["sources"], content["given"])

    def roots(self, corpus: str) -> list[Path]:
        return [Path(self.config.paths[key] or "") for key in self.config.corpora[corpus].paths]

    def corpus(self, name: str) -> Product:
        corpus = self.config.corpora[name]
        folder = (self.folder if corpus.role in ANNOTATED_ROLES else self.base) / "data" / name
        inputs: dict[str, Any] = {
            "options": corpus.options,
            "paths": self.roots(name),
            "location": folder,  # wav.scp holds absolute paths
            "sample_rate": self.config.features.sample_rate,
            "files": self.sources.get(name),
        }
        if self.config.only_speakers and corpus.role in ANNOTATED_ROLES:
            inputs["only_speakers"] = self.config.only_speakers
        return Product(0, folder, inputs)

    def content(self, name: str) -> str:
        """A fingerprint of what stage 0 made of a corpus. Later stages depend on this, not on how it was made."""
        return (self.corpus(name).require().folder / CONTENT_FILE).read_text()

    def _read_data(self, name: str) -> DataDir:
        with running_commands():  # stage 0 has let them in
            return read_data(self.corpus(name).require().folder)

    def trusts(self, corpus: str) -> bool:
        """Whether `--run-commands` was ever given with its folders."""
        return set(map(str, self.roots(corpus))) <= set(self.given.get("trusted", ()))

    def bank(self, role: str) -> Product:
        """The decoded audio of a role's corpora."""
        config, source = self.config, source_role(role)
        inputs = {"sample_rate": config.features.sample_rate, "vad": config.vad if source == "speech" else None}
        corpora = {name: self.content(name) for name in config.banked(role)}
        return Product(1, (self.folder if role == "dev" else self.base) / "banks" / role, inputs | {"corpora": corpora})

    def split(self) -> Product:
        simulation = self.config.simulation
        inputs = {"valid_share": simulation.valid_share, "split_seed": simulation.split_seed}
        inputs["most_speakers"] = simulation.most_speakers()
        return Product(1, self.base / "speakers", inputs | {"speech": self.bank("speech").require().key})

    def voices(self) -> Product:
        return Product(1, self.base / "voices", {"speech": self.bank("speech").require().key})

    def _read_references(self, keys: tuple[str, ...]) -> dict[str, list[Turn]]:
        """The turns that simulated sets follow, but for the recordings that are tuned or scored on."""
        paths = [Path(self.config.paths[key] or "") for key in keys]
        turns = read_turns(paths)
        held_out = {name for corpus in self.config.corpora_for("dev", "test") for name in self.data(corpus).audio}
        held_out |= set(matched_ids(turns, held_out))
        if not (kept := {name: own for name, own in turns.items() if own and name not in held_out}):
            raise InputError(f"{paths[0]}: has no turns of a recording outside the dev and test sets")
        return kept

    def plan(self, name: str, part: str) -> Product:
        config = self.config
        banks = {role: self.bank(role).require().key for role in ("noise", "rooms") if config.corpora_for(role)}
        if config.simulation.sets[name].background:
            roles = ["pauses", *(role for role in ("music", "sounds") if config.corpora_for(role))]
            banks |= {role: self.bank(role).require().key for role in roles}
        if config.simulation.sets[name].casting:
            banks["voices"] = self.voices().require().key
        if keys := config.simulation.sets[name].references:
            banks["references"] = digest(self.references(keys))
        inputs = {"settings": config.simulation.sets[name], "speakers": self.split().require().key, **banks}
        return Product(2, self.base / "simulation" / f"{name}_{part}", inputs)

    def stored(self, name: str, part: str) -> Product:
        features = self.config.features.model_copy(update={"filterbanks": name in self.config.simulation.with_campplus})
        inputs = {"plan": self.plan(name, part).require().key, "features": features}
        inputs |= {"imitated": True} if name in self.config.simulation.imitated else {}
        inputs |= {"imitated_as_mixed": True} if name in self.config.simulation.imitated_as_mixed else {}
        voices = self.config.network.voices
        if features.filterbanks and voices and voices.campplus and voices.counter:  # which reads CAM++'s inner layers
            return Product(2, self.folder / "stored" / f"{name}_{part}", inputs | {"inner": True})
        return Product(2, self.base / "stored" / f"{name}_{part}", inputs)

    def _find_front_key(self, phase: str) -> str:
        """Once for all sets: finding the model checks the stamps of every set that it was trained on."""
        front = self.model_before(phase)
        if front is None:
            raise InputError(f"train.{phase} needs a front end: keep train.voices, or set train.start")
        return model_key(front)

    def front_end_store(self, name: str, part: str, phase: str = "attractors") -> Product:
        """What the front end gives ``phase`` to learn from."""
        front, folder = self._front_key(phase), _FRONT_END_STORES[phase]
        inputs: dict[str, Any] = {"stored": self.stored(name, part).require().key, "front": front}
        inputs |= {"features": digest(self.config.features), "voices": self.config.network.voices}
        return Product(4, self.folder / folder / f"{name}_{part}", inputs)

    def phase(self, name: str) -> Product:
        config, settings = self.config, self.config.phases()[name]
        data = {key: [self.plan(key, part).require().key for part in ("train", "valid")] for key in settings.sets}
        data |= {"development set": [self.bank("dev").require().key]} if name == "adapt" else {}
        train = settings.model_dump(exclude={"accumulate"})  # may be raised in mid-run to save memory
        model = config.model_settings(name)
        inputs = {"features": model.features, "network": model.network, "train": train, "data": data}
        if name == "attractors" and config.train.counter and (origin := self.start_model()):
            inputs["origin"] = model_key(origin)  # its selector is not in the counter's model
        start = self.model_before(name)
        folder = (self.folder if name in (*_FRONT_END_STORES, "adapt") else self.base) / "models" / name
        return Product(PHASES[name], folder, inputs | {"start": start and model_key(start)}, precious=True)

    def model_before(self, phase: str | None) -> Path | None:
        """The model that ``phase`` starts from. With none given, the model that the recipe ends with."""
        earlier = list(takewhile(lambda name: name != phase, self.config.phases()))
        if earlier:
            return self.phase(earlier[-1]).require().folder / MODEL_FILE
        return self.start_model()

    def start_model(self) -> Path | None:
        return model_path(self.config.train.start) if self.config.train.start else None

    def final_model(self) -> Path:
        model = self.model_before(None)
        assert model is not None  # the config has a phase or a start
        return model


@cache
def model_key(path: Path) -> str:
    """A fingerprint of a checkpoint, or of an ESPnet experiment with its config."""
    files = [path / MODEL_FILE, *sorted(path.glob("*.pth")), path / "config.yaml"] if path.is_dir() else [path]
    files += {".pth": [path.parent / "config.yaml"], ".yaml": sorted(path.parent.glob("*.pth"))}.get(path.suffix, [])
    return digest([hashlib.sha256(file.read_bytes()).hexdigest() for file in files if file.is_file()])
