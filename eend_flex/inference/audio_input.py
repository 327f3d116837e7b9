"""A finished recording in any of the forms that the Python API takes."""

import contextlib
import io
import os
from collections.abc import Iterator, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, BinaryIO

from numpy.typing import ArrayLike

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.audio.reader import open_audio
from eend_flex.formats.audio.sound import Sound
from eend_flex.formats.audio.sources import AudioSource
from eend_flex.inference.array_input import SampleReader, as_array

AnyAudio = str | os.PathLike[str] | BinaryIO | ArrayLike | Mapping[str, Any]


def _unpacked(entry: Mapping[str, Any], rate: int | None, channel: int | None) -> tuple[Any, int | None, int | None]:
    """The audio, rate and channel of a mapping in pyannote's form, whose channels count from 0."""
    if channel is None and entry.get("channel") is not None:
        channel = int(entry["channel"]) + 1 if isinstance(entry["channel"], Integral) else entry["channel"]
    if "waveform" not in entry and isinstance(entry.get("audio"), str | os.PathLike | io.IOBase):
        return entry["audio"], rate, channel
    if "waveform" not in entry or entry.get("sample_rate", rate) is None:
        raise InputError(f"a mapping needs the keys 'waveform' and 'sample_rate', but this has {list(entry)!r:.100}")
    if rate is not None and entry.get("sample_rate", rate) != rate:
        raise InputError(f"sample_rate is {rate}, but the mapping says {entry['sample_rate']}; give only one")
    return entry["waveform"], entry.get("sample_rate", rate), channel


def _file_source(audio: Any, channel: int | None, track: int | None) -> AudioSource:
    if isinstance(audio, str | os.PathLike):
        if "\0" in (path := os.fsdecode(audio)):
            raise InputError("a path cannot hold a null character; for a file's content, pass io.BytesIO(data)")
        return AudioSource(Path(path), channel=channel, track=track)
    name = getattr(audio, "name", None)
    label = name if isinstance(name, str) else "the open file"
    try:
        binary = isinstance(audio.read(0), bytes)
    except (OSError, ValueError, TypeError):
        binary = False
    if not binary:
        raise InputError(f"{label}: is not open for reading bytes; pass its path, or open(path, 'rb')")
    return AudioSource(file=audio, channel=channel, track=track, label=label)


def _sound_of_samples(samples: Any, rate: int | None, channel: int | None, track: int | None) -> Sound:
    if track is not None:
        raise InputError("samples have no tracks; leave track out, or use channel")
    if rate is None:
        as_array(samples)  # what is no samples at all has a better message
        raise InputError("samples do not say their rate; give it, as in diarize(samples, sample_rate=16000)")
    limits.check_sample_rate(rate, "samples")
    return Sound.of_samples(SampleReader(int(rate), "samples", whole=True, channel=channel).read(samples), int(rate))


@contextlib.contextmanager
def opened_sound(audio: Any, sample_rate: int | None, channel: int | None, track: int | None) -> Iterator[Sound]:
    if isinstance(audio, Mapping):
        audio, sample_rate, channel = _unpacked(audio, sample_rate, channel)
    for name, number in (("channel", channel), ("track", track)):
        if not isinstance(number, Integral | None):
            raise InputError(f"{name} must be a whole number, counted from 1, not {number!r:.40}")
    if not (isinstance(audio, str | os.PathLike) or hasattr(audio, "read")):
        yield _sound_of_samples(audio, sample_rate, channel, track)
        return
    source = _file_source(audio, channel, track)
    if sample_rate is not None:
        raise InputError(f"{source}: a file has its own sample rate; leave sample_rate out")
    with open_audio(source) as opened:
        yield Sound.of(opened, source)
