"""DIHARD II, single channel: the development or the evaluation set, with its UEM and speech activity.

The catalogue splits each set in two, and both halves are needed. Dev and eval reuse ids, so give each its own
folders. The revised annotations postdate the challenge and are not used.
"""

from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.annotations import read_rttm, read_uem
from eend_flex.formats.audio import AudioSource
from eend_flex.formats.datadir import DataDir
from eend_flex.formats.oracle_vad import SpeechActivity
from eend_flex.recipe.source import Source
from eend_flex.settings import Settings


class Options(Settings):
    recordings: int  # in the complete set
    allow_missing: bool = False  # scores on an incomplete set cannot be compared with published ones


def _files(source: Source, folder: str, suffix: str) -> list[Path]:
    def wanted(path: Path) -> bool:
        folders = [part.lower() for part in path.parts[-3:-1]]
        return folders[-1] == folder and "multichannel" not in folders and path.suffix.lower() == suffix

    if not (found := sorted(set(filter(wanted, source.files)))):
        raise InputError(f"{source}: holds no data/single_channel/{folder}/*{suffix}")
    return found


def _by_id(paths: list[Path]) -> dict[str, Path]:
    named: dict[str, Path] = {}
    for path in paths:
        if named.setdefault(path.stem.upper(), path) != path:
            raise InputError(f"{path} and {named[path.stem.upper()]} have one id; are dev and eval in one folder?")
    return named


def prepare(source: Source, options: Options) -> DataDir:
    audio, rttms, labels = (
        _by_id(_files(source, *kind)) for kind in (("flac", ".flac"), ("rttm", ".rttm"), ("sad", ".lab"))
    )
    uems = [path for path in _files(source, "uem", ".uem") if path.stem.lower() == "all"]
    regions = {name.upper(): spans for path in uems for name, spans in read_uem(path).items()}
    tables = {
        "audio": audio.keys(),
        "RTTM": rttms.keys(),
        "speech labels": labels.keys(),
        "all.uem entry": regions.keys(),
    }
    names = []
    for name in sorted(audio.keys() | rttms.keys()):
        if lacking := [kind for kind, present in tables.items() if name not in present]:
            source.skip(f"no {lacking[0]}", name)
        else:
            names.append(name)
    if not names or (len(names) != options.recordings and not options.allow_missing):
        raise InputError(
            f"{source}: has {len(names)} complete recordings, not {options.recordings}; both halves are needed "
            "(the option allow_missing goes on with these)"
        )
    return DataDir(
        {name: AudioSource(audio[name]) for name in names},
        turns={name: [turn for turns in read_rttm(rttms[name]).values() for turn in turns] for name in names},
        uem={name: regions[name] for name in names},
        speech_activity={name: SpeechActivity(labels[name], [name]).spans(name) for name in names},
    )


check = prepare
