"""Decoding audio. `reader` opens a recording of any format, and `live` a stream of bytes."""

from eend_flex.formats.audio.sources import AudioSource

__all__ = ["AudioSource"]
