"""The libraries that a plain install leaves out."""

import importlib.util

from eend_flex.errors import InputError

_MODULES = {
    "torch": ("torch", "scipy"),
    "export": ("torch", "scipy", "onnxscript"),
    "transcribe": ("torch", "transformers"),
    "serve": ("starlette", "uvicorn", "websockets", "python_multipart"),
}


def is_installed(extra: str) -> bool:
    return all(importlib.util.find_spec(name) for name in _MODULES[extra])


def require(extra: str, user: str) -> None:
    """Refuse to go on without the extra that ``user`` needs."""
    try:
        for name in _MODULES[extra]:
            importlib.import_module(name)
    except ImportError as error:
        raise InputError(f"{user} needs the extra `{extra}`: pip install '.[{extra}]' ({error})") from None
