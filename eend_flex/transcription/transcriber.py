"""Transcribing a recording whose turns are known, side by side where its channels hold different talk."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from operator import itemgetter

from eend_flex.formats.audio.mixing import mixed
from eend_flex.formats.audio.resample import resampled_blocks
from eend_flex.formats.audio.sound import Sound
from eend_flex.formats.turns import Turn
from eend_flex.transcription.recognizer import Recognizer
from eend_flex.transcription.windows import RATE, Window, windows_of
from eend_flex.transcripts.cues import Cue, Transcript, Word, ends_sentence, grouped
from eend_flex.transcripts.speakers import assign_speakers

log = logging.getLogger(__name__)

_UNHEARD = 1.0  # seconds of speech after the end of what Whisper has said, from which it is asked again
_SHORTEST = 4  # seconds; a window is not halved below this


class Transcriber:
    """For one recording. Unless it is given, the ``language`` is that of the first window."""

    def __init__(self, recognizer: Recognizer, language: object = None) -> None:
        self._recognizer, self._language = recognizer, recognizer.language(language)

    def _words(self, window: Window, name: object) -> list[Word]:
        """Whisper can fall into a loop, or run out of tokens. It then gets each half."""
        words, until, self._language = self._recognizer(samples := window.samples, self._language)
        if words is None and len(samples) > _SHORTEST * RATE:
            return [word for half in window.halves() for word in self._words(half, name)]
        if words is None:
            log.warning("%s: nothing could be made of %.1f to %.1f s", name, window.pieces[0].start, window.end)
        placed = [Word.of(word.text, window.in_recording(word.span)) for word in words or () if word.span]
        has_stopped_early = words and _UNHEARD < until < len(samples) / RATE - _UNHEARD
        return placed + (self._words(window.after(until), name) if has_stopped_early else [])

    def transcript(
        self, sound: Sound, turns: list[Turn], channels: Mapping[str, int], on_window: Callable[[float], object]
    ) -> Transcript:
        """``channels`` has those of the speakers who have one. ``on_window`` hears which share of the work is done."""
        sides, cues = defaultdict(list), list[Cue]()
        for turn in turns:
            sides[channels.get(turn.speaker)].append(turn)
        total, done = sum(turn.end - turn.start for turn in turns), 0.0
        for channel, own in sides.items():
            blocks = (
                map(itemgetter((..., channel - 1)), sound.blocks())
                if channel
                else mixed(sound.blocks(), sound.channels)
            )
            first = len(cues)
            for window in windows_of(resampled_blocks(blocks, sound.rate, RATE), own):
                cues += _cues(self._words(window, sound.name))
                on_window(
                    (done + sum(min(end, window.end) - start for _, start, end in own if start < window.end)) / total
                )
            assign_speakers(cues[first:], own)
            for cue in cues[first:] if channel else ():
                cue.fields["channel"] = channel
            done += sum(turn.end - turn.start for turn in own)
        cues.sort(key=lambda cue: cue.span[0])
        fields = {
            "text": "".join(cue.text for cue in cues),
            "language": self._language,
            "asr_model": self._recognizer.name,
        }
        return Transcript(str(sound.name), cues, fields)


def _cues(words: list[Word]) -> Iterator[Cue]:
    """A sentence each, or less."""
    start = 0
    for end, word in enumerate(words, 1):
        if ends_sentence(word.text) or end == len(words):
            yield from grouped(words[start:end])
            start = end
