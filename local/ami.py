"""The AMI Meeting Corpus, with the split, references and UEMs of BUTSpeechFIT/AMI-diarization-setup.

The paths are the corpus, with its ``<meeting>/audio/<meeting>.<microphone>.wav``, and a copy of that repository.
"""

from pathlib import Path
from typing import Literal

from eend_flex.errors import InputError
from eend_flex.formats.annotations import read_rttm, read_uem
from eend_flex.formats.audio.reader import SUFFIXES
from eend_flex.formats.audio.sources import AudioSource
from eend_flex.formats.datadir import DataDir
from eend_flex.formats.text import listed, read_rows
from eend_flex.formats.turns import cropped
from eend_flex.recipe.source import Source
from eend_flex.settings import Settings

_MEETINGS = {"train": 136, "dev": 18, "test": 16}
_NO_ARRAY = ("IS1003b", "IS1007d")  # the corpus has no array audio of these
_SHORTFALL = 60  # seconds by which a microphone may end before the UEM


class Options(Settings):
    part: Literal["train", "dev", "test"]
    microphone: str = "Mix-Headset"  # or Array1-01, Mix-Lapel...
    references: Literal["only_words", "word_and_vocalsounds"] = "only_words"
    allow_missing: bool = False  # scores on an incomplete part cannot be compared with published ones


def _listed(source: Source, options: Options) -> tuple[Path, list[str]]:
    listing = source.named(f"{options.part}.meetings.txt")[0]
    return listing, list(dict.fromkeys(row.id(0) for row in read_rows(listing)))


def _is_lost(name: str, options: Options) -> bool:
    return name in _NO_ARRAY and options.microphone.lower().startswith("array")


def files(source: Source, options: Options) -> list[str]:
    names = [name for name in _listed(source, options)[1] if not _is_lost(name, options)]
    return [f"{name}/audio/{name}.{options.microphone}.wav" for name in names]


def _meetings(source: Source, options: Options) -> dict[str, tuple[Path, Path, Path]]:
    """Each meeting's audio, RTTM and UEM."""
    listing, names = _listed(source, options)
    part, setup = options.part, listing.parent.parent
    if len(names) != _MEETINGS[part] and not options.allow_missing:
        raise InputError(f"{listing}: lists {len(names)} meetings, and the standard {part} part has {_MEETINGS[part]}")
    audio = {path.stem.lower(): path for path in source.files if path.suffix.lower() in SUFFIXES}
    found, lacking = {}, []
    for name in names:
        stem = f"{name}.{options.microphone}"
        rttm, uem = setup / options.references / "rttms" / part / f"{name}.rttm", setup / "uems" / part / f"{name}.uem"
        if stem.lower() in audio and rttm.is_file() and uem.is_file():
            found[name] = audio[stem.lower()], rttm, uem
        elif stem.lower() not in audio and _is_lost(name, options):
            source.skip("the corpus has no array audio", name)
        else:
            lacking.append(str(uem if rttm.is_file() else rttm) if stem.lower() in audio else f"{stem}.wav")
            source.skip("a file is missing", lacking[-1])
    if not found or (lacking and not options.allow_missing):
        raise InputError(
            f"{source}: only {len(found)} of the {len(names)} meetings of {part} are complete (missing: "
            f"{listed(lacking, 3)}); the option allow_missing goes on without the others"
        )
    return found


def prepare(source: Source, options: Options) -> DataDir:
    data, turns, regions = DataDir({}), {}, {}
    for name, (path, rttm, uem) in _meetings(source, options).items():
        reference, spans = read_rttm(rttm).get(name), read_uem(uem).get(name)
        if not (reference and spans):
            raise InputError(f"{uem if reference else rttm}: says nothing of the meeting {name}")
        data.audio[name] = AudioSource(path, channel=1)  # of a stereo file too, as in Kaldi's recipe
        if (seconds := data.duration(name)) < spans[-1][1] - _SHORTFALL:
            raise InputError(f"{path}: is {seconds:.0f} s long, but {uem} reaches {spans[-1][1]:.0f} s")
        turns[name] = cropped(reference, [(0, seconds)])
        regions[name] = [(start, min(end, seconds)) for start, end in spans if start < seconds]
        if turns[name] != reference:
            source.skip("reference past the end of the audio, cut off", name)
    data.turns, data.uem = turns, regions
    return data


check = prepare
