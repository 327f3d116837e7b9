"""The ways to decode a finished recording."""

from typing import Literal

from eend_flex.errors import InputError

Mode = Literal["refine", "online", "offline"]


def chosen_mode(refine: bool | None, online: bool | None, offline: bool | None, sets_latency: bool) -> Mode:
    """Two passes, unless another way is asked for. A chunk or a lookahead means something only online."""
    wishes: dict[Mode, bool | None] = {"refine": refine, "online": online, "offline": offline}
    if len(asked := [mode for mode, wish in wishes.items() if wish]) > 1:
        raise InputError(f"{' and '.join(asked)} are different ways to decode a recording; choose one")
    if asked:
        return asked[0]
    return "online" if online is None and (sets_latency or refine is False) else "refine"
