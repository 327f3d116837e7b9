"""Words, hums and laughs from a speaker's own clips."""

import numpy as np
import pytest
import scipy

from eend_flex import Turn
from eend_flex.formats.bank import write_bank
from eend_flex.simulation.acoustics import power
from eend_flex.simulation.backchannels import vocalization, word_boundaries
from eend_flex.simulation.config import SetConfig
from eend_flex.simulation.draw import Draw
from eend_flex.simulation.plan import Plan
from eend_flex.simulation.timelines import Timelines

RATE = 16000
WORD = 0.4  # seconds, of which the last quarter is a pause


def words(count, pitch=120, formant=1200):
    time = np.arange(round(count * WORD * RATE)) / RATE
    harmonics = pitch * np.arange(1, 30)[:, None]
    voice = (np.cos(2 * np.pi * harmonics * time) / (1 + ((harmonics - formant) / 500) ** 2)).sum(axis=0)
    return (0.02 * voice * np.sin(np.pi * np.minimum(time % WORD / WORD / 0.75, 1))).astype(np.float32)


def pitch_of(samples):
    echoes = np.correlate(samples, samples, "full")[len(samples) - 1 :]
    return RATE / (30 + echoes[30:300].argmax())


def centre_of(samples):
    hertz, density = scipy.signal.welch(samples, RATE)
    return hertz @ density / density.sum()


def plan_of(folder, turns, **backchannels):
    bank = write_bank(folder, [(f"s{number}", words(8, 100 + 20 * number)) for number in range(3)], RATE)
    settings = {"style": "reference", "references": ["any"], "conversation": {"duration": 10}, "speakers": [1]}
    config = SetConfig(**settings, backchannels=backchannels, reverb_probability=0, noise_probability=0)
    return Plan("set", config, list(bank.groups), bank, None, None, timelines=Timelines({"talk": turns}, 10))


def test_boundaries_lie_in_the_pauses_between_words():
    first, *inner, last = word_boundaries(samples := words(5), RATE)
    assert (first, last) == (0, len(samples))
    np.testing.assert_allclose(np.array(inner) / RATE, WORD * (np.arange(4) + 0.875), atol=0.04)


@pytest.mark.parametrize("pitch", [100, 220])
def test_hums_vowels_and_laughs_keep_the_speakers_voice(pitch):
    def made(kind, formant=1200):
        return [vocalization(kind, words(2, pitch, formant), 8000, RATE, Draw(seed)) for seed in range(9)]

    def semitones(sounds):
        return np.median([12 * np.log2(pitch_of(sound) / pitch) for sound in sounds])

    vowels, hums, laughs = made("vowel"), made("hum"), made("laugh")
    assert -4 < semitones(vowels) < 0 and -5 < semitones(hums) < 1 and 2 < semitones(laughs) < 12
    for sound in vowels + hums + laughs:
        assert len(sound) == 8000 and power(sound) == pytest.approx(power(words(2, pitch)), rel=1e-3)
    assert np.mean([*map(centre_of, vowels)]) == pytest.approx(1200, rel=0.1)
    assert np.mean([*map(centre_of, made("vowel", 2000))]) == pytest.approx(2000, rel=0.1)
    assert np.mean([*map(centre_of, hums)]) < 800


@pytest.mark.parametrize("clip", [np.zeros(4000, np.float32), np.ones(1, np.float32)])
def test_a_clip_with_no_vowel_gives_finite_sound(clip):
    assert np.isfinite(vocalization("laugh", clip, 800, RATE, Draw(0))).all()


def test_a_short_turn_is_whole_words_and_is_labelled_as_long_as_they_are(tmp_path):
    plan = plan_of(tmp_path, [Turn("a", 1, 1.9)])
    for index in range(10):
        samples, ((_, start, end),) = plan.mix(index)
        assert (start, end) == pytest.approx((1, 1 + 2 * WORD), abs=0.09)
        spoken = samples[RATE : round(end * RATE)]
        assert np.abs(spoken[[0, -1]]).max() < 0.01 * np.abs(spoken).max() and not samples[round(end * RATE) :].any()


def test_short_turns_are_softer_and_are_hummed_as_often_as_is_asked(tmp_path):
    plan = plan_of(tmp_path, [Turn("a", 0, 3), Turn("a", 5, 5.5)], hum_probability=0.25, softer_db=12)
    pieces = [piece for index in range(200) for piece in plan.layout(index).tracks[0].pieces]
    short, long = ([piece for piece in pieces if (piece.start >= 5 * RATE) == late] for late in (True, False))
    assert {(piece.gain_db, piece.vocalization) for piece in long} == {(0, None)}
    assert np.mean([piece.vocalization == "hum" for piece in short]) == pytest.approx(0.25, abs=0.08)
    index = next(index for index, piece in enumerate(short) if piece.vocalization and piece.gain_db < -6)
    level = power(plan.mix(index)[0][5 * RATE :][:8000]) / plan.speech.power(short[index].clip)
    assert 10 * np.log10(level) == pytest.approx(short[index].gain_db, abs=0.1)
