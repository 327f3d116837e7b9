"""The settings that make conversations less tidy than read speech."""

from itertools import pairwise

import librosa
import numpy as np
import pytest
import scipy.signal
import soxr
from helpers import noise

from eend_flex.formats.bank import write_bank
from eend_flex.formats.turns import by_speaker, speech_spans
from eend_flex.settings import plain
from eend_flex.simulation.acoustics import closer, distorted, power
from eend_flex.simulation.background import generate_event
from eend_flex.simulation.config import SetConfig
from eend_flex.simulation.draw import Draw
from eend_flex.simulation.plan import Plan
from eend_flex.simulation.prosody import restyled
from eend_flex.simulation.vad import VadConfig, pause_segments, speech_segments

EVERYTHING = {
    "conversation": {"duration": 10, "dominance": 1, "hold_probability": 0.3, "lull_probability": 0.1},
    "augmentation": {"level_db": [-30, -30], "closeness_db": 10, "distortion_probability": 1},
    "delivery": {"speaker_semitones": 1, "semitones": 1, "colour_db": 2, "swell_db": 2},
    "background": {"events": 60, "pause_probability": 1, "murmur_probability": 1},
    "reverb_probability": 1,
    "noise_probability": 1,
}
FIXED_LEVEL = {"level_db": [-30, -30]}


def vowel(hertz=120, formant=1000):
    pulses = (np.diff(np.arange(8001) * hertz // 8000) > 0).astype(float)
    voiced = scipy.signal.lfilter([1], [1, -2 * 0.92 * np.cos(2 * np.pi * formant / 8000), 0.92**2], pulses)
    return (0.05 * (voiced - voiced.mean())).astype(np.float32)


@pytest.fixture
def make_plan(tmp_path):
    speech = write_bank(tmp_path / "speech", [(f"s{n}", vowel(100 + 20 * n)) for n in range(5)], 8000)
    noises = write_bank(tmp_path / "noise", [("n", noise(2))], 8000)
    rooms = write_bank(tmp_path / "rooms", [("r", np.r_[0.9, np.zeros(50), 0.3])], 8000)
    pauses = write_bank(tmp_path / "pauses", [(f"s{n}", noise(0.5, n)) for n in range(5)], 8000)

    def make(**settings):
        config = SetConfig(**{"style": "conversation", "reverb_probability": 0, "noise_probability": 0} | settings)
        return Plan("set", config, list(speech.groups), speech, noises, rooms, pauses)

    return make


@pytest.mark.parametrize("pitch", [0.8, 1.25])
def test_the_pitch_moves_and_the_formant_stays(pitch):
    samples = soxr.resample(restyled(vowel(), 8000, pitch, 0, 0, Draw()), 8000 * pitch, 8000)
    found = np.median(librosa.yin(samples, fmin=80, fmax=200, sr=8000, frame_length=512))
    hertz, response = scipy.signal.freqz(1, librosa.lpc(samples.astype(float), order=8), fs=8000)
    assert found == pytest.approx(120 * pitch, rel=0.02)
    assert hertz[np.abs(response).argmax()] == pytest.approx(1000, rel=0.1)  # plain resampling gives 800 or 1250


@pytest.mark.parametrize("length", [1, 127, 128, 8000])
def test_a_phrase_with_no_change_asked_for_is_unchanged(length):
    np.testing.assert_allclose(restyled(vowel()[:length], 8000, 1, 0, 0, Draw()), vowel()[:length], atol=1e-5)


@pytest.mark.parametrize("rate", [8000, 16000])
def test_every_event_has_unit_power(rate):
    assert [power(generate_event(rate, Draw(seed))) for seed in range(150)] == pytest.approx([1] * 150, rel=1e-3)


@pytest.mark.parametrize("sounds", [{"events": 100}, {"pause_probability": 1}, {"murmur_probability": 1}])
def test_background_is_heard_and_not_labelled(make_plan, sounds):
    (clean, turns), (busy, same) = (make_plan(augmentation=FIXED_LEVEL, background=b).mix(0) for b in ({}, sounds))
    silent = clean == 0
    assert turns == same and silent.mean() > 0.1 and power(busy[silent]) > 1e-8


def test_a_bystander_is_far_quieter_than_the_speakers_and_not_labelled(make_plan):
    plans = [make_plan(augmentation=FIXED_LEVEL, background={"bystander_probability": p}) for p in (1e-9, 1)]
    for index in range(5):
        (clean, turns), (busy, same) = (plan.mix(index) for plan in plans)
        added = busy - clean
        assert turns == same and -50 < 10 * np.log10(power(added) / 1e-3) < -24


@pytest.mark.parametrize(("levelling", "difference"), [(0, 20), (0.75, 5), (1, 0)])
def test_levelling_narrows_the_differences_between_a_speakers_clips(tmp_path, levelling, difference):
    speech = write_bank(tmp_path / "speech", [("s", vowel()), ("s", vowel() / 10)], 8000)
    settings = {"style": "conversation", "speakers": [1], "reverb_probability": 0, "noise_probability": 0}
    config = SetConfig(**settings, augmentation=FIXED_LEVEL | {"levelling": levelling})
    samples, turns = Plan("set", config, ["s"], speech, None, None).mix(0)
    levels = [10 * np.log10(power(samples[int(8000 * start) : int(8000 * end)])) for _, start, end in turns]
    assert np.ptp(levels) == pytest.approx(difference, abs=0.3)


def test_a_sound_with_no_pitch_is_no_segment_if_so_asked():
    quiet, hiss = noise(1) / 1000, noise(0.5, 1) * np.float32(vowel().std() / noise(0.5, 1).std())
    samples, config = np.concatenate([quiet, vowel(), quiet, hiss, quiet]), VadConfig(padding=0, min_length=0.2)
    assert len(speech_segments(samples, 8000, config)) == 2
    found = speech_segments(samples, 8000, config.model_copy(update={"unvoiced": 0.2}))
    np.testing.assert_allclose(found, [(1, 2)], atol=0.05)


def test_a_mixture_with_no_speech_keeps_its_noise(make_plan):
    lull = {"duration": 2, "lull_probability": 1, "lull": 1e6}
    plan = make_plan(conversation=lull, augmentation=FIXED_LEVEL, background={}, noise_probability=1, snr_db=[15])
    samples, turns = plan.mix(0)
    assert turns == [] and 10 * np.log10(power(samples)) == pytest.approx(-45, abs=0.01)


def test_turn_taking_follows_its_settings(make_plan):
    def shares(**settings):
        """Of the time that is speech, of the speech that is the leading speaker's, and of changes of speaker."""
        found, calm = [], {"overlap_probability": 0, "backchannel_probability": 0, "duration": 200}
        for index in range(20):
            turns = make_plan(conversation=calm | settings).layout(index).turns()
            speech = sum(end - start for start, end in speech_spans(turns))
            leader = max(sum(end - start for start, end in spans) for spans in by_speaker(turns).values())
            changes = np.mean([a.speaker != b.speaker for a, b in pairwise(turns)])
            found.append((speech / 200, leader / speech, changes))
        return np.mean(found, axis=0)

    usual = shares()
    assert shares(lull_probability=0.5)[0] < 0.75 * usual[0]
    assert shares(dominance=1.5)[1] > usual[1] + 0.1
    assert shares(hold_probability=0.5)[2] == pytest.approx(usual[2] / 2, rel=0.15)


def test_closeness_lowers_only_the_echoes():
    assert closer(np.r_[0.1, 0.9, np.zeros(50), 0.3], 20)[[0, 1, -1]] == pytest.approx([0.1, 0.9, 0.03])


def test_distortion_keeps_the_speech():
    samples = np.r_[vowel() / vowel().std(), noise(1)].astype(np.float32)
    likeness = [np.corrcoef(samples, distorted(samples, 8000, Draw(seed)))[0, 1] for seed in range(30)]
    assert min(likeness) > 0.9


def test_pauses_hold_no_speech(conversation):
    samples, turns = conversation
    samples = samples + 1e-4 * np.random.default_rng(0).standard_normal(len(samples), np.float32)
    pauses = pause_segments(samples, 8000, VadConfig())
    spoken = sum(max(0, min(b, end) - max(a, start)) for a, b in pauses for start, end in speech_spans(turns))
    assert pauses and spoken < 0.1 * sum(end - start for start, end in pauses)


def test_a_stored_plan_gives_the_same_mixture(make_plan, tmp_path):
    make_plan(**EVERYTHING).save(tmp_path / "plan.json")
    samples, turns = Plan.load(tmp_path / "plan.json").mix(2)
    assert np.array_equal(samples, make_plan(**EVERYTHING).mix(2)[0]) and samples.dtype == np.float32
    # The draws are part of the plan's format.
    assert samples.reshape(4, -1).std(axis=1) == pytest.approx([0.026841, 0.029594, 0.028638, 0.026708], rel=1e-3)
    assert turns[-1] == ("s1", 9.29475, 10)


def test_settings_that_are_off_are_not_stored():
    assert "delivery" not in plain(SetConfig()) and "lull" not in plain(SetConfig())["conversation"]
    assert plain(SetConfig(**EVERYTHING))["conversation"]["dominance"] == 1


def test_background_needs_a_level():
    with pytest.raises(ValueError, match=r"needs augmentation\.level_db"):
        SetConfig(background={})
