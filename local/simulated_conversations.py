"""A development or test set of simulated conversations, with voices, noise and rooms of its own.

The voices are synthetic. Given a folder of ``<speaker>/**/audio``, they are half of its speakers instead: one
half for dev and the other for test.
"""

import shutil
from collections.abc import Iterator
from typing import Literal

import numpy as np

from eend_flex.formats.audio.reader import find_audio, read_audio
from eend_flex.formats.audio.sources import AudioSource
from eend_flex.formats.bank import write_bank
from eend_flex.formats.datadir import DataDir
from eend_flex.formats.text import id_from_name
from eend_flex.recipe.source import Source
from eend_flex.settings import Settings
from eend_flex.simulation.acoustics import generate_noise, simulate_room
from eend_flex.simulation.config import SetConfig
from eend_flex.simulation.draw import Draw
from eend_flex.simulation.plan import Plan, render_audio, rendered_data
from eend_flex.simulation.synthetic_voices import synthesize
from eend_flex.simulation.vad import VadConfig, cut, speech_segments

_VAD = VadConfig(padding=0.03, min_length=0.4)


class Options(Settings):
    part: Literal["dev", "test"]
    subfolder: str = ""
    voices: int = 10  # these two are for synthetic voices
    clips: int = 30
    rooms: int = 8
    conversations: SetConfig


def _clips(source: Source, options: Options) -> Iterator[tuple[str, np.ndarray]]:
    if not source.roots:
        yield from synthesize(options.part, options.voices, options.clips, source.sample_rate)
        return
    speakers = sorted(path for path in (source.roots[0] / options.subfolder).iterdir() if path.is_dir())
    for folder in speakers[options.part == "test" :: 2]:
        for path in find_audio(folder):
            yield id_from_name(folder.name), read_audio(AudioSource(path), source.sample_rate)


def prepare(source: Source, options: Options) -> DataDir:
    rate, scratch, names = source.sample_rate, source.output / "banks", [f"{n:04d}" for n in range(options.rooms)]
    speech = (
        (speaker, cut(samples, rate, span))
        for speaker, samples in _clips(source, options)
        for span in speech_segments(samples, rate, _VAD)
    )
    noises = ((name, generate_noise(10, rate, Draw(options.part, "noise", name))) for name in names)
    rooms = ((name, seat) for name in names for seat in simulate_room(rate, Draw(options.part, "room", name)))
    banks = [write_bank(scratch / str(number), clips, rate) for number, clips in enumerate((speech, noises, rooms))]
    plan = Plan(options.part, options.conversations, list(banks[0].groups), banks[0], banks[1], banks[2])
    render_audio(plan, range(len(plan)), source.output)
    data = rendered_data(plan, source.output)
    shutil.rmtree(scratch)
    return data
