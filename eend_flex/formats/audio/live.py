"""Audio that arrives as a stream of bytes, raw PCM or a container: telling what it is, and decoding it as it comes."""

import contextlib
import io
import logging
import re
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import soundfile

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.audio import headers, pyav

ENCODINGS = ("s16le", "f32le", "mulaw")
_TYPES = dict(zip(ENCODINGS, map(np.dtype, ("<i2", "<f4", "u1")), strict=True))


log = logging.getLogger(__name__)

Read = Callable[[int], bytes]  # waits for at least one byte, and gives at most so many; none at the end

_MAGIC = re.compile(
    rb"(?s)RIFF|RIFX|RF64|riff\x2e\x91|fLaC|OggS|\.snd|FORM....AIF|caff|\x1a\x45\xdf\xa3|ID3[\x02-\x04]\x00"
    rb"|....ftyp|#!AMR|nut/multi|FLV\x01|\x30\x26\xb2\x75|wvpk|TTA1|\x00\x00\x01\xba|NIST_1A"
)
# The starts of MP3, AAC, AC-3, MPEG-TS and M2TS frames. Samples can look the same.
_FRAME = re.compile(
    rb"(?s)\xff[\xe2-\xe5\xf0-\xf5\xf8-\xfd][\0-\xef]|\x0b\x77|(\x47.{187}){2}\x47|(.{4}\x47.{187}){2}.{4}\x47"
)
_INNER_PART = re.compile(rb"OggS\x00|\x1f\x43\xb6\x75")  # an Ogg page or a WebM cluster
_FIRST_LOOK, _SECOND_LOOK = 512, 8192  # bytes
OPENING_BYTES = 32768
_WAV_ENCODINGS = {"PCM_16": "s16le", "FLOAT": "f32le", "ULAW": "mulaw"}
_AT_ONCE = {"probesize": "32", "analyzeduration": "1", "max_probe_packets": "1"}
_USE_DIARIZE = "`eend-flex diarize -` reads a whole file"


def _mulaw_values() -> np.ndarray:
    """G.711: a byte is the complement of a sign, three bits of exponent and four of mantissa."""
    code = 255 - np.arange(256)
    size = ((((code & 15) << 3) + 132) << ((code >> 4) & 7)) - 132
    return (np.where(code & 128, -size, size) / 32768).astype(np.float32)


_MULAW = _mulaw_values()


class PcmDecoder:
    """Bytes, cut anywhere, to float32 (samples, channels)."""

    def __init__(self, encoding: str, channels: int) -> None:
        if encoding not in ENCODINGS:
            raise InputError(f"'{encoding}' is not a PCM encoding; use {', '.join(ENCODINGS)}")
        if not 1 <= channels <= limits.MAX_CHANNELS:
            raise InputError(f"the number of channels must be from 1 to {limits.MAX_CHANNELS}, not {channels}")
        self._encoding, self._channels, self._held = encoding, channels, b""
        self.frame_bytes: int = _TYPES[encoding].itemsize * channels

    @property
    def incomplete(self) -> bool:
        """Whether the bytes so far end in the middle of a sample."""
        return bool(self._held)

    def push(self, data: bytes) -> np.ndarray:
        data = self._held + data
        whole = len(data) - len(data) % self.frame_bytes
        values = np.frombuffer(data[:whole], _TYPES[self._encoding])
        if self._encoding == "s16le":
            values = values / np.float32(32768)
        elif self._encoding == "mulaw":
            values = _MULAW[values]
        elif not (np.abs(values) <= limits.MAX_AMPLITUDE).all():
            raise InputError("the input is not f32le: it has values that are NaN or far outside -1 to 1")
        self._held = data[whole:]
        return values.reshape(-1, self._channels)


class Layout(NamedTuple):
    """Of raw PCM."""

    encoding: str = "s16le"
    channels: int = 1
    rate: int = 0  # not given


class LiveAudio(NamedTuple):
    description: str
    rate: int
    blocks: Iterator[np.ndarray]  # (samples, channels)
    is_raw: bool = False


class _Input:
    """Bytes that can be looked at before they are read."""

    def __init__(self, read: Read) -> None:
        self._read, self._held, self._ended = read, b"", False

    def peek(self, count: int) -> bytes:
        while len(self._held) < count and not self._ended:
            data = self._read(count - len(self._held))
            self._held, self._ended = self._held + data, not data
        return self._held

    def read(self, count: int) -> bytes:
        data, self._held = self._held[:count], self._held[count:]
        return data or (b"" if self._ended else self._read(count))


def _like_noise(samples: np.ndarray) -> bool:
    """Loud and white, as the bytes of any other format are when they are taken for samples."""
    centred = samples - samples.mean() if len(samples) else samples
    return bool(centred @ centred > 0.07 * len(centred) and centred[1:] @ centred[:-1] < 0.5 * (centred @ centred))


def is_a_file(opening: bytes, encoding: str) -> bool:
    """Whether up to OPENING_BYTES of what should be raw PCM are a file's. No decoder is run on them.

    Compressed frames are loud noise as PCM, though a tag or silence may come first.
    """
    if _MAGIC.match(opening):
        return True
    if not _FRAME.match(opening) or encoding == "f32le":  # which refuses such values anyway
        return False
    samples = PcmDecoder(encoding, 1).push(opening)[:, 0]
    return any(map(_like_noise, samples[: len(samples) // _FIRST_LOOK * _FIRST_LOOK].reshape(-1, _FIRST_LOOK)))


def _has_frames(source: _Input, name: str) -> bool:
    """Whether the input is compressed frames with no header, perhaps joined in the middle of one."""
    head = source.peek(_FIRST_LOOK)
    if not (_FRAME.match(head) or _like_noise(np.frombuffer(head[: len(head) // 2 * 2], "<i2") / 32768)):
        return False
    if _INNER_PART.search(head := source.peek(_SECOND_LOOK)):
        raise InputError(f"{name}: is Ogg or WebM without its start, which decoding needs; send it from the first byte")
    with contextlib.suppress(InputError), pyav.open_media(io.BytesIO(head), "") as found:
        return found.has_frames()
    return False


def _pcm_blocks(source: _Input, layout: Layout, name: str, length: float = np.inf) -> Iterator[np.ndarray]:
    decoder = PcmDecoder(layout.encoding, layout.channels)
    while length and (data := source.read(int(min(length, decoder.frame_bytes * (layout.rate // 10))))):
        length -= len(data)
        yield decoder.push(data)
    if decoder.incomplete:
        log.warning("%s ended in the middle of a sample", name)


def _wav_blocks(source: _Input, layout: Layout, name: str, length: int | None) -> Iterator[np.ndarray]:
    yield from _pcm_blocks(source, layout, name, length or np.inf)
    if length and len(rest := source.peek(headers.HEAD_BYTES)) and not headers.is_trailer(rest):
        raise InputError(f"{name}: goes on after the end that its WAV header gives; send one file, or raw PCM")


def _watched(blocks: Iterator[np.ndarray], layout: Layout, name: str) -> Iterator[np.ndarray]:
    """The same blocks, with a warning if the first sound in them is not of this layout."""
    heard, count = [], 0
    for block in blocks:
        if count < layout.rate // 2 and block.any():
            heard.append(block.mean(axis=1))
            count += len(block)
            if count >= layout.rate // 2 and _like_noise(np.concatenate(heard)):
                log.warning(
                    "%s is loud noise as %s, so it is probably in another format; see --encoding", name, layout.encoding
                )
        yield block


def _plain_wav(source: _Input) -> tuple[Layout, int | None] | None:
    """Skip the header of a WAV that holds one of the raw encodings. The demuxer would first wait for seconds of it."""
    size = 44
    while (head := source.peek(size)).startswith(b"RIFF") and size <= len(head) < headers.HEAD_BYTES:
        if data := headers.wav_data(head):
            start, length = data
            with contextlib.suppress(soundfile.LibsndfileError):
                info = None if headers.holds_mpeg(head) else soundfile.info(io.BytesIO(head[:start] + bytes(64)))
                if info and info.subtype in _WAV_ENCODINGS:
                    source.read(start)
                    return Layout(_WAV_ENCODINGS[info.subtype], info.channels, info.samplerate), length
            break
        size = len(head) + 64
    return None


def _described(layout: Layout) -> str:
    return f"{layout.encoding}, {layout.channels} channel{'s' * (layout.channels > 1)}, {layout.rate} Hz"


@contextlib.contextmanager
def open_live(read: Read, name: str, layout: Layout, track: int | None = None) -> Iterator[LiveAudio]:
    """What the bytes say that they are, or else raw PCM of this ``layout``."""
    source = _Input(read)
    head = source.peek(12)
    if head.startswith(b"NIST_1A"):
        raise InputError(f"{name}: SPHERE cannot be decoded as it comes; {_USE_DIARIZE}")
    if not _MAGIC.match(head) and not _has_frames(source, name):
        pyav.check_track(track, 1, name)
        if not layout.rate:
            raise InputError(f"{name}: is raw PCM, which does not say its sample rate; give it, as in --rate 16000")
        blocks = _watched(_pcm_blocks(source, layout, name), layout, name)
        yield LiveAudio(f"raw PCM: {_described(layout)}", layout.rate, blocks, is_raw=True)
    elif plain := _plain_wav(source):
        pyav.check_track(track, 1, name)
        yield LiveAudio(f"WAV: {_described(plain[0])}", plain[0].rate, _wav_blocks(source, plain[0], name, plain[1]))
    else:
        with contextlib.ExitStack() as stack:
            found = _demuxer(source, name, stack)
            rate = max(map(found.rate, tracks := found.tracks(track)))
            blocks = _to_the_end(found.samples(tracks, None, rate), source, name)
            yield LiveAudio(f"{found.format}, {rate} Hz", rate, blocks)


def _demuxer(source: _Input, name: str, stack: contextlib.ExitStack) -> pyav.Media:
    head = source.peek(0)
    header_says_all = _MAGIC.match(head) and not head.startswith((b"FLV", b"\0\0\1"))
    options = _AT_ONCE if header_says_all else {"analyzeduration": "500000"}
    if (data := headers.wav_data(head)) and data[1] is None:
        options = options | {"ignore_length": "1"}
    try:
        return stack.enter_context(pyav.open_media(SimpleNamespace(read=source.read), name, **options))
    except InputError:
        raise InputError(f"{name}: is damaged, or cannot be decoded as it comes; {_USE_DIARIZE}") from None


def _to_the_end(blocks: Iterator[np.ndarray], source: _Input, name: str) -> Iterator[np.ndarray]:
    """An MP4 whose index comes last opens, and then gives nothing. A second AIFF after the first is not read."""
    count = 0
    try:
        for block in blocks:
            count += len(block)
            yield block
    except InputError:
        if count:
            raise
    if not count:
        raise InputError(f"{name}: holds no audio that can be decoded as it comes; {_USE_DIARIZE}")
    if len(source.peek(_SECOND_LOOK)) >= _SECOND_LOOK:
        log.warning("%s goes on after the end that its header gives, and the rest is not read", name)
