"""Audio in, as blocks of float samples; 16-bit WAV out."""

import contextlib
import dataclasses
import io
import itertools
import logging
import os
import re
import shutil
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
import soundfile

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.audio import headers, pyav, sphere
from eend_flex.formats.audio.dc_offset import without_offset
from eend_flex.formats.audio.mixing import BLOCK, Mixer, between, in_blocks, mixed, side_by_side
from eend_flex.formats.audio.resample import resampled_blocks
from eend_flex.formats.audio.sources import AudioSource, as_regular_file, scratch_file
from eend_flex.formats.files import find_files, replacing

log = logging.getLogger(__name__)

SUFFIXES = {
    *(".wav", ".wave", ".bwf", ".rf64", ".w64", ".flac", ".sph", ".aif", ".aiff", ".aifc", ".au", ".snd", ".caf"),
    *(".ogg", ".oga", ".opus", ".spx", ".mp3", ".mp2", ".mpga", ".m4a", ".m4b", ".m4r", ".aac", ".ac3", ".eac3"),
    *(".wma", ".amr", ".awb", ".3ga", ".mka", ".weba", ".wv", ".ape", ".tta", ".mpc", ".dts", ".dss", ".voc", ".ra"),
    *(".mp4", ".m4v", ".mov", ".3gp", ".3g2", ".mkv", ".webm", ".avi", ".wmv", ".asf", ".flv", ".ogv", ".mxf"),
    *(".ts", ".mts", ".m2ts", ".mpg", ".mpeg", ".vob", ".rm"),
    *pyav.HEADERLESS,
}
_FOR_LIBSNDFILE = re.compile(rb"(?s)RIFF|fLaC|FORM\0{4}|riff.{12}\xff{8}")  # FFmpeg refuses piped AIFF and Wave64
_SHORTFALL = 0.5  # seconds by which a whole file may fall short of the length that it states


class Audio:
    """An open recording. ``expected_seconds`` costs nothing, and may be a guess; ``duration`` is exact.

    Its ``channels`` are the file's, or the one that was picked. Several tracks or files give one channel each.
    """

    def __init__(self, source: AudioSource, rate: int, channels: int, expected_seconds: float) -> None:
        limits.check_sample_rate(rate, source)
        self._source = source
        self.rate, self.channels, self.expected_seconds = rate, channels, expected_seconds

    @cached_property
    def duration(self) -> float:
        return self.expected_seconds

    @property
    def block_count(self) -> int:
        return -(-round(self.expected_seconds * self.rate) // BLOCK)

    def seek(self, sample: int) -> int:
        """Before reading, skip up to this many samples if that is cheap and exact. Returns how many."""
        return 0

    def _decoded(self) -> Iterator[np.ndarray]:
        raise NotImplementedError

    def blocks(self) -> Iterator[np.ndarray]:
        """The downmix."""
        return mixed(self.channel_blocks(), self.channels)

    def channel_blocks(self) -> Iterator[np.ndarray]:
        """(samples, channels), from the start at every call."""
        count = 0
        for block in self._decoded():
            check_finite(block, self._source, count / self.rate, self.rate)
            count += len(block)
            yield block
        if not count:
            raise InputError(f"{self._source}: holds no samples")

    def read(self, rate: int) -> np.ndarray:
        """The whole recording at ``rate``."""
        return np.concatenate(list(resampled_blocks(self.blocks(), self.rate, rate)))

    def _truncated(self, seconds: float, promised: float) -> InputError:
        return InputError(f"{self._source}: truncated: it ends at {seconds:.1f} s of {promised:.1f}")


class _PlainAudio(Audio):
    def __init__(self, file: soundfile.SoundFile, source: AudioSource) -> None:
        self._file, self._mixer = file, Mixer(source.channel, source, file.channels)
        super().__init__(source, file.samplerate, self._mixer.width, file.frames / file.samplerate)
        pyav.check_track(source.track, 1, source)
        self._mixer.check(file.channels)
        self.can_seek, self._skipped = file.seekable(), 0

    def seek(self, sample: int) -> int:
        try:
            self._skipped = self._file.seek(min(sample, self._file.frames)) if self.can_seek else 0
        except soundfile.LibsndfileError as error:
            raise InputError(f"{self._source}: truncated or damaged ({error.error_string})") from None
        return self._skipped

    def _decoded(self) -> Iterator[np.ndarray]:
        count = self._skipped
        try:
            if self._file.seekable() and self._file.tell() != count:
                self._file.seek(count)
            while len(block := self._file.read(BLOCK, dtype="float32", always_2d=True)):
                count += len(block)
                yield self._mixer.push(block)
        except soundfile.LibsndfileError as error:
            raise InputError(
                f"{self._source}: truncated or damaged after {count / self.rate:.1f} s ({error.error_string})"
            ) from None
        if count < self._file.frames:
            raise self._truncated(count / self.rate, self.duration)


class _MediaAudio(Audio):
    """Each track has a demuxer of its own, so that memory does not depend on how the tracks are interleaved."""

    def __init__(self, path: Path, source: AudioSource, options: dict[str, str]) -> None:
        self._path, self._source, self._options = path, source, options
        with self._open() as found, path.open("rb") as raw:
            self._tracks, self._track_count = found.tracks(source.track), found.track_count
            rate, channels = max(map(found.rate, self._tracks)), found.width(self._tracks, source.channel)
            super().__init__(source, rate, channels, found.expected_seconds)
            self._promised = None if options else pyav.promised_seconds(raw)
        self._has_warned = False

    @contextlib.contextmanager
    def _open(self) -> Iterator[pyav.Media]:
        with self._path.open("rb") as raw, pyav.open_media(raw, self._source, **self._options) as found:
            yield found

    @cached_property
    def duration(self) -> float:
        if not (count := sum(map(len, self._side_by_side(quiet=True)))):
            raise InputError(f"{self._source}: holds no samples")
        return count / self.rate

    def _track(self, track: int, quiet: bool) -> Iterator[np.ndarray]:
        with self._open() as found:
            mixer = Mixer(None, self._source, self.channels // len(self._tracks))
            yield from map(mixer.push, found.samples([track], self._source.channel, self.rate, quiet))
            if self._promised and found.reached < self._promised - _SHORTFALL:
                raise self._truncated(found.reached, self._promised)

    def _side_by_side(self, quiet: bool) -> Iterator[np.ndarray]:
        tracks = [self._track(track, quiet) for track in self._tracks]
        return side_by_side(tracks) if tracks[1:] else in_blocks(tracks[0])

    def _decoded(self) -> Iterator[np.ndarray]:
        quiet, self._has_warned = self._has_warned, True
        if self._source.track is None and not quiet and (unread := self._track_count - len(self._tracks)):
            log.warning("%s: %d of its %d audio tracks cannot be decoded", self._source, unread, self._track_count)
        return self._side_by_side(quiet)

    def blocks(self) -> Iterator[np.ndarray]:
        if self._tracks[1:]:
            log.warning("%s: its %d audio tracks are mixed", self._source, len(self._tracks))
        return super().blocks()


class _Chain(Audio):
    """Ogg streams that follow each other in one file. Each has a rate, channels and a clock of its own."""

    def __init__(self, path: Path, source: AudioSource, starts: list[int]) -> None:
        self._path, self._source, self._edges = path, source, [*starts, path.stat().st_size]
        sizes = [(link.rate, link.channels, link.duration) for link in self._links()]
        rates, channels, durations = zip(*sizes, strict=True)
        super().__init__(source, max(rates), max(channels), sum(durations))

    def _links(self) -> Iterator[Audio]:
        for start, end in itertools.pairwise(self._edges):
            with self._path.open("rb") as raw:
                raw.seek(start)
                link = io.BytesIO(raw.read(end - start))
            source = dataclasses.replace(self._source, file=link, path=None, offset=None, span=None)
            with open_audio(dataclasses.replace(source, label=str(self._source))) as audio:
                yield audio

    def _decoded(self) -> Iterator[np.ndarray]:
        for link in self._links():
            blocks = map(Mixer(None, self._source, self.channels).push, link.channel_blocks())
            yield from resampled_blocks(blocks, link.rate, self.rate, self.channels)


class _Together(Audio):
    """A recording whose channels are sources of their own."""

    def __init__(self, parts: list[Audio], source: AudioSource) -> None:
        rate, seconds = max(part.rate for part in parts), max(part.expected_seconds for part in parts)
        super().__init__(source, rate, len(parts), seconds)
        self._parts = parts

    @cached_property
    def duration(self) -> float:
        return max(part.duration for part in self._parts)

    def seek(self, sample: int) -> int:
        if not all(isinstance(part, _PlainAudio) and part.rate == self.rate and part.can_seek for part in self._parts):
            return 0
        return max(part.seek(sample) for part in self._parts)

    def _decoded(self) -> Iterator[np.ndarray]:
        mono = [(map(Mixer(None, part._source).push, part._decoded()), part.rate) for part in self._parts]
        return side_by_side([resampled_blocks(blocks, rate, self.rate, 1) for blocks, rate in mono])


class _Excerpt(Audio):
    def __init__(self, whole: Audio, source: AudioSource, start: float, end: float) -> None:
        self._whole, self._first, self._count = whole, round(start * whole.rate), round((end - start) * whole.rate)
        super().__init__(source, whole.rate, whole.channels, self._count / whole.rate)

    def _decoded(self) -> Iterator[np.ndarray]:
        first, count = self._first - self._whole.seek(self._first), 0
        for block in between(self._whole._decoded(), first, first + self._count):
            count += len(block)
            yield block
        if count < self._count - _SHORTFALL * self.rate:
            raise InputError(
                f"{self._source}: the audio holds only {count / self.rate:.1f} of its {self.duration:.1f} s"
            )


def check_finite(samples: np.ndarray, name: object, start: float, rate: int) -> None:
    if not np.isfinite(samples).all():
        good = np.isfinite(samples).reshape(len(samples), -1).all(axis=1)
        raise InputError(f"{name}: NaN or infinite samples at {start + int(good.argmin()) / rate:.2f} s")


@contextlib.contextmanager
def open_audio(source: AudioSource) -> Iterator[Audio]:
    """Open any supported file: plain WAV and FLAC with libsndfile, and the rest with PyAV."""
    with contextlib.ExitStack() as stack:
        try:
            if source.parts:
                audio: Audio = _Together([stack.enter_context(open_audio(part)) for part in _chosen(source)], source)
            else:
                audio = _open(stack.enter_context(as_regular_file(source)), source, stack)
        except OSError as error:
            raise InputError(f"{source}: {error.strerror or error}") from None
        yield _Excerpt(audio, source, *source.span) if source.span else audio


def _chosen(source: AudioSource) -> list[AudioSource]:
    Mixer(source.channel, source).check(len(source.parts))
    parts = source.parts[source.channel - 1 : source.channel] if source.channel else source.parts
    return [dataclasses.replace(part, track=source.track) for part in parts]


def _open(path: Path, source: AudioSource, stack: contextlib.ExitStack) -> Audio:
    raw = stack.enter_context(path.open("rb", buffering=0))
    if not path.stat().st_size:
        raise InputError(f"{source}: is empty")
    head = raw.read(headers.HEAD_BYTES)
    if headers.skip_stray_tag(raw, head):
        with (bare := stack.enter_context(scratch_file())).open("wb") as output:
            shutil.copyfileobj(raw, output)
        return _open(bare, source, stack)
    if path.suffix.lower() in pyav.HEADERLESS and not head.startswith((b"RIFF", b"fLaC", b"OggS", b"ID3")):
        return _MediaAudio(path, source, {"headerless": path.suffix.lower()})
    runs_on = headers.wav_runs_on(raw, head, source)
    if (runs_on or not head.startswith(b"RIFF")) and len(starts := headers.part_starts(raw, head)) > 1:
        if not head.startswith(b"OggS"):
            raise headers.refusal(source)
        return _Chain(path, source, starts)
    if headers.is_cut(raw, head):
        raise InputError(f"{source}: truncated: its end is missing")
    if head.startswith(sphere.MAGIC):
        return _open_sphere(path, source, stack)
    if _FOR_LIBSNDFILE.match(head) and not runs_on and not headers.holds_mpeg(head):
        raw.seek(0)
        with contextlib.suppress(soundfile.LibsndfileError):  # by descriptor, so that the name decides nothing
            file = stack.enter_context(soundfile.SoundFile(os.dup(raw.fileno())))
            if 0 < file.frames < 2**62:  # or else it was written to a pipe
                return _PlainAudio(file, source)
    return _MediaAudio(path, source, {"ignore_length": "1"} if runs_on else {})


def _open_sphere(path: Path, source: AudioSource, stack: contextlib.ExitStack) -> Audio:
    with (copy := stack.enter_context(scratch_file())).open("wb") as output:
        channels = sphere.write_as_wav(path, output, source)
    if (channels, source.channel) == (1, 2):  # NIST's lists name a side B of such files, and sph2pipe allows it
        log.warning("%s: has one channel, which is read as side B", source)
        source = dataclasses.replace(source, channel=None)
    return _open(copy, source, stack)


def read_audio(source: AudioSource, rate: int) -> np.ndarray:
    with open_audio(source) as audio:
        return audio.read(rate)


def read_as_heard(source: AudioSource, rate: int) -> np.ndarray:
    """The samples that diarization hears, from which a constant offset is gone."""
    with open_audio(source) as audio:
        return np.concatenate(list(resampled_blocks(without_offset(audio.blocks(), audio.rate), audio.rate, rate)))


def to_int16(samples: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(samples * 32768.0), -32768, 32767).astype("<i2")


def write_wav(path: Path, samples: np.ndarray, rate: int) -> None:
    with replacing(path) as scratch:
        soundfile.write(scratch, to_int16(samples), rate, format="WAV")


def find_audio(folder: Path, note_others: bool = False) -> list[Path]:
    """Every audio file below ``folder``, sorted. ``note_others`` counts the rest in a message, but for references."""
    files = find_files(folder)
    others = Counter(path.suffix.lower() for path in files if path.suffix.lower() not in {*SUFFIXES, ".rttm", ".uem"})
    if note_others and others:
        kinds = ", ".join(f"{count} {suffix or 'with no suffix'}" for suffix, count in others.most_common(8))
        log.warning("%s: left out %d of %d files, not named as audio: %s", folder, others.total(), len(files), kinds)
    return [path for path in files if path.suffix.lower() in SUFFIXES]
