"""NIST Speaker Recognition Evaluations 2004 to 2008: telephone sides, named by OpenSLR 15's ``speaker_list``."""

from typing import Literal

from eend_flex.errors import InputError
from eend_flex.formats.audio import AudioSource
from eend_flex.formats.datadir import DataDir
from eend_flex.formats.text import read_rows
from eend_flex.recipe.source import Source
from eend_flex.settings import Settings


class Options(Settings):
    evaluation: Literal["sre2004", "sre2005", "sre2006", "sre2008"]


def prepare(source: Source, options: Options) -> DataDir:
    table, files, data = source.named("speaker_list")[0], source.by_stem(".sph"), DataDir({})
    used = set()
    for row in read_rows(table):
        row.expect("speaker, sex, evaluation, file and side", 5)
        speaker, sex, evaluation, stem, side = row.fields
        if evaluation != options.evaluation:
            continue
        if stem.lower() not in files:
            source.skip("in the speaker list, but no audio", stem)
            continue
        name = f"{speaker}-{sex}-{evaluation}-{stem}-{side}"
        data.audio[name] = AudioSource(files[stem.lower()], channel=1 if side.upper() == "A" else 2)
        data.speakers[name] = f"{speaker}-{sex}"
        used.add(stem.lower())
    for stem in sorted(files.keys() - used):
        source.skip("audio, but not in the speaker list", stem)
    if not data.audio:
        raise InputError(f"{table}: none of its {options.evaluation} rows has audio")
    return data


check = prepare
