"""Audio in, as blocks of mono float samples; 16-bit WAV out."""

import contextlib
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import desphere
import numpy as np
import soundfile

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats import containers
from eend_flex.formats.atomic import replacing
from eend_flex.formats.folders import find_files
from eend_flex.formats.resample import resampled_blocks

SUFFIXES = {
    *(".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".sph", ".aif", ".aiff", ".au", ".caf", ".w64"),
    *(".m4a", ".aac", ".wma", ".amr", ".mp4", ".mkv", ".mov", ".webm", ".avi"),
}
# Playlist formats are left out: they make ffmpeg open other files.
_FFMPEG_FORMATS = "mov,matroska,avi,asf,aac,ac3,amr,flv,mpeg,mpegts,ogg,wav,mp3,flac,caf,wv"
_BLOCK = 2**16


@dataclass(frozen=True)
class AudioSource:
    """A file, or the shell command of a piped ``wav.scp`` entry. ``channel`` counts from 1; none mixes down."""

    path: Path | None = None
    command: str | None = None
    channel: int | None = None
    label: str | None = None
    file: BinaryIO | None = None
    track: int | None = None

    def __str__(self) -> str:
        return self.label or str(self.path)

    def fingerprint(self) -> list[Any]:
        """What changes when the audio does. Of a pipe, only the command can be seen."""
        if self.path is None or not self.path.exists():
            return [self.command, self.channel]
        status = self.path.stat()
        return [status.st_size, status.st_mtime_ns, self.channel]


class Audio:
    """An open recording."""

    def __init__(self, file: soundfile.SoundFile, source: AudioSource) -> None:
        limits.check_sample_rate(file.samplerate, source)
        if file.channels > limits.MAX_CHANNELS:
            raise InputError(f"{source}: has {file.channels} channels; the limit is {limits.MAX_CHANNELS}")
        if source.channel is not None and not 1 <= source.channel <= file.channels:
            raise InputError(f"{source}: has no channel {source.channel}; its channels are 1 to {file.channels}")
        if file.frames == 0:
            raise InputError(f"{source}: holds no samples")
        self._file, self._source = file, source
        self.rate: int = file.samplerate
        self.channels: int = file.channels
        self.duration: float = file.frames / file.samplerate
        self.block_count: int = -(-file.frames // _BLOCK)

    def blocks(self) -> Iterator[np.ndarray]:
        count, channel = 0, self._source.channel
        while True:
            try:
                block = self._file.read(_BLOCK, dtype="float32", always_2d=True)
            except soundfile.LibsndfileError as error:
                raise InputError(
                    f"{self._source}: truncated or damaged after {count / self.rate:.1f} s ({error.error_string})"
                ) from None
            if not len(block):
                break
            mono = block[:, channel - 1] if channel else block.mean(axis=1)
            check_finite(mono, self._source, count / self.rate, self.rate)
            count += len(mono)
            yield mono
        if count == 0 or (count < self._file.frames and self._file.format != "MP3"):  # whose length is an estimate
            raise InputError(f"{self._source}: truncated: it ends at {count / self.rate:.1f} s of {self.duration:.1f}")

    def read(self, rate: int) -> np.ndarray:
        """The whole recording at ``rate``."""
        return np.concatenate(list(resampled_blocks(self.blocks(), self.rate, rate)))


def check_finite(samples: np.ndarray, name: object, start: float, rate: int) -> None:
    if not np.isfinite(samples).all():
        good = np.isfinite(samples).reshape(len(samples), -1).all(axis=1)
        raise InputError(f"{name}: NaN or infinite samples at {start + int(good.argmin()) / rate:.2f} s")


@contextlib.contextmanager
def open_audio(source: AudioSource) -> Iterator[Audio]:
    """Open any supported file. Those that libsndfile cannot read are decoded to a scratch file first."""
    with contextlib.ExitStack() as stack:

        def scratch() -> Path:
            return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="eend-flex-"))) / "audio.wav"

        try:
            path = _as_regular_file(source, scratch() if source.path is None or source.path.is_fifo() else None)
            if path.stat().st_size == 0:
                raise InputError(f"{source}: is empty")
            with path.open("rb") as raw:
                if raw.read(7) == b"NIST_1A":
                    path = _decode_sphere(path, scratch(), source)
            try:
                file = _open_checked(path, source, stack)
            except soundfile.LibsndfileError:
                file = _open_checked(_decode_with_ffmpeg(path, scratch(), source), source, stack)
        except OSError as error:
            raise InputError(f"{source}: {error.strerror}") from None
        if file.format == "AIFF" and re.search(r"SSND : \d+ \(should be", file.extra_info):
            raise InputError(f"{source}: truncated: it holds less audio than its header promises")
        yield Audio(file, source)


def _as_regular_file(source: AudioSource, spool: Path | None) -> Path:
    if spool is None:
        assert source.path is not None
        return source.path
    with spool.open("wb") as output:
        if source.path is not None:
            with source.path.open("rb") as fifo:
                shutil.copyfileobj(fifo, output)
        elif source.file is not None:
            shutil.copyfileobj(source.file, output)
        else:
            _run(["bash", "-o", "pipefail", "-c", str(source.command)], output, f"{source}: its pipe failed")
    return spool


def _open_checked(path: Path, source: AudioSource, stack: contextlib.ExitStack) -> soundfile.SoundFile:
    raw, size = stack.enter_context(path.open("rb")), path.stat().st_size
    head = raw.read(12)
    containers.check_mp3_size(path, source)
    if head[:4] == b"OggS":
        containers.check_ogg_end(path, source)
    if head[:4] == b"RIFF" and head[8:] == b"WAVE" and (offset := containers.wav_length_offset(raw, size, source)):
        return stack.enter_context(soundfile.SoundFile(containers.PatchedWav(raw, size, offset)))
    raw.seek(0)
    os.lseek(raw.fileno(), 0, os.SEEK_SET)
    # By descriptor, so that the content decides the format and not the file's name.
    file = soundfile.SoundFile(os.dup(raw.fileno()))
    if file.frames >= 2**62:  # FLAC written to a pipe: libsndfile cannot read it to its end
        file.close()
        raise soundfile.LibsndfileError(0)
    return stack.enter_context(file)


def _decode_sphere(path: Path, target: Path, source: AudioSource) -> Path:
    try:
        header, data = desphere.read_sphere(path)
        with target.open("wb") as output:
            desphere.transcode(header, data, output)
    except (desphere.DesphereError, ValueError, IndexError, EOFError) as error:
        raise InputError(f"{source}: truncated or damaged SPHERE file ({error})") from None
    return target


def _decode_with_ffmpeg(path: Path, target: Path, source: AudioSource) -> Path:
    if not shutil.which("ffmpeg"):
        raise InputError(f"{source}: not WAV, FLAC, Ogg, Opus, MP3 or SPHERE audio; M4A and video need ffmpeg")
    command = ["ffmpeg", "-nostdin", "-v", "error", "-xerror", "-protocol_whitelist", "file"]
    command += ["-format_whitelist", _FFMPEG_FORMATS, "-i", f"file:{path.absolute()}", "-map", "0:a:0"]
    _run([*command, "-c:a", "pcm_f32le", "-rf64", "auto", f"file:{target}"], None, f"{source}: not audio, or damaged")
    return target


def _run(command: list[str], output: Any, failure: str) -> None:
    result = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.PIPE, check=False)
    if result.returncode:
        said = result.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise InputError(f"{failure} ({'; '.join([f'exit status {result.returncode}', *said])})")


def read_audio(source: AudioSource, rate: int) -> np.ndarray:
    with open_audio(source) as audio:
        return audio.read(rate)


def to_int16(samples: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(samples * 32768.0), -32768, 32767).astype("<i2")


def write_wav(path: Path, samples: np.ndarray, rate: int) -> None:
    with replacing(path) as scratch:
        soundfile.write(scratch, to_int16(samples), rate, format="WAV")


def find_audio(folder: Path) -> list[Path]:
    """Every audio file below ``folder``, sorted."""
    return [path for path in find_files(folder) if path.suffix.lower() in SUFFIXES]
