"""Writing a plan's mixtures as a Kaldi data directory."""

from collections.abc import Iterable
from pathlib import Path

from eend_flex.formats.audio import AudioSource, write_wav
from eend_flex.formats.datadir import DataDir
from eend_flex.simulation.plan import Plan


def _audio_path(plan: Plan, index: int, folder: Path) -> Path:
    return folder / "audio" / f"{plan.recording(index)}.wav"


def render_audio(plan: Plan, indices: Iterable[int], folder: Path) -> None:
    for index in indices:
        write_wav(_audio_path(plan, index, folder), plan.mix(index)[0], plan.speech.rate)


def rendered_data(plan: Plan, folder: Path) -> DataDir:
    """The tables that describe the audio in ``folder``."""
    layouts = {plan.recording(index): plan.layout(index) for index in range(len(plan))}
    durations = {name: layout.length / layout.rate for name, layout in layouts.items()}
    return DataDir(
        {plan.recording(index): AudioSource(_audio_path(plan, index, folder)) for index in range(len(plan))},
        turns={name: layout.turns() for name, layout in layouts.items()},
        uem={name: [(0, seconds)] for name, seconds in durations.items()},
        durations=durations,
    )
