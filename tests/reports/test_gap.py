import numpy as np
import pytest
from helpers import noise, tiny_network

from eend_flex.backends.loading import prepare
from eend_flex.formats.turns import Turn
from eend_flex.reports.gap import evicted_speakers, gap_of
from eend_flex.scoring.metrics import score_recording
from eend_flex.streaming.chunking import spectra_of
from eend_flex.streaming.engine import Engine
from eend_flex.streaming.sweep import Cells, held_frames


def turns(text):
    """One letter for each second, and a dot for silence."""
    return [Turn(who, start, start + 1) for start, who in enumerate(text.replace(" ", "")) if who != "."]


REFERENCE = "aaaaaaaaaa bbbbbbbbbb aaaaaaaaaa bbbbbbbbbb aaaaabbbbb"


@pytest.mark.parametrize(
    ("online", "evicted", "parts"),
    [
        ("xxxxxxxxxx yyyyyyyyyy xxxxxxxxxx yyyyyyyyyy xxxxxyyyyy", "ab", (0, 0, 0, 0)),
        (".xxxxxxxxx xxxyyyyyyy xxxxxxxxxx yyyyyyyyyy xxxxxyyyyy", "", (4, 0, 0, 0)),
        ("xxxxxxxxxx yyyyyyyyyy xxxxxxxxxx yyyyyyyyyy yyyyyxxxxx", "", (0, 10, 0, 0)),
        ("xxxxxxxxxx yyyyyyyyyy zzzzzzzzzz yyyyyyyyyy xxxxxyyyyy", "a", (0, 0, 10, 0)),
        ("xxxxxxxxxx yyyyyyyyyy zzzzzzzzzz yyyyyyyyyy xxxxxyyyyy", "b", (0, 10, 0, 0)),
        ("xxxxxxxxxx yyyyyyyyyy xxxyxx..xx yyyyyyyyyy xxxxxyyyyy", "a", (0, 0, 0, 3)),
    ],
)
def test_each_kind_of_loss_goes_to_its_part(online, evicted, parts):
    reference = turns(REFERENCE)
    assert gap_of(reference, turns(online), reference, set(evicted), None, 0) == (50, *parts)
    assert gap_of(reference, reference, turns(online), set(evicted), None, 0) == (50, *(-part for part in parts))


@pytest.mark.parametrize("seed", range(5))
def test_the_parts_add_up_to_the_scorers_difference(seed):
    rng = np.random.default_rng(seed)
    reference, online, offline = (
        [Turn(f"s{rng.integers(count)}", start, start + rng.uniform(0.2, 4)) for start in rng.uniform(0, 90, 50)]
        for count in (3, 4, 2)
    )
    regions = [(3, 40), (47.5, 88)] if seed % 2 else None
    scored, *parts = gap_of(reference, online, offline, {"s1"}, regions, 0.25)
    ours, theirs = (score_recording(reference, system, regions, 0.25) for system in (online, offline))
    assert (scored, sum(parts)) == pytest.approx((ours.scored, ours.error - theirs.error), abs=1e-5)


def test_a_recording_with_no_speech_has_only_false_alarm():
    assert gap_of([], turns("x."), [], set(), [(0, 2)], 0.25) == (0, 0, 0, 0, 1)
    assert gap_of([], [], [], evicted_speakers([], [(range(10), np.arange(0))], 0.1), None, 0.25) == (0, 0, 0, 0, 0)


@pytest.mark.parametrize(("buffer", "gone"), [(5, {"a", "b"}), (10.5, {"a", "b"}), (11, set())])
def test_a_speaker_is_evicted_who_returns_to_under_a_second_of_their_speech(buffer, gone):
    held = [(range(at, at + 10), np.arange(max(0, at - round(10 * buffer)), at)) for at in range(0, 600, 10)]
    assert evicted_speakers(turns(REFERENCE + "c.......c"), held, 0.1) == gone


@pytest.mark.parametrize(("strategy", "lookahead"), [("quota", 0), ("weighted-kld", 0.5)])
def test_the_replay_holds_the_frames_that_the_engine_held(strategy, lookahead):
    backend, decoding = prepare(tiny_network(), {"buffer": 2, "strategy": strategy, "lookahead": lookahead})
    spectra = [spectra_of([noise(7.5)], 8000, backend) for _ in range(2)]
    engine = Engine(backend, decoding)
    kept = [engine.buffer.positions.tolist() for _ in engine.steps(engine.chunker(spectra[0]).chunks(True), True)]
    replayed = held_frames(Cells(backend, [decoding]).run(spectra[1], 7.5)[0], decoding)
    assert [positions.tolist() for _, positions in replayed] == [[], *kept[:-1]]
