"""Recording ids that differ only by what a file's path adds, as `call.Mix-Headset` and `may/call` do to `call`."""

from collections import Counter
from collections.abc import Iterable


def _shorter_forms(name: str) -> list[str]:
    wholes = dict.fromkeys([name, name.rpartition("/")[2]])
    cuts = (whole[:place] for whole in wholes for place, sign in enumerate(f"{whole}.") if sign == "." and place)
    return [form for form in cuts if form != name]


def matched_ids(names: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """For each name that is not a known id, the id that it stands for, if neither has another candidate."""
    names, known = set(names), set(known)
    left, right = names - known, known - names
    pairs = [(name, short) for name in left for short in _shorter_forms(name) if short in right]
    pairs += [(short, name) for name in right for short in _shorter_forms(name) if short in left]
    uses = Counter(name for pair in pairs for name in pair)
    return {name: match for name, match in sorted(pairs) if uses[name] == uses[match] == 1}


def listed(names: Iterable[str], most: int = 10) -> str:
    """Names for a message, which stays short however many they are."""
    names = list(names)
    return " ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
