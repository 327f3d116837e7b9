"""NIST SPHERE files, with the faults that LDC's sph2pipe forgives. desphere decodes the samples."""

import logging
import re
from pathlib import Path
from typing import BinaryIO

import desphere
import numpy as np
from desphere import g711, shorten

from eend_flex.errors import InputError

log = logging.getLogger(__name__)

MAGIC = b"NIST_1A"
_SHORTEN = b"ajkg"
_FIELD = re.compile(r"(?m)^[ \t]*(\w+)[ \t]+-(?:i|r|s\d*)[ \t]+([^\s;]+)")  # any other line is a comment


def write_as_wav(path: Path, output: BinaryIO, name: object) -> int:
    """Decode all the samples that are there, and return the number of channels."""
    fields, data = _split(path.read_bytes(), name)
    rate, channels = (_number(fields, key, name) for key in ("sample_rate", "channel_count"))
    if not (rate and channels):
        raise InputError(f"{name}: its SPHERE header gives no {'channel_count' if rate else 'sample_rate'}")
    stated = _number(fields, "sample_count", name)
    try:
        if data.startswith(_SHORTEN):  # the stream marks its own end, so a cut in it is an error
            data, coding, width, order = _unshortened(data, channels, name), "pcm", 2, "01"
        else:
            coding, width, order = _coding(fields, name)
            _check_length(len(data), stated, channels, width, "shorten" in fields.get("sample_coding", ""), name)
        count = len(data) // (channels * width)
        sizes = {"sample_rate": rate, "channel_count": channels, "sample_count": count, "sample_n_bytes": width}
        header = desphere.SphereHeader(sizes | {"sample_coding": coding, "sample_byte_format": order}, 0)
        desphere.transcode(header, data, output)
    except (desphere.DesphereError, ValueError, IndexError, EOFError) as error:
        raise InputError(f"{name}: truncated or damaged SPHERE file ({error})") from None
    if count and stated and count != stated:
        doubt = "; it may be truncated" * (count < stated)
        log.warning("%s: its sample_count is %d, but it holds %d samples, which are read%s", name, stated, count, doubt)
    return channels


def _split(content: bytes, name: object) -> tuple[dict[str, str], bytes]:
    found = re.match(rb"NIST_1A\s+(\d{1,9})", content)
    size = int(found[1]) if found else 0
    end = re.search(rb"(?m)^\s*?end_head\b", content[:size])
    if not end or len(content) < size:
        raise InputError(f"{name}: truncated or damaged SPHERE file (its header has no end)")
    return dict(_FIELD.findall(content[: end.start()].decode("latin-1"))), content[size:]


def _number(fields: dict[str, str], key: str, name: object) -> int:
    """Zero if the header has no such field."""
    if not (found := re.fullmatch(r"\+?([0-9]{1,18})(\.0*)?", fields.get(key, "0"))):
        raise InputError(f"{name}: damaged SPHERE header: {key} is '{fields[key][:40]}'")
    return int(found[1])


def _coding(fields: dict[str, str], name: object) -> tuple[str, int, str]:
    """The coding, the bytes in a sample and their order. Each of the first two follows from the other."""
    stated, order = fields.get("sample_coding", "pcm"), fields.get("sample_byte_format", "")
    found = re.fullmatch(r"(pcm|ulaw|alaw)\w*(,(embedded-shorten.*)?)?", re.sub(r"^m?(u|a)-?", r"\1", stated.lower()))
    if not found:
        raise InputError(f"{name}: the SPHERE coding '{stated[:40]}' is not supported")
    width = _number(fields, "sample_n_bytes", name) or (2 if found[1] == "pcm" else 1)
    if width not in ((2, 4) if found[1] == "pcm" else (1,)):
        raise InputError(f"{name}: SPHERE samples of {width * 8} bits in the coding {found[1]} are not supported")
    if width > 1 and order not in ("01", "10"):
        raise InputError(f"{name}: the SPHERE header's sample_byte_format must be 01 or 10, not '{order[:40]}'")
    return found[1], width, order


def _check_length(size: int, stated: int, channels: int, width: int, called_shorten: bool, name: object) -> None:
    """The file's size overrules its header, unless most of the audio is gone.

    Some headers count the samples of all channels, or the bytes. Some still name a compression that was undone.
    """
    count = size // (channels * width)
    if called_shorten and count != stated:
        raise InputError(f"{name}: damaged SPHERE file (its header names shorten, but no shorten stream follows)")
    if 2 * count < stated and stated not in (count * channels, size):
        raise InputError(f"{name}: truncated: the header promises {stated} samples, {count} are there")


def _unshortened(data: bytes, channels: int, name: object) -> bytes:
    """16-bit samples of the whole stream. desphere's own codec would stop at the header's count."""
    if desphere.native_available():
        from desphere_native import shorten_to_pcm

        found, _, samples = shorten_to_pcm(data)
    else:
        values, kind, found = shorten.decode(data)
        is_ulaw = kind == "ulaw"
        samples = (
            g711.expand(bytes(values), g711.ULAW_TABLE) if is_ulaw else np.clip(values, -32768, 32767).astype("<i2")
        )
    if found != channels:
        raise InputError(f"{name}: damaged SPHERE file (its header has {channels} channels, its samples {found})")
    return bytes(samples)
