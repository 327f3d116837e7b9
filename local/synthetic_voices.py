"""Training speech from the eSpeak NG synthesiser: random words, in voices that dev and test never use."""

from pydantic import PositiveInt

from eend_flex.formats.datadir import DataDir
from eend_flex.recipe.source import Source
from eend_flex.settings import Settings
from eend_flex.simulation.synthetic_voices import synthesize


class Options(Settings):
    voices: PositiveInt
    clips: PositiveInt  # for each voice


def prepare(source: Source, options: Options) -> DataDir:
    data = DataDir({})
    for index, (speaker, samples) in enumerate(synthesize("train", options.voices, options.clips, source.sample_rate)):
        name = f"{speaker}-{index:05d}"
        data.audio[name], data.speakers[name] = source.store(name, samples), speaker
    return data
