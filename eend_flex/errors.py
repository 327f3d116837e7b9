"""The one error that users are meant to see."""


class InputError(ValueError):
    """A file, option or setting cannot be used. The message names it and the cause."""


def describe(error: Exception) -> str:
    """One line for the terminal; an operating-system error is led by its file."""
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    return str(error)
