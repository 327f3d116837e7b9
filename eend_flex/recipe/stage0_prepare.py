"""Stage 0: corpora become Kaldi data directories, each through a script in ``local/``.

A script has ``prepare(source, options) -> DataDir``. It may have ``Options``, a class of settings, and
``check(source, options)``, which raises `InputError` quickly if `prepare` could not succeed. For a corpus that is
downloaded file by file, ``files(source, options)`` lists their relative paths.
"""

import importlib.util
import itertools
import logging
import os
from collections import Counter
from functools import partial
from pathlib import Path
from types import ModuleType

from eend_flex.errors import InputError, describe
from eend_flex.formats.audio.sources import running_commands
from eend_flex.formats.datadir import read_wav_scp, write_data
from eend_flex.formats.datadir_checks import shared_recordings
from eend_flex.formats.files import write_text
from eend_flex.formats.lhotse import listed_state
from eend_flex.formats.text import listed
from eend_flex.recipe.config import ANNOTATED_ROLES, MIXED_ROLES
from eend_flex.recipe.machinery.experiment import CONTENT_FILE, Experiment
from eend_flex.recipe.machinery.upgrades import restore_times
from eend_flex.recipe.machinery.work import Work
from eend_flex.recipe.source import Source
from eend_flex.settings import Settings, digest, validated

log = logging.getLogger(__name__)

LOCAL = Path(__file__).parents[2] / "local"


def _script_path(experiment: Experiment, name: str) -> Path:
    script = experiment.config.corpora[name].script
    return Path(script) if script.endswith(".py") else LOCAL / f"{script}.py"


def load_script(experiment: Experiment, name: str) -> tuple[ModuleType, Source, Settings]:
    path = _script_path(experiment, name)
    spec = importlib.util.spec_from_file_location(path.stem, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"{path}: no such script")
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    config = experiment.config
    options = validated(getattr(script, "Options", Settings), config.corpora[name].options, f"corpora.{name}.options")
    return script, Source(experiment.roots(name), experiment.corpus(name).folder, config.features.sample_rate), options


def _state(path: Path) -> tuple[Path, int, int] | None:
    try:
        status = path.stat()
    except OSError:  # a dead link
        return None
    return path, status.st_size, status.st_mtime_ns


@running_commands()  # tables are read, but nothing is run
def fingerprint_sources(experiment: Experiment, first_stage: int = 0) -> None:
    """Note the state of each corpus's files and script. One that is out of reach keeps its last fingerprint.

    So does a prepared training corpus in a run that leaves out stage 0: those are large, and slow to walk. The dev
    and test sets are always looked at, so that no score rests on an old reference.
    """
    for name in experiment.config.used_corpora():
        if first_stage and experiment.config.corpora[name].role in MIXED_ROLES and experiment.corpus(name).is_done():
            continue
        roots, script = experiment.roots(name), _script_path(experiment, name)
        if script.is_file() and all(root.is_absolute() and root.exists() for root in roots):
            files = [path for path in Source(roots, Path(), 0).files if not path.is_relative_to(experiment.folder)]
            states = list(filter(None, map(_state, files)))
            tables = [read_wav_scp(path, lambda error: None) for path in files if path.name == "wav.scp"]
            listed = [source.fingerprint() for table in tables for source in table.values()]
            listed += [entry for root in roots for entry in listed_state(root)]
            experiment.sources[name] = digest([script.read_text(encoding="utf-8"), states, listed])


def check_corpora(experiment: Experiment) -> None:
    """Raise one error that lists all that is missing."""
    config, problems = experiment.config, []
    sets = config.simulated_sets().values()
    needed = {
        "speech": bool(sets),
        "noise": any(settings.noise_probability for settings in sets),
        "rooms": any(settings.reverb_probability for settings in sets),
        "music": any(settings.background and settings.background.music_probability for settings in sets),
        "dev": bool(config.train.adapt) and not config.corpora_for("adapt"),
        "test": True,
    }
    problems += [
        f"no {role} corpus: give --{role} FOLDER" for role in needed if needed[role] and not config.corpora_for(role)
    ]
    if any(settings.casting for settings in sets):
        from eend_flex.networks.campplus.weights import find_weights

        try:
            find_weights()
        except InputError as error:
            problems.append(str(error))
    problems += [
        f"more than one corpus has the role {role}" for role in ("adapt", "dev") if config.corpora_for(role)[1:]
    ]
    for name in config.used_corpora():
        keys = config.corpora[name].paths
        missing = [f"{key} (for {name}): {cause}" for key in keys if (cause := _path_problem(config.paths[key]))]
        problems += missing
        try:
            if not missing and not experiment.corpus(name).is_done():
                script, source, options = load_script(experiment, name)
                with running_commands(experiment.trusts(name)):
                    getattr(script, "check", lambda *_: None)(source, options)
        except (InputError, OSError) as error:
            problems.append(f"{' + '.join(keys) or 'settings'} (for {name}): {describe(error)}")
    if problems:
        raise InputError("the corpora are not ready:\n  " + "\n  ".join(problems))


def _path_problem(path: str | None) -> str | None:
    if not path:
        return "no path is set; fill it in under `paths` (conf/corpora.yaml)"
    if not Path(path).exists():
        return f"{path}: no such file or folder"
    return f"{path}: is empty" if Path(path).is_dir() and not _has_a_file(path) else None


def _has_a_file(folder: str) -> bool:
    """Stops at the first one that is not hidden."""
    seen = set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        if any(not name.startswith(".") for name in files):
            return True
        real = os.path.realpath(parent)  # links can form a loop
        folders[:] = [name for name in folders if not name.startswith(".") and real not in seen]
        seen.add(real)
    return False


def _prepare(experiment: Experiment, name: str) -> None:
    script, source, options = load_script(experiment, name)
    with running_commands(experiment.trusts(name)):
        data, role = script.prepare(source, options), experiment.config.corpora[name].role
    if not data.audio:
        raise InputError(f"{name}: no usable recording in {source}")
    if role in ANNOTATED_ROLES and data.turns is None:
        raise InputError(data.no_reference or f"{name}: a {role} set needs a reference")
    if role in ANNOTATED_ROLES and experiment.config.only_speakers:
        data = source.with_speaker_count(data, experiment.config.only_speakers)
    if role == "speech" and not data.speakers:
        raise InputError(f"{name}: training speech needs speakers (utt2spk)")
    write_data(source.output, data)
    write_text(source.output / "skipped", "".join(f"{reason}: {item}\n" for reason, item in source.skipped))
    restore_times(source.output)
    audio = {key: entry.fingerprint() for key, entry in data.audio.items()}
    tables = [audio, data.speakers, data.segments, data.turns, data.uem, data.speech_activity]
    write_text(source.output / CONTENT_FILE, digest(tables))


def summarize(name: str, folder: Path, count: str) -> None:
    """Report what a product holds, and count what was left out of it."""
    lines = (folder / "skipped").read_text(encoding="utf-8").splitlines()
    reasons = Counter(line.partition(": ")[0] for line in lines)
    skipped = "".join(f"; skipped {number} ({reason})" for reason, number in reasons.items())
    log.info("%s: %s%s", name, count, skipped and f"{skipped}, listed in {folder / 'skipped'}")


def _report(name: str, folder: Path) -> None:
    summarize(name, folder, f"{(folder / 'wav.scp').read_bytes().count(10)} recordings")


def _compare_sets(experiment: Experiment) -> None:
    config = experiment.config
    for dev, test in itertools.product(
        [n for n in config.corpora_for("adapt", "dev") if n in config.used_corpora()], config.corpora_for("test")
    ):
        if pairs := [f"{a}={b}" for a, b in shared_recordings(experiment.data(dev), experiment.data(test))]:
            log.warning(
                "warning: the same audio is in %s and in %s, so the figures of %s will be too good: %s",
                *(dev, test, test, listed(pairs)),
            )


def prepare(experiment: Experiment) -> list[Work]:
    works = []
    for name in experiment.config.used_corpora():
        product = experiment.corpus(name)
        part = product.part(0, partial(_prepare, experiment, name))
        works.append(Work(product, [part], partial(_report, name, product.folder)))
    return [*works, Work(None, finish=partial(_compare_sets, experiment))]
