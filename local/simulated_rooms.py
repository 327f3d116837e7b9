"""Responses of random shoebox rooms, from pyroomacoustics: four seats in each room."""

from pydantic import PositiveInt

from eend_flex.formats.datadir import DataDir
from eend_flex.recipe.source import Source
from eend_flex.settings import Settings
from eend_flex.simulation.acoustics import simulate_room
from eend_flex.simulation.draw import Draw


class Options(Settings):
    rooms: PositiveInt
    prefix: str = "room"  # beside other rooms, these must sort first: a mixture takes four in a row for one room


def prepare(source: Source, options: Options) -> DataDir:
    data = DataDir({})
    for room in range(options.rooms):
        for seat, response in enumerate(simulate_room(source.sample_rate, Draw("room", room))):
            name = f"{options.prefix}{room:05d}-{seat}"
            data.audio[name] = source.store(name, response)
    return data
