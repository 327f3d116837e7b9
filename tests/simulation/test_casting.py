from collections import Counter

import numpy as np
import pytest
import scipy.signal
from helpers import noise

from eend_flex import InputError
from eend_flex.formats.bank import write_bank
from eend_flex.formats.turns import Turn
from eend_flex.simulation import background
from eend_flex.simulation.acoustics import transmitted
from eend_flex.simulation.casting import Cast, VoiceTable, write_voices
from eend_flex.simulation.config import Casting
from eend_flex.simulation.draw import Draw
from eend_flex.simulation.prosody import restyled

SECONDS = {"a": 100, "a_again": 100, "b": 25, "c": 25, "brief": 3}


@pytest.fixture
def table(tmp_path):
    embeddings = np.eye(12)[[[0, 1, 2], [0, 1, 2], [3, 4, 5], [6, 7, 8], [9, 10, 11]]]
    write_voices(tmp_path, SECONDS, embeddings)
    return VoiceTable(tmp_path)


def test_two_ids_of_one_person_never_meet(table):
    cast = Cast(table, list(SECONDS), Casting(min_speech=10, alike_probability=0.5))
    casts = {frozenset(cast.draw(3, False, Draw(seed))) for seed in range(50)}
    assert casts == {frozenset({"a", "b", "c"}), frozenset({"a_again", "b", "c"})}
    with pytest.raises(InputError, match="no 4 speakers who sound like different people"):
        cast.draw(4, False, Draw())


@pytest.mark.parametrize("limit", [0.7, 1])
def test_like_voices_meet_where_ids_are_trusted_but_nobody_meets_themselves(tmp_path, limit):
    write_voices(tmp_path, {"a": 9, "like_a": 9}, np.array([[[0.999, 0]] * 3, [[0.6, 0.799]] * 3]))
    table, both = VoiceTable(tmp_path), ["a", "like_a"]
    cast = Cast(table, both, Casting(same_person=limit))
    assert all(sorted(cast.draw(2, False, Draw(seed))) == both for seed in range(20))
    with pytest.raises(InputError, match="no 2 speakers"):
        Cast(table, both, Casting()).draw(2, False, Draw())


def test_speakers_are_drawn_by_the_root_of_their_speech_and_by_favour(table):
    cast = Cast(table, ["a", "b", "c", "unheard"], Casting(favour={"c": 5}))
    counts = Counter(cast.draw(1, False, Draw(seed))[0] for seed in range(2000))
    assert [counts[name] / 2000 for name in "abc"] == pytest.approx([10 / 40, 5 / 40, 25 / 40], abs=0.03)


def test_a_voice_between_two_speeds_lies_between_their_embeddings(table):
    np.testing.assert_allclose(table.voice("b", 0.925)[3:6], [0.5**0.5, 0.5**0.5, 0], atol=1e-6)


def decibels(samples, low, high):
    hertz, power = scipy.signal.welch(samples, 16000)
    return 10 * np.log10(power[(low <= hertz) & (hertz < high)].mean() + 1e-30)


@pytest.mark.parametrize("seed", range(8))
def test_a_line_keeps_time_and_level_and_loses_the_top_band(seed):
    samples = scipy.signal.lfilter([1], [1, -0.9], noise(2, rate=16000)).astype(np.float32)
    result = transmitted(samples, 16000, True, True, Draw(seed))
    assert len(result) == len(samples)
    assert abs(scipy.signal.correlate(result, samples).argmax() - len(samples) + 1) <= 2
    assert decibels(result, 200, 1000) == pytest.approx(decibels(samples, 200, 1000), abs=3)
    assert decibels(result, 6500, 8000) < decibels(samples, 6500, 8000) - 30


def test_effort_brightens_a_phrase():
    samples = noise(2, rate=16000)
    bright = restyled(samples, 16000, 1, 0, 0, Draw(), 10)
    tilts = [decibels(signal, 2100, 2300) - decibels(signal, 50, 150) for signal in (bright, samples)]
    assert tilts[0] - tilts[1] == pytest.approx(10, abs=1.5)


@pytest.mark.parametrize("seed", range(5))
def test_music_is_loud_in_lulls_and_well_under_speech(tmp_path, seed):
    bank = write_bank(tmp_path, [("tune", 0.1 * np.sin(np.arange(16000) / 5))], 16000)
    music = background.music(bank, [Turn("a", 4, 6)], 160000, Draw(seed))
    assert 10 * np.log10(music[:32000].var()) > -15
    assert 10 * np.log10(music[64000:96000].var()) < -6
