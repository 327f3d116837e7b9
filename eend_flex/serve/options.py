"""A request's options. Each is a number or a word from a list, so none can name anything on the server."""

import re
from collections.abc import Collection, Iterable

from eend_flex.errors import InputError
from eend_flex.inference.details import Details
from eend_flex.serve.limits import BUFFER_SECONDS, CHUNK_SECONDS
from eend_flex.serve.service import Service
from eend_flex.settings import validated
from eend_flex.streaming.decoding import Decoding

DECODING = (
    *("chunk", "buffer", "strategy", "seed", "threshold", "overlap_threshold", "median", "exclusive"),
    *("existence_threshold", "known_threshold", "num_speakers", "min_speakers", "max_speakers"),
)
_TRUE = ("true", "True", "1", "")


class Options:
    def __init__(self, pairs: Iterable[tuple[str, str]], known: Collection[str]) -> None:
        self._values: dict[str, str] = {}
        for key, value in pairs:
            name = key.replace("-", "_")
            if name in self._values:
                raise InputError(f"the option '{name}' is given twice")
            if name in ("model", "precision", "device", "encoder"):
                raise InputError(f"the {name} is chosen when the server starts, not by a request")
            if name not in (*known, "token"):
                raise InputError(f"unknown option '{key[:30]}'; use {', '.join(known)}")
            self._values[name] = value

    def text(self, name: str, default: str) -> str:
        return self._values.get(name, default)

    def word(self, name: str, choices: Collection[str], default: str) -> str:
        value = self.text(name, default)
        if value not in choices:
            raise InputError(f"{name} must be one of {', '.join(filter(None, choices))}, not '{value[:30]}'")
        return value

    def flag(self, name: str) -> bool | None:
        if name not in self._values:
            return None
        return self.word(name, (*_TRUE, "false", "False", "0"), "") in _TRUE

    def whole(self, name: str, low: int, high: int) -> int | None:
        value = self._values.get(name)
        if value is not None and not (re.fullmatch("[0-9]{1,9}", value) and low <= int(value) <= high):
            raise InputError(f"{name} must be a whole number from {low} to {high}, not '{value[:30]}'")
        return None if value is None else int(value)

    def seconds(self, name: str, default: float, most: float) -> float:
        value = self._values.get(name)
        if value is not None and not (re.fullmatch(r"[0-9]{1,9}(\.[0-9]{0,9})?", value) and float(value) <= most):
            raise InputError(f"{name} must be from 0 to {most:g} seconds, not '{value[:30]}'")
        return default if value is None else float(value)

    def details(self, service: Service) -> Details:
        given = {name: self.text(name, "0") for name in ("fill_gaps", "min_turn")}
        details = validated(Details, given | {"embeddings": bool(self.flag("embeddings"))}, "option")
        details.check(service.backend)
        return details

    def decoding(self, service: Service) -> Decoding:
        """The server's decoding under this request's choices."""
        given = {name: self._values[name] for name in DECODING if name in self._values}
        given |= {"exclusive": str(self.flag("exclusive"))} if "exclusive" in given else {}
        decoding = validated(Decoding, service.decoding.model_dump() | given, "option")
        if "max_speakers" in given and (decoding.num_speakers or 0) > decoding.max_speakers:
            raise InputError("num_speakers is above max_speakers")
        for name, bounds in (("chunk", CHUNK_SECONDS), ("buffer", BUFFER_SECONDS)):
            allowed = (*bounds, getattr(service.decoding, name))
            if not min(allowed) <= getattr(decoding, name) <= max(allowed):
                raise InputError(f"{name} must be from {min(allowed):g} to {max(allowed):g} s on this server")
        service.backend.check_decoding(decoding)
        return decoding
