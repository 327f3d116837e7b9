"""CALLHOME: disk 8 of NIST SRE 2000 (LDC2001S97), with the reference of OpenSLR 10, in Kaldi's two parts.

Part 1 is for adaptation and part 2 for testing. The audio is shorten-compressed, so it is decoded once.
"""

import hashlib
import itertools
import string
from pathlib import Path
from typing import Literal

from eend_flex.errors import InputError
from eend_flex.formats.annotations import read_rttm
from eend_flex.formats.audio import AudioSource
from eend_flex.formats.datadir import DataDir
from eend_flex.formats.turns import Turn, cropped
from eend_flex.progress import progress
from eend_flex.recipe.source import Source
from eend_flex.settings import Settings
from eend_flex.simulation.draw import kaldi_shuffle

_MD5 = {1: "e7eed6ba6d2643be6523161bb4938392", 2: "2cdbdb4ca10b871a04904efa05b366e4"}


class Options(Settings):
    part: Literal[1, 2]
    allow_missing: bool = False  # scores on an incomplete part cannot be compared with published ones


def part_ids(part: int) -> list[str]:
    """All 500 ids, ``iaaa`` to ``iatf``, are shuffled, whichever of them a delivery has."""
    ids = ["ia" + "".join(pair) for pair in itertools.product(string.ascii_lowercase, repeat=2)][:500]
    chosen = sorted(kaldi_shuffle(ids, 0)[250 * (part - 1) : 250 * part])
    assert (
        hashlib.md5("".join(f"{name}\n" for name in chosen).encode(), usedforsecurity=False).hexdigest() == _MD5[part]
    )
    return chosen


def check(source: Source, options: Options) -> dict[str, tuple[Path, list[Turn]]]:
    reference, files, calls = read_rttm(source.named("fullref.rttm")[0]), source.by_stem(".sph"), {}
    for name in part_ids(options.part):
        if name in files and name in reference:
            calls[name] = files[name], [turn._replace(speaker=f"{name}_{turn.speaker}") for turn in reference[name]]
        else:
            source.skip("no audio" if name in reference else "no reference", name)
    if not calls or (len(calls) < 250 and not options.allow_missing):
        raise InputError(
            f"{source}: only {len(calls)} of the 250 calls of part {options.part} have audio and a reference "
            f"({': '.join(source.skipped[-1])}); the option allow_missing goes on without the others"
        )
    return calls


def prepare(source: Source, options: Options) -> DataDir:
    data, turns = DataDir({}), {}
    for name, (path, reference) in progress(check(source, options).items(), f"decoding part {options.part}"):
        data.audio[name] = source.decoded(name, AudioSource(path))
        turns[name] = cropped(reference, [(0, data.duration(name))])
        if turns[name] != reference:
            source.skip("reference past the end of the audio, cut off", name)
    data.turns = turns
    return data
