"""Rolling captions, as of YouTube and of live television: each cue shows the last lines again, above its new words."""

import re
from itertools import pairwise

from eend_flex.transcripts.cues import Cue, ends_sentence, touches


def _shown_before(earlier: Cue, cue: Cue) -> int:
    """How many of the cue's first words are the earlier one's last lines."""
    lines, words = earlier.text.splitlines() * touches(earlier.span, cue.span), cue.text.split()
    tails = (" ".join(lines[first:]).split() for first in range(len(lines)))
    count = next((len(tail) for tail in tails if words[: len(tail)] == tail), 0)
    is_an_echo = len(lines) == 1 and "\n" not in cue.text and ends_sentence(earlier.text)  # "No." "No. I said no."
    return 0 if is_an_echo and count < len(words) else count


def unrolled(cues: list[Cue]) -> list[Cue]:
    """Each word once. People repeat themselves too, so nothing changes unless the whole file rolls."""
    repeats = [0, *(_shown_before(*pair) for pair in pairwise(cues))]
    rolling = [cue for cue, count in zip(cues, repeats, strict=False) if 0 < count < len(cue.text.split())]
    if len(rolling) < max(len(cues) / 4, 1 if any(cue.words for cue in rolling) else 2):
        return cues
    new = []
    for cue, count in zip(cues, repeats, strict=True):
        text, words = re.sub(rf"\A(?:\s*\S+){{{count}}}\s*", "", cue.text), list(cue.words)
        while words and count >= len(words[0].text.split()):
            count -= len(words.pop(0).text.split())
        new += [Cue.of(text, cue.span, words)] * bool(text)
    return new
