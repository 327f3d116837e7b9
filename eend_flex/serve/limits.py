"""What one client may ask of a server, and how it is told no."""

from typing import NamedTuple

MAX_MESSAGE_BYTES = 2**20
MAX_RATE = 192_000
MAX_CHANNELS = 32
CHUNK_SECONDS = (0.2, 10.0)  # these two ranges stretch to hold the server's own setting
BUFFER_SECONDS = (0.0, 100.0)
MAX_RTTM_MB = 2
MAX_RTTM_SPEAKERS = 100
SLOWEST_UPLOAD = 8_000  # bytes a second
GRACE_SECONDS = 5.0  # for work in hand, after a signal to stop


class Limits(NamedTuple):
    """Those that the command line sets."""

    max_streams: int = 32
    max_uploads: int = 4
    max_upload_mb: float = 500.0
    max_duration: float = 14_400.0
    idle_timeout: float = 30.0


class Refusal(Exception):
    """A request that is not served, with its HTTP status. Other bad input is an `InputError`, and gets 400."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status
