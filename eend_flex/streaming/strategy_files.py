"""Strategies in a researcher's own files, and telling when one was edited.

Only the command line and Python callers can name such a file, never stored data.
"""

import contextlib
import hashlib
import importlib
import inspect
import os
import sys
import types
from pathlib import Path

import numpy as np

from eend_flex.errors import InputError
from eend_flex.settings import digest
from eend_flex.streaming.selection import STRATEGIES, extras_of, get_strategy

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


def strategy_fingerprint(name: str) -> str:
    """Changes when the strategy is edited, or a function, class or constant of its module that it uses."""
    parts, waiting, seen = [], [get_strategy(name)], set[str]()
    while waiting:
        function = waiting.pop()
        parts.append(inspect.getsource(function))
        codes, used = [function.__code__], set()
        for code in codes:
            codes += filter(inspect.iscode, code.co_consts)
            used |= set(code.co_names)
        for key in sorted(used - seen):
            seen.add(key)
            value = function.__globals__.get(key)
            if inspect.isfunction(value) and value.__module__ == function.__module__:
                waiting.append(value)
            elif inspect.isclass(value) and value.__module__ == function.__module__:
                parts.append(inspect.getsource(value))
            elif isinstance(value, int | float | str | tuple | list | dict | np.ndarray):
                parts.append(repr(value.tolist() if isinstance(value, np.ndarray) else value))
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]
