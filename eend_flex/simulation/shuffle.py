"""Kaldi's list shuffle, on which the standard speaker and CALLHOME splits rest."""

from collections.abc import Iterable


def kaldi_shuffle(names: Iterable[str], seed: int) -> list[str]:
    """Sort the names, then order them by draws from Perl's 48-bit generator, compared as text."""
    state = seed * 65536 + 0x330E
    keyed = []
    for name in sorted(names):
        state = (0x5DEECE66D * state + 11) % 2**48
        keyed.append((f"{state / 2**48:.15g}", name))
    return [name for _, name in sorted(keyed)]
