"""Bounds far above real use, so that a slip is refused at once instead of exhausting the machine."""

from eend_flex.errors import InputError

MIN_SAMPLE_RATE = 1_000
MAX_SAMPLE_RATE = 768_000
MAX_CHANNELS = 256
MAX_AMPLITUDE = 100  # of float samples, whose full scale is 1
MAX_SECONDS = 1e7  # any time in an annotation: 115 days
MAX_GAP_SECONDS = 86_400.0  # between two timestamps of a track
MAX_TEXT_BYTES = 2**31
MAX_CONFIG_BYTES = 2**20
MAX_WINDOW_SECONDS = 3_600.0  # a chunk or a buffer
MAX_OFFLINE_SECONDS = 7_200.0  # whole-file attention takes time in the square of this
MAX_SPEAKERS = 64  # found by a network in one recording
MAX_KNOWN_SPEAKERS = 200  # enrolled at once
MAX_PROCESSES = 256  # of one command, each with a copy of the model
MAX_SCORED_SPEAKERS = 5_000  # on one side of one recording
REVISE_SECONDS = 15.0  # how far back a stream corrects itself, unless told otherwise


def check_sample_rate(rate: float, source: object) -> None:
    if not hasattr(rate, "__float__") or getattr(rate, "ndim", None):
        raise InputError(f"{source}: the sample rate must be a number of Hz, such as 16000, not {rate!r:.40}")
    if not MIN_SAMPLE_RATE <= rate <= MAX_SAMPLE_RATE or rate != int(rate):
        raise InputError(
            f"{source}: a sample rate of {rate} Hz is not a whole number from {MIN_SAMPLE_RATE} to {MAX_SAMPLE_RATE}"
        )
