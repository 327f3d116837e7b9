"""Generated noise: coloured, slowly swelling, some with a mains hum."""

from pydantic import PositiveInt

from eend_flex.formats.datadir import DataDir
from eend_flex.recipe.source import Source
from eend_flex.settings import Settings
from eend_flex.simulation.acoustics import generate_noise
from eend_flex.simulation.draw import Draw


class Options(Settings):
    clips: PositiveInt


def prepare(source: Source, options: Options) -> DataDir:
    names = [f"noise-{index:05d}" for index in range(options.clips)]
    return DataDir({name: source.store(name, generate_noise(10, source.sample_rate, Draw(name))) for name in names})
