"""MUSAN (OpenSLR 17): the background noises, which ``noise/free-sound/ANNOTATIONS`` lists below a heading."""

from eend_flex.errors import InputError
from eend_flex.formats.audio import AudioSource
from eend_flex.formats.datadir import DataDir
from eend_flex.formats.text import read_rows
from eend_flex.recipe.source import Source
from eend_flex.settings import Settings


def prepare(source: Source, options: Settings) -> DataDir:
    lists = [path for path in source.named("annotations") if path.parent.name.lower() == "free-sound"]
    if not lists:
        raise InputError(f"{source}: holds no noise/free-sound/ANNOTATIONS")
    files, data = source.by_stem(".wav"), DataDir({})
    for row in read_rows(lists[0]):
        name = row.id(0).lower()
        if name in files:
            data.audio[name] = AudioSource(files[name])
        elif row.number > 1:
            source.skip("listed, but no audio", name)
    if not data.audio:
        raise InputError(f"{lists[0]}: none of the noises that it lists is there")
    return data


check = prepare
