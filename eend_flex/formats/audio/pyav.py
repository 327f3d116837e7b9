"""Compressed audio and containers, through PyAV. That is slow to import, so it waits for a file that needs it."""

import contextlib
import logging
import os
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.audio.mixing import Abreast, Mixer
from eend_flex.formats.audio.resample import Resampler

JITTER = 0.06  # seconds by which timestamps may be off before they are followed
_RESTART = 1.0  # a longer step back is a clock that starts again, as where two files were joined


log = logging.getLogger(__name__)

# Formats that name other files or addresses, as playlists do, are left out.
_TIMED = ("mov", "matroska", "avi", "asf", "flv", "mpeg", "mpegts", "ogg", "mxf", "nut", "rm")
_UNTIMED = (  # bare frames, whose timestamps are the demuxer's guess
    *("mp3", "aac", "loas", "ac3", "eac3", "dts", "truehd", "amr", "flac", "wv", "ape", "tta", "mpc", "mpc8"),
    *("wav", "w64", "aiff", "au", "caf", "voc", "dss"),
)
_STATE_THEIR_LENGTH = ("mov", "matroska", "asf", "flv", "mp3", "flac", "wv", "ape", "tta", "aiff", "au", "wav")
# Asterisk's recordings, which only their suffix tells: the demuxer, and the rate.
HEADERLESS = {".gsm": ("gsm", 8000), ".g722": ("g722", 16000), ".ulaw": ("mulaw", 8000), ".alaw": ("alaw", 8000)}
HEADERLESS |= {".sln": ("s16le", 8000), ".sln16": ("s16le", 16000)}
_BROADCAST_GAP = 3600.0  # a broadcast's clock is set anew now and then
_TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LYRICS")  # which lie between the frames of joined files
_MOST_DAMAGED = 0.1  # of a track's packets
_INTERLEAVING = 10.0  # seconds; of tracks that are read together, one that is further behind is silent


class Timeline:
    """Gives (samples, channels) at one rate from time zero on: gaps become silence, and what overlaps is dropped."""

    def __init__(self, rate: int, channels: int, origin: float, name: object, longest_gap: float = np.inf) -> None:
        """``origin`` is the timestamp of time zero. A jump over ``longest_gap`` is a new clock and not a gap."""
        self._rate, self._origin, self._name, self._longest_gap = rate, origin, name, longest_gap
        self._channels, self._input_rate, self._resampler = channels, rate, Resampler(rate, rate, channels)
        self.seconds = 0.0

    def place(self, samples: np.ndarray, rate: int, timestamp: float | None) -> Iterator[np.ndarray]:
        """With no timestamp, the samples follow the last ones."""
        if rate != self._input_rate:
            limits.check_sample_rate(rate, self._name)
            yield self.finish()
            self._input_rate, self._resampler = rate, Resampler(rate, self._rate, self._channels)
        gap = 0.0 if timestamp is None else timestamp - self._origin - self.seconds
        if not -_RESTART < gap <= self._longest_gap:
            self._origin += gap
        elif gap > limits.MAX_GAP_SECONDS:
            raise InputError(f"{self._name}: damaged: its timestamps jump by {gap:.0f} s at {self.seconds:.1f} s")
        elif gap > JITTER:
            yield from self.silence(gap)
        elif gap < -JITTER:
            samples = samples[round(-gap * rate) :]
        yield self._add(samples)

    def silence(self, seconds: float) -> Iterator[np.ndarray]:
        for left in range(round(seconds * self._input_rate), 0, -self._input_rate):
            yield self._add(np.zeros((min(left, self._input_rate), self._channels), np.float32))

    def finish(self) -> np.ndarray:
        return self._resampler.finish()

    def _add(self, samples: np.ndarray) -> np.ndarray:
        self.seconds += len(samples) / self._input_rate
        return self._resampler.push(samples)


def promised_seconds(file: Any) -> float | None:
    """The length that a file states, if it does. One that the demuxer guesses changes with the size that it sees."""
    with open_media(file, "") as whole:
        if whole.format not in _STATE_THEIR_LENGTH:
            return whole.counted_seconds if whole.format in ("avi", "caf") else None

    def seek(offset: int, whence: int = os.SEEK_SET) -> int:
        return file.seek(offset + 16 * (whence == os.SEEK_END), whence)

    file.seek(0)
    if whole.format == "asf":  # whose demuxer doubts the header if it sees that the size is another
        with open_media(SimpleNamespace(read=file.read), "") as sizeless:
            return sizeless.expected_seconds
    with open_media(SimpleNamespace(read=file.read, seek=seek, tell=file.tell), "") as longer:
        return whole.expected_seconds if longer.expected_seconds == whole.expected_seconds else None


@contextlib.contextmanager
def open_media(file: Any, name: object, headerless: str = "", **options: str) -> Iterator["Media"]:
    """The content decides the format, unless it is one of `HEADERLESS`. Nothing but ``file`` is ever opened."""
    import av

    # Before 19, PyAV refuses a file whose tags are not UTF-8 unless it is told this; from 19, it refuses the option.
    any_tags: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
    nameless = SimpleNamespace(**{key: getattr(file, key) for key in ("read", "seek", "tell") if hasattr(file, key)})
    options |= {"format_whitelist": ",".join(_TIMED + _UNTIMED), "protocol_whitelist": "none"}
    demuxer, rate = HEADERLESS.get(headerless, (None, 0))
    options |= {"format_whitelist": demuxer, "sample_rate": str(rate)} if demuxer else {}
    try:
        container = av.open(nameless, "r", demuxer, container_options=options, **any_tags)
    except (av.FFmpegError, OSError):
        raise InputError(f"{name}: not audio or video in a known format, or truncated or damaged") from None
    with container:
        yield Media(container, name)


class Media:
    """An open container, whose audio can be read once."""

    def __init__(self, container: Any, name: object) -> None:
        import av

        self._container, self._name, self._fault = container, name, av.FFmpegError
        self.format: str = container.format.name.partition(",")[0]
        self.expected_seconds: float = max(0, container.duration or 0) / av.time_base
        self.reached = 0.0  # the latest timestamp so far, in any stream
        self._origin = (container.start_time or 0) / av.time_base
        if self.format in ("mov", "matroska") and self._origin < _BROADCAST_GAP:
            self._origin = 0.0  # these have a zero of their own, which all streams may start after

    @property
    def counted_seconds(self) -> float:
        """By the frame counts in the header, where a writer that cannot seek leaves 2**30."""
        streams = [stream for stream in self._container.streams if stream.time_base and stream.frames < 2**30]
        return max((float(stream.frames * stream.time_base) for stream in streams), default=0.0)

    def tracks(self, wanted: int | None) -> list[int]:
        """The tracks to read, counted from 1: the one that is wanted, or all that can be decoded."""
        count = len(self._container.streams.audio)
        if not count:
            raise InputError(f"{self._name}: has no audio track")
        check_track(wanted, count, self._name)
        asked = range(1, count + 1) if wanted is None else [wanted]
        if not (usable := [track for track in asked if self._codec(track) and self._codec(track).sample_rate]):
            raise InputError(f"{self._name}: holds no samples, or only in a coding that cannot be decoded")
        return usable

    @property
    def track_count(self) -> int:
        return len(self._container.streams.audio)

    def _codec(self, track: int) -> Any:
        return self._container.streams.audio[track - 1].codec_context

    def rate(self, track: int) -> int:
        """Opus always decodes at 48 kHz, but its header has the rate of what was recorded."""
        codec = self._codec(track)
        limits.check_sample_rate(codec.sample_rate, self._name)
        recorded = int.from_bytes((codec.extradata or b"")[12:16], "little") if "opus" in codec.name else 0
        return recorded if 8000 <= recorded < codec.sample_rate else codec.sample_rate

    def channels(self, track: int) -> int:
        return self._codec(track).channels

    def has_frames(self) -> bool:
        """Whether this is truly the format that it was taken for: a few bytes of anything can pass for a frame."""
        if self.format in ("mpeg", "mpegts"):
            return True
        good = 0
        for packet in self._packets():
            with contextlib.suppress(self._fault):
                good += packet.size * bool(packet.decode())
        return good > self._container.size / 2

    def _packets(self) -> Iterator[Any]:
        try:
            yield from self._container.demux()
        except IndexError:  # PyAV, at the end of a file in which a stream began after the header
            return
        except self._fault as error:
            if self.format == "wv" and self.reached >= self.expected_seconds - JITTER:  # its closing tag, in a pipe
                return
            raise InputError(
                f"{self._name}: truncated or damaged after {self.reached:.1f} s ({error.strerror})"
            ) from None

    def width(self, tracks: list[int], channel: int | None) -> int:
        """The channels that `samples` gives: those of a single track, or else one for each track."""
        return len(tracks) if tracks[1:] or channel is not None else max(1, self.channels(tracks[0]))

    def samples(self, tracks: list[int], channel: int | None, rate: int, quiet: bool = False) -> Iterator[np.ndarray]:
        """Blocks (samples, `width`) at ``rate``, on the container's clock."""
        width = self.width(tracks, channel) // len(tracks)
        longest_gap = _BROADCAST_GAP if self.format in ("mpeg", "mpegts") else np.inf
        readers = {}
        for stream in (self._container.streams.audio[track - 1] for track in tracks):
            timeline = Timeline(rate, width, self._origin, self._name, longest_gap)
            mixer, timed = Mixer(channel, self._name, width), self.format in _TIMED
            readers[stream.index] = _Track(timeline, mixer, timed, self._exact_end(stream), self._fault)
        abreast = Abreast(len(tracks), width)
        for packet in self._packets():
            if packet.pts is not None and packet.time_base:
                self.reached = max(self.reached, (packet.pts + (packet.duration or 0)) * float(packet.time_base))
            if reader := readers.get(packet.stream.index):
                for block in reader.decode(packet):
                    for place, other in enumerate(readers.values()):
                        late = reader.timeline.seconds - other.timeline.seconds - _INTERLEAVING
                        for part in [block] if other is reader else other.timeline.silence(late):
                            yield from abreast.push(place, part)
        for place, reader in enumerate(readers.values()):
            yield from abreast.push(place, reader.timeline.finish())
        yield from abreast.finish()
        for reader in readers.values():
            reader.report_damage(self._name, quiet)

    def _exact_end(self, stream: Any) -> float:
        """MP4 says where the encoder's padding begins."""
        if self.format != "mov" or not stream.duration:
            return np.inf
        return float(((stream.start_time or 0) + stream.duration) * stream.time_base)


class _Track:
    """Decodes one track's packets, and counts those that are damaged."""

    def __init__(self, timeline: Timeline, mixer: Mixer, timed: bool, end: float, fault: type[Exception]) -> None:
        self.timeline, self._mixer, self._timed, self._end, self._fault = timeline, mixer, timed, end, fault
        self._packets, self._damaged, self._first_damage = 0, 0, 0.0

    def decode(self, packet: Any) -> Iterator[np.ndarray]:
        self._packets += 1
        try:
            frames = packet.decode()
        except self._fault:
            if not bytes(packet).startswith(_TAGS):
                self._first_damage = self._first_damage if self._damaged else self.timeline.seconds
                self._damaged += 1
                lost = 0 if self._timed else (packet.duration or 0) * packet.stream.time_base
                yield from self.timeline.silence(float(lost))
            return
        for frame in frames:
            values, time = _values(frame), frame.time if self._timed else None
            if time is not None and time < self._end:
                values = values[: round(min(self._end - time, len(values)) * frame.sample_rate)]
            yield from self.timeline.place(self._mixer.push(values), frame.sample_rate, time)

    def report_damage(self, name: object, quiet: bool) -> None:
        share = f"{self._damaged} of {self._packets} packets"
        damage = f"{share} cannot be decoded, the first at {self._first_damage:.1f} s"
        if self._damaged > max(1, _MOST_DAMAGED * self._packets):
            raise InputError(f"{name}: damaged: {damage}")
        if self._damaged and not quiet:
            log.warning("%s: %s; they are taken for silence", name, damage)


def check_track(wanted: int | None, count: int, name: object) -> None:
    if wanted is not None and not 1 <= wanted <= count:
        raise InputError(f"{name}: has no audio track {wanted}; its tracks are 1 to {count}")


def _values(frame: Any) -> np.ndarray:
    """Float samples shaped (samples, channels)."""
    if frame.format.name.startswith("s64"):  # which PyAV does not convert
        count = frame.samples * frame.layout.nb_channels // len(frame.planes)
        array = np.stack([np.frombuffer(plane, np.int64, count) for plane in frame.planes])
    else:
        array = frame.to_ndarray()
    array = array.T if frame.format.is_planar else array.reshape(frame.samples, -1)
    if array.dtype.kind == "f":
        return array.astype(np.float32, copy=False)
    full_scale = 2.0 ** (8 * array.itemsize - 1)
    return (array / full_scale - (array.dtype.kind == "u")).astype(np.float32)
