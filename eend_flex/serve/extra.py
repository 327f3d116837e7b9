"""The check that the server's libraries are installed."""

from importlib.util import find_spec

from eend_flex.errors import InputError


def check_installed() -> None:
    missing = [name for name in ("starlette", "uvicorn", "websockets", "python_multipart") if not find_spec(name)]
    if missing:
        raise InputError(f"the server needs the extra `serve`: pip install '.[serve]' (missing: {', '.join(missing)})")
