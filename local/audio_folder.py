"""Any folder of audio: noise, or room responses such as OpenSLR 26's simulated ones."""

from eend_flex.formats.audio import AudioSource
from eend_flex.formats.datadir import DataDir, read_data
from eend_flex.recipe.source import Source
from eend_flex.settings import Settings


def prepare(source: Source, options: Settings) -> DataDir:
    if len(source.roots) == 1 and (source.roots[0] / "wav.scp").exists():
        return DataDir(read_data(source.roots[0]).audio)
    return DataDir({name: AudioSource(path) for name, path in source.path_ids(source.audio()).items()})


def check(source: Source, options: Settings) -> None:
    prepare(source, options)
