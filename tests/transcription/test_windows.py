import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eend_flex import Turn
from eend_flex.formats.audio.sound import Sound
from eend_flex.transcription.recognizer import Heard
from eend_flex.transcription.transcriber import Transcriber
from eend_flex.transcription.windows import RATE, windows_of
from eend_flex.transcripts.cues import Word

CLOCK = np.arange(200 * RATE, dtype=np.float32)  # each sample is its own number
TURNS = st.lists(st.tuples(st.integers(0, 1990), st.integers(1, 700)), max_size=12).map(
    lambda pairs: [Turn("a", start / 10, min(200, (start + length) / 10)) for start, length in pairs]
)


@settings(max_examples=25)
@given(TURNS, st.integers(1, 300))
def test_the_speech_is_heard_once_and_nothing_far_from_it(turns, blocks):
    wanted, windows = np.zeros(len(CLOCK), bool), list(windows_of(np.array_split(CLOCK, blocks), turns))
    for _, start, end in turns:
        wanted[max(0, round((start - 0.25) * RATE)) : round((end + 0.25) * RATE)] = True
    assert np.array_equal(np.concatenate([CLOCK[:0], *(window.samples for window in windows)]), CLOCK[wanted])
    for window in windows:
        samples = window.samples
        assert len(samples) <= 30 * RATE
        for at in (0, len(samples) // 2, len(samples) - 2):
            assert window.in_recording((at / RATE, (at + 1) / RATE))[0] == pytest.approx(samples[at] / RATE, abs=1e-3)


def test_long_speech_is_cut_at_a_change_of_speaker_or_else_where_it_is_quiet():
    samples = np.ones(70 * RATE, np.float32)
    samples[20 * RATE : round(20.2 * RATE)] = samples[45 * RATE : round(45.2 * RATE)] = 0
    starts = [window.pieces[0].start for window in windows_of([samples], [Turn("a", 0, 24), Turn("b", 24, 70)])]
    assert starts == pytest.approx([0, 24, 45.1], abs=0.1)


def test_memory_does_not_grow_with_the_recording():
    tracemalloc.start()
    count = sum(1 for _ in windows_of((np.ones(RATE, np.float32) for _ in range(1800)), [Turn("a", 0, 1800)]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count > 60 and peak < 15e6  # the samples are 115 MB


@pytest.mark.parametrize("fault", ["loops", "stops early"])
def test_no_speech_is_lost_to_a_recogniser_that_loops_or_stops_early(fault):
    class Counter:
        """Says the height of each click that it hears, but manages only 10 s."""

        name, language = "counter", str

        def __call__(self, samples, _language):
            if fault == "loops" and len(samples) > 10 * RATE:
                return Heard(None, 0, "en")
            places = np.flatnonzero(samples[: 10 * RATE] > 0)
            words = [Word.of(f" {round(100 * samples[at])}", (at / RATE, at / RATE + 0.1)) for at in places]
            return Heard(words, min(10, len(samples) / RATE), "en")

    samples = np.zeros((60 * RATE, 1), np.float32)
    samples[RATE // 2 :: 2 * RATE, 0] = np.tile([0.01, 0], 15)[:30] * np.arange(1, 31)
    samples[RATE // 2 + 1 :: 2 * RATE, 0] = -samples[RATE // 2 :: 2 * RATE, 0]
    transcript = Transcriber(Counter()).transcript(Sound.of_samples(samples, RATE), [Turn("a", 0, 60)], {}, bool)
    words = [word for cue in transcript.cues for word in cue.words]
    assert [(int(word.text), word.span[0]) for word in words] == [(n, 2 * n - 1.5) for n in range(1, 31, 2)]
