"""The base of every group of settings: typed, frozen, and closed to unknown keys."""

import difflib
import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from eend_flex.errors import InputError

Origins = Mapping[tuple[str, ...], str]  # key path -> where it was set, such as "conf/a.yaml:3"
_DECIMAL_COMMA = re.compile(r"(?![1-9]\d{0,2},\d{3}$)-?\d+,\d+([eE][-+]?\d+)?")  # but not 1,000


class Settings(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: Any) -> Any:
        """Refuse unknown keys, and take ``0,5`` for a number where one is wanted."""
        if not isinstance(values, dict):
            return values
        values = dict(values)
        for key, value in values.items():
            if key not in cls.model_fields:
                raise _UnknownKeyError(str(key), list(cls.model_fields))
            if cls.model_fields[key].annotation is float and isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value):
                values[key] = value.replace(",", ".")
        return values


def optional(default: Any, **limits: Any) -> Any:
    """A field that is stored only when it differs from its default.

    Declare every new setting so: stamps and fingerprints made without it then stay valid.
    """
    return Field(default, exclude_if=lambda value: value == default, **limits)


class _UnknownKeyError(ValueError):
    def __init__(self, key: str, known: list[str]) -> None:
        close = difflib.get_close_matches(key, known, n=1)
        super().__init__("unknown key; " + (f"did you mean '{close[0]}'?" if close else f"known: {', '.join(known)}"))
        self.key = key


S = TypeVar("S", bound=Settings)


def validated(kind: type[S], values: Any, source: object, origins: Origins | None = None) -> S:
    """Build settings, or raise an error that gives each bad key with the place that set it."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        lines = []
        for problem in error.errors():
            path = tuple(str(part) for part in problem["loc"])
            cause = problem.get("ctx", {}).get("error")
            if isinstance(cause, _UnknownKeyError):
                path += (cause.key,)
            places = (origins[path[:n]] for n in range(len(path), 0, -1) if origins and path[:n] in origins)
            message = str(cause) if cause else problem["msg"]
            if not cause and not isinstance(problem["input"], dict):
                message += f", not {problem['input']!r}"
            lines.append(": ".join(filter(None, [str(next(places, source)), ".".join(path), message])))
        raise InputError("\n".join(lines)) from None


def plain(value: Any) -> Any:
    """``value`` with settings, tuples and paths turned into what JSON holds."""
    return json.loads(json.dumps(value, default=lambda v: v.model_dump() if isinstance(v, BaseModel) else str(v)))


def digest(value: Any) -> str:
    """A short fingerprint that changes whenever ``value`` does."""
    return hashlib.sha256(json.dumps(plain(value), sort_keys=True).encode()).hexdigest()[:16]
