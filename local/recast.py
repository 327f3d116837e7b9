"""A simulated tuning set: the voices of annotated recordings follow the turn-taking of other references.

Its two paths are the recordings, as `annotated` takes them, and the RTTM. Each new conversation has the people of one
recording over that recording's own background, so they still share a room or a line.
"""

import math
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pydantic import Field

from eend_flex.errors import InputError
from eend_flex.formats.audio.reader import read_audio
from eend_flex.formats.bank import Bank, write_bank
from eend_flex.formats.datadir import DataDir, read_annotated
from eend_flex.formats.text import file_name
from eend_flex.formats.turn_inputs import read_turns
from eend_flex.formats.turns import Span, Turn, by_speaker, cropped, union
from eend_flex.recipe.source import Source
from eend_flex.settings import Settings
from eend_flex.simulation.acoustics import power
from eend_flex.simulation.config import SetConfig, TurnTaking
from eend_flex.simulation.plan import Plan, render_audio, rendered_data
from eend_flex.simulation.timelines import Timelines
from eend_flex.simulation.vad import VadConfig, cut, speech_segments

_VAD = VadConfig(padding=0.03, min_length=0.25)
_MARGIN = 0.25  # seconds around a turn, in which its reference may be wrong


class Options(Settings):
    count: int = Field(1, ge=1)  # conversations from each recording
    conversation: TurnTaking = TurnTaking()  # its `duration` and `pause`
    min_speech: float = Field(3, gt=0)  # seconds for which a person must speak alone


def _clear_of(turns: list[Turn], regions: list[Span]) -> list[Span]:
    """The parts of ``regions`` that are not near a turn."""
    edges = [-math.inf, *np.ravel(union((start - _MARGIN, end + _MARGIN) for _, start, end in turns)), math.inf]
    gaps = [Turn("", start, end) for start, end in zip(edges[::2], edges[1::2], strict=True)]
    return [(start, end) for _, start, end in cropped(gaps, regions)]


def _phrases(samples: np.ndarray, rate: int, turns: list[Turn], least: float) -> Iterator[tuple[str, np.ndarray]]:
    for speaker, spans in by_speaker(turns).items():
        alone = [cut(samples, rate, span) for span in _clear_of([t for t in turns if t.speaker != speaker], spans)]
        clips = [cut(part, rate, span) for part in alone for span in speech_segments(part, rate, _VAD)]
        if sum(map(len, clips)) >= least * rate:
            yield from ((speaker, clip) for clip in clips)


def _banks(data: DataDir, name: str, rate: int, least: float, folder: Path) -> tuple[Bank, Bank | None]:
    """A recording's phrases by speaker, and its pauses as one clip."""
    samples, turns = read_audio(data.audio[name], rate), (data.turns or {}).get(name, [])
    regions = data.uem.get(name, []) if data.uem else [(0.0, len(samples) / rate)]
    speech = write_bank(folder / "speech", _phrases(samples, rate, cropped(turns, regions), least), rate)
    pauses = np.concatenate([samples[:0], *(cut(samples, rate, span) for span in _clear_of(turns, regions))])
    return speech, write_bank(folder / "noise", [(name, pauses)], rate) if pauses.any() else None


def _plan(name: str, speech: Bank, noise: Bank | None, timelines: Timelines, options: Options) -> Plan:
    """With the recording's own ratio of speech to noise."""
    level = power(np.concatenate([speech.read(clip) for clip in range(len(speech))]))
    config = SetConfig(
        style="reference",
        references=("timelines",),
        count=options.count,
        speakers=tuple(range(min(2, len(speech.groups)), len(speech.groups) + 1)),
        conversation=options.conversation,
        reverb_probability=0,
        noise_probability=float(bool(noise)),
        snr_db=(10 * math.log10(level / noise.power(0)) if noise else 0,),
    )
    return Plan(name, config, list(speech.groups), speech, noise, None, timelines=timelines)


def prepare(source: Source, options: Options) -> DataDir:
    if len(source.roots) != 2:
        raise InputError("give two paths: the annotated recordings, and the RTTM that their voices will follow")
    given, made = read_annotated(source.roots[0]), []
    timelines = Timelines(read_turns(source.roots[1:]), options.conversation.duration)
    for name in given.audio:
        speech, noise = _banks(given, name, source.sample_rate, options.min_speech, scratch := source.output / "banks")
        if speech.groups:
            plan = _plan(file_name(name), speech, noise, timelines, options)
            render_audio(plan, range(len(plan)), source.output)
            made.append(rendered_data(plan, source.output))
        else:
            source.skip(f"nobody speaks alone for {options.min_speech:g} s", name)
        shutil.rmtree(scratch)
    return DataDir(
        {name: audio for data in made for name, audio in data.audio.items()},
        turns={name: turns for data in made for name, turns in (data.turns or {}).items()},
        uem={name: spans for data in made for name, spans in (data.uem or {}).items()},
    )
