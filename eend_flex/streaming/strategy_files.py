"""Strategies in a researcher's own files. Only the command line and Python callers can name one, never stored data."""

import contextlib
import importlib
import inspect
import os
import sys
import types
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.settings import digest
from eend_flex.streaming.selection import STRATEGIES, extras_of

_loaded: dict[str, str] = {}  # where each name came from


def located(spec: str) -> str:
    """The same from any working directory."""
    place, _, function = spec.rpartition(":")
    return f"{os.path.abspath(place)}:{function}" if place.endswith(".py") else spec


def _run_file(path: Path) -> types.ModuleType:
    """From its text and not from cached bytecode, which can outlive a quick edit. It can import its neighbours."""
    module = types.ModuleType(f"strategy_{digest(str(path))}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _module(place: str) -> types.ModuleType:
    is_file = place.endswith(".py")
    if is_file and not os.path.isfile(place):
        raise InputError(f"{place}: no such file")
    sys.path.append(folder := os.path.dirname(place) if is_file else os.getcwd())
    try:
        return _run_file(Path(place)) if is_file else importlib.import_module(place)
    except Exception as error:
        raise InputError(f"{place}: cannot be loaded: {type(error).__name__}: {error}") from error
    finally:
        with contextlib.suppress(ValueError):
            sys.path.remove(folder)


def load_strategy(spec: str) -> str:
    """The name of a strategy. ``FILE.py:function`` and ``module:function`` are loaded, as ``FILE:function``."""
    place, colon, attribute = (spec := located(spec)).rpartition(":")
    if not colon or (spec in STRATEGIES and spec not in _loaded):
        return spec
    name = f"{Path(place).stem if place.endswith('.py') else place}:{attribute}"
    function = getattr(_module(place), attribute, None)
    if not inspect.isfunction(function):
        raise InputError(f"{place}: has no function '{attribute}'")
    try:
        inspect.signature(function).bind(*range(3), **dict.fromkeys(extras_of(function)))
    except TypeError:
        raise InputError(f"{spec}: must take (posteriors, size, rng), and may add times and embeddings") from None
    STRATEGIES[name], _loaded[name] = function, spec
    return name


def load_strategies(specs: list[str]) -> list[str]:
    names = [load_strategy(spec) for spec in specs]
    if len(set(names)) < len({located(spec) for spec in specs}):
        raise InputError(f"two of the strategies {' '.join(specs)} would have one name; rename a file or a function")
    return names
