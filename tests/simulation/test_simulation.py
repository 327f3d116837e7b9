import hashlib
import tracemalloc

import numpy as np
import pytest
from helpers import noise

from eend_flex import InputError
from eend_flex.features.config import FeatureConfig
from eend_flex.formats.audio.reader import read_audio
from eend_flex.formats.bank import write_bank
from eend_flex.formats.datadir import read_data, write_data
from eend_flex.formats.turns import by_speaker, speech_spans
from eend_flex.simulation.acoustics import filtered, power
from eend_flex.simulation.config import SetConfig
from eend_flex.simulation.draw import kaldi_shuffle
from eend_flex.simulation.layout import clean_speech
from eend_flex.simulation.plan import Plan, render_audio, rendered_data
from eend_flex.simulation.synthetic_voices import synthesize, variants
from eend_flex.simulation.vad import VadConfig, speech_segments
from eend_flex.training.batches import Updates
from eend_flex.training.chunks import Chunks, Simulated
from eend_flex.training.config import TrainConfig

DRY = {"reverb_probability": 0, "noise_probability": 0}


@pytest.fixture
def make_plan(tmp_path):
    clips = [(f"s{n % 6}", np.full(4000 + 500 * n, 0.01 * (n % 6 + 1))) for n in range(24)]
    speech = write_bank(tmp_path / "speech", clips, 8000)
    noises = write_bank(tmp_path / "noise", [("n", noise(2))], 8000)
    rooms = write_bank(tmp_path / "rooms", [("r", np.array([0.1, 0.9, 0.3]))], 8000)
    return lambda **settings: Plan("set", SetConfig(**settings), list(speech.groups), speech, noises, rooms)


@pytest.mark.parametrize("style", ["mixture", "conversation"])
@pytest.mark.parametrize("speakers", [1, 2, 3, 4])
def test_the_reference_is_exactly_what_was_mixed(make_plan, style, speakers):
    samples, turns = make_plan(style=style, speakers=[speakers], **DRY).mix(3)
    expected = np.zeros(len(samples))
    for speaker, start, end in turns:
        expected[round(start * 8000) : round(end * 8000)] += 0.01 * (int(speaker[1]) + 1)
    assert len(by_speaker(turns)) == speakers
    np.testing.assert_allclose(samples, expected, atol=1e-4)


def test_takes_have_the_same_turns_and_another_sound(make_plan):
    (first, turns), (second, same), (_, others) = map(make_plan(style="conversation", takes=2).mix, (2, 3, 4))
    assert turns == same != others and not np.allclose(first, second)


@pytest.mark.parametrize("rate", [8000, 16000])
def test_each_moment_of_a_mixture_points_to_its_place_in_the_clean_speech(tmp_path, rate):
    clips = [("s", 0.05 * 2**0.5 * np.sin(np.linspace(0, 2 * np.pi * n, 8000 * n))) for n in (1, 2, 3)]  # of 1 Hz
    speech, changed = write_bank(tmp_path / "speech", clips, 8000), {"speed": [0.8, 0.8], "speed_jitter": 0.1}
    config = SetConfig(style="conversation", speakers=[1], augmentation=changed, **DRY)
    plan = Plan("set", config, ["s"], speech, None, None)
    (mixture, turns), (track,) = plan.mix(0), plan.layout(0).tracks
    moments = np.arange(400, len(mixture), 800)
    samples, places = clean_speech(track, speech, moments, rate)
    speaking = [any(start <= moment / 8000 < end for _, start, end in turns) for moment in moments]
    assert (places >= 0).tolist() == speaking and 0 < sum(speaking) < len(moments)
    np.testing.assert_allclose(samples[places[speaking]], mixture[moments[speaking]], atol=5e-3)
    recorded = sum(piece.length * piece.speed for piece in track.pieces) / 8000
    assert len(samples) / rate == pytest.approx(recorded / 0.8, rel=1e-3)


def test_mixtures_follow_the_published_statistics(make_plan):
    tracks = [track for index in range(300) for track in make_plan(beta=5).layout(index).tracks]
    assert {len(track.pieces) for track in tracks} == set(range(10, 21))
    silence = sum(track.end - sum(piece.length for piece in track.pieces) for track in tracks) / 8000
    assert silence / sum(len(track.pieces) for track in tracks) == pytest.approx(5, rel=0.03)
    assert all((b.clip - a.clip) % 4 == 1 for t in tracks for a, b in zip(t.pieces, t.pieces[1:], strict=False))


def test_conversations_overlap_less_than_mixtures(make_plan):
    def overlap(style):
        found = [make_plan(style=style, beta=1).layout(index).turns() for index in range(30)]
        return sum(t.end - t.start for turns in found for t in turns) / sum(
            b - a for t in found for a, b in speech_spans(t)
        )

    assert 1.01 < overlap("conversation") < overlap("mixture")


def test_the_noise_has_the_stated_snr(make_plan):
    clean, noisy = (make_plan(**DRY | {"noise_probability": p}, snr_db=[15]).mix(0)[0] for p in (0, 1))
    assert 10 * np.log10(power(clean) / power(noisy - clean)) == pytest.approx(15, abs=0.01)


def test_reverberation_keeps_time_length_and_power():
    dry, response = np.r_[noise(1), np.zeros(20000), noise(2, 1)].astype(np.float32), noise(0.3, 2)
    wet = np.convolve(dry, response)[np.abs(response).argmax() :][: len(dry)]
    np.testing.assert_allclose(filtered(dry, response), wet * dry.std() / wet.std(), atol=1e-4)


def test_a_plan_is_small_and_renders_what_it_mixes(make_plan, tmp_path):
    make_plan(count=100_000).save(tmp_path / "big.json")
    assert (tmp_path / "big.json").stat().st_size < 3000
    assert np.array_equal(Plan.load(tmp_path / "big.json").mix(99_999)[0], make_plan().mix(99_999)[0])
    plan = make_plan(count=2)
    render_audio(plan, range(2), tmp_path / "out")
    write_data(tmp_path / "out", rendered_data(plan, tmp_path / "out"))
    data, (samples, turns) = read_data(tmp_path / "out"), plan.mix(1)
    np.testing.assert_allclose(read_audio(data.audio["set_0000002"], 8000), samples, atol=1e-4)
    np.testing.assert_allclose(
        sorted(t[1:] for t in data.turns["set_0000002"]), sorted(t[1:] for t in turns), atol=1e-3
    )


def test_empty_lists_and_too_few_speakers_are_named(make_plan):
    plan = make_plan()
    with pytest.raises(InputError, match="noise list is empty"):
        Plan("x", plan.config, plan.speakers, plan.speech, None, plan.rooms)
    with pytest.raises(InputError, match="room list is empty"):
        Plan("x", plan.config, plan.speakers, plan.speech, plan.noises, None)
    with pytest.raises(InputError, match="needs 7 speakers"):
        make_plan(speakers=[7])


def test_memory_with_400000_mixtures_over_6000_speakers(tmp_path):
    speech = write_bank(tmp_path, ((f"s{n // 4}", np.full(400, 0.1)) for n in range(24000)), 8000)
    config = SetConfig(count=400_000, style="conversation", conversation={"duration": 10}, **DRY)
    Plan("big", config, list(speech.groups), speech, None, None).save(tmp_path / "plan.json")
    tracemalloc.start()
    plan, training = Plan.load(tmp_path / "plan.json"), TrainConfig(batch_size=2)
    updates = Updates(
        Chunks([Simulated(plan, plan.lengths(range(len(plan))))], FeatureConfig(), training), training, None
    )
    assert updates[updates.per_epoch - 1][0].frames.shape == (2, 100, 345)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert updates.per_epoch == 200_000 and peak < 25e6


def test_kaldis_shuffle_gives_the_published_callhome_list():
    ids = [f"ia{chr(97 + n // 26)}{chr(97 + n % 26)}" for n in range(500)]
    listing = "".join(f"{name}\n" for name in sorted(kaldi_shuffle(ids, 0)[:250]))
    assert hashlib.md5(listing.encode()).hexdigest() == "e7eed6ba6d2643be6523161bb4938392"


@pytest.mark.parametrize("gain", [1, 0.02])
def test_the_detector_finds_the_speech_at_any_level(conversation, gain):
    samples, turns = conversation
    found = speech_segments(samples * gain, 8000, VadConfig(padding=0, min_length=0.2, max_length=4))
    time = np.arange(0, 30, 0.01)
    ours, truth = (
        np.any([(time >= a) & (time < b) for a, b in spans], axis=0) for spans in (found, speech_spans(turns))
    )
    assert (ours == truth).mean() > 0.9 and max(end - start for start, end in found) <= 4
    assert speech_segments(np.zeros(8000), 8000, VadConfig()) == []


def test_no_synthetic_voice_is_in_two_parts():
    names = [name for part in ("train", "dev", "test") for name in variants(part)]
    assert len(names) == len(set(names)) > 60


def test_synthesis_does_not_depend_on_what_ran_before():
    first, second = (np.concatenate([samples for _, samples in synthesize("test", 3, 1, 8000)]) for _ in range(2))
    assert np.array_equal(first, second)
