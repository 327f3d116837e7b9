"""YAML files: read safely, layered on one another, with the line that set each key."""

import re
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.text import read_text

KeyPath = tuple[str, ...]
_MAX_KEYS = 100_000  # aliases can blow a small file up


class _Loader(yaml.CSafeLoader):
    """Reads ``1e-5`` as a number, as YAML 1.2 does, and the tuples that ESPnet writes as lists."""


_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), None)
_Loader.add_constructor("tag:yaml.org,2002:python/tuple", _Loader.yaml_constructors["tag:yaml.org,2002:seq"])


def _parse(text: str, source: object) -> tuple[Any, dict[KeyPath, str]]:
    try:
        loader = _Loader(text)
        node = loader.get_single_node()
        origins = _origins(node, source)
        return None if node is None else loader.construct_document(node), origins
    except yaml.MarkedYAMLError as error:
        line = min(error.problem_mark.line, text.count("\n")) + 1 if error.problem_mark else 1
        hint = "; indent with spaces, not tabs" if "\t" in "".join(text.split("\n")[line - 1 : line]) else ""
        raise InputError(f"{source}:{line}: not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{source}: {str(error).splitlines()[0]}") from None


def _origins(root: yaml.Node | None, source: object) -> dict[KeyPath, str]:
    origins: dict[KeyPath, str] = {}
    waiting: list[tuple[KeyPath, Any]] = [((), root)]
    for path, node in waiting:
        if len(waiting) > _MAX_KEYS or len(path) > 50:
            raise ValueError(f"has over {_MAX_KEYS} entries, or refers to itself")
        if isinstance(node, yaml.SequenceNode):
            written = [(item.end_mark.index, after.start_mark.index) for item, after in pairwise(node.value)]
            _refuse_decimal_commas(node, written)
            waiting += [((*path, str(index)), item) for index, item in enumerate(node.value)]
        for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
            child = (*path, str(key.value))
            if child in origins:
                raise yaml.MarkedYAMLError(problem=f"the key '{key.value}' is given twice", problem_mark=key.start_mark)
            origins[child] = f"{source}:{key.start_mark.line + 1}"
            waiting.append((child, value))
    return origins


def _refuse_decimal_commas(node: yaml.SequenceNode, separators: list[tuple[int, int]]) -> None:
    """``[0,5, 1,5]`` would silently become four numbers."""
    tight = {start + 1 == end for start, end in separators}
    if node.flow_style and len(tight) == 2 and all(item.tag.endswith(":int") for item in node.value):
        problem = "this list looks as if it had decimal commas; write 0.5, and a space after each comma"
        raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)


def _read(path: Path) -> tuple[dict[str, Any], dict[KeyPath, str]]:
    content, origins = _parse(read_text(path, limits.MAX_CONFIG_BYTES), path)
    if not isinstance(content, dict | None):
        raise InputError(f"{path}: expected `key: value` lines")
    return content or {}, origins


def read_yaml(path: Path) -> dict[str, Any]:
    return _read(path)[0]


def read_dumped_yaml(path: Path) -> Any:
    """A file that PyYAML wrote, in which ``1e5`` is a word."""
    try:
        return yaml.load(read_text(path, limits.MAX_CONFIG_BYTES), yaml.CSafeLoader)
    except yaml.YAMLError:
        return read_yaml(path)  # which names the fault


def merged(base: dict[str, Any], top: dict[str, Any]) -> dict[str, Any]:
    """``top`` laid over ``base``: mappings merge key by key, and anything else is replaced."""
    result = dict(base)
    for key, value in top.items():
        both = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = merged(result[key], value) if both else value
    return result


class Layers:
    """Settings built up from files and flags, each over those before it."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self.origins: dict[KeyPath, str] = {}

    def add_file(self, path: Path, parents: tuple[Path, ...] = ()) -> None:
        """The files that its ``include`` lists, relative to itself, go under it."""
        if path.resolve() in parents:
            raise InputError(f"{path}: includes itself")
        content, origins = _read(path)
        includes = content.pop("include", None) or []
        for name in includes if isinstance(includes, list) else [includes]:
            self.add_file(path.parent / str(name), (*parents, path.resolve()))
        self.values = merged(self.values, content)
        self.origins |= origins

    def add_value(self, key: str, value: Any, origin: str) -> None:
        """Set a dotted key, such as ``sweep.seeds``."""
        path = tuple(key.split("."))
        for part in reversed(path):
            value = {part: value}
        self.values = merged(self.values, value)
        self.origins = {other: place for other, place in self.origins.items() if other[: len(path)] != path}
        self.origins[path] = origin

    def add_assignments(self, assignments: Iterable[str]) -> None:
        """Apply ``--set KEY=VALUE`` flags, whose values are YAML."""
        for assignment in assignments:
            key, equals, text = assignment.partition("=")
            if not equals or not key:
                raise InputError(f"--set {assignment}: expected KEY=VALUE")
            self.add_value(key, _parse(text, f"--set {key}")[0], "--set")
