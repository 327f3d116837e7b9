"""The row that shows how the time and the memory of two passes grow with a file's length."""

from functools import partial
from pathlib import Path

import soundfile

from eend_flex.bench import inputs
from eend_flex.bench.timing import Figures, peak_megabytes, processor_seconds_of
from eend_flex.streaming.diarizer import Diarizer


def refine(folder: Path, quick: bool, given: tuple[Path | None, Path | None]) -> Figures:
    """A file of 30 minutes, and then one of 5 hours. Both repeat one minute of generated talk."""
    diarizer, minute, path = (
        Diarizer.load(given[0], encoder=given[1]),
        inputs.conversation(folder, 60),
        folder / "a.wav",
    )
    figures: Figures = {}
    for name, minutes in zip(("short", "long"), (1, 2) if quick else (30, 300), strict=True):
        with soundfile.SoundFile(path, "w", inputs.RATE, 1) as file:
            for _ in range(minutes):
                file.write(minute)
        factor = processor_seconds_of(partial(diarizer.diarize, path)) / (60 * minutes)
        figures[name] = {"minutes": minutes, "real_time_factor": factor, "peak_memory_mb": peak_megabytes()}
    return figures
