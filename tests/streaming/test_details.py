"""Exclusive turns, the least number of speakers, shaping of turns, confidences and embeddings."""

import json
import pickle
from itertools import pairwise

import numpy as np
import pytest
import soundfile
from helpers import real_data, tiny_network
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from eend_flex import Diarizer, InputError, Turn
from eend_flex.backends.loading import prepare
from eend_flex.formats.annotations import read_rttm
from eend_flex.formats.turns import by_speaker, cropped, joined, speech_spans
from eend_flex.inference.details import Details, _shaped
from eend_flex.streaming.decisions import active_frames
from eend_flex.streaming.decoding import Decoding


@given(
    arrays(np.float32, (30, 3), elements=st.sampled_from([0, 0.25, 0.75, 1])), st.sampled_from([1, 5]), st.booleans()
)
def test_exclusive_keeps_one_of_those_who_speak_wherever_anybody_does(posteriors, median, online):
    both, one = (active_frames(posteriors, Decoding(median=median, exclusive=e), 10 * online) for e in (False, True))
    assert np.array_equal(one.sum(axis=1), both.any(axis=1)) and not (one & ~both).any()


@pytest.mark.parametrize("online", [False, True])
def test_exclusive_turns_of_two_sides(conversation, online):
    samples = np.stack([conversation[0], np.roll(conversation[0], 45000)], axis=1)
    both, one = (Diarizer.load("small", exclusive=wish).diarize(samples, 8000, online=online) for wish in (None, True))
    assert any(a.end > b.start for a, b in pairwise(both)) and all(a.end <= b.start for a, b in pairwise(one))
    assert speech_spans(one) == speech_spans(both)


@pytest.mark.parametrize(
    ("details", "exclusive", "speech", "expected"),
    [
        ({"fill_gaps": 0.5}, False, None, [("a", 0, 3), ("b", 1.1, 1.3), ("a", 4, 4.2)]),
        ({"fill_gaps": 0.5}, True, None, [("a", 0, 1), ("b", 1.1, 1.3), ("a", 1.5, 3), ("a", 4, 4.2)]),
        ({"min_turn": 0.5}, False, None, [("a", 0, 1), ("a", 1.5, 2), ("a", 2.2, 3)]),
        ({"fill_gaps": 1, "min_turn": 0.5}, True, None, [("a", 0, 4.2)]),
        ({"fill_gaps": 1, "min_turn": 0.5}, False, [(0, 2), (2.8, 3.1)], [("a", 0, 2)]),
    ],
)
def test_gaps_are_filled_and_then_short_turns_dropped(details, exclusive, speech, expected):
    turns = [Turn(*turn) for turn in [("a", 0, 1), ("b", 1.1, 1.3), ("a", 1.5, 2), ("a", 2.2, 3), ("a", 4, 4.2)]]
    assert _shaped(turns, Details(**details), exclusive, speech) == expected


@pytest.mark.parametrize("mode", ["refine", "offline"])
@pytest.mark.parametrize(("least", "count"), [(1, 2), (2, 2), (3, 3)])
def test_at_least_so_many_speakers(conversation, mode, least, count):
    turns = Diarizer.load("small", min_speakers=least).diarize(conversation[0], 8000, **{mode: True})
    assert len(by_speaker(turns)) == count


def test_options_that_cannot_hold_are_refused():
    with pytest.raises(InputError, match="min_speakers is above max_speakers, 2"):
        Diarizer.load("small", min_speakers=3, max_speakers=2)
    diarizer = Diarizer(*prepare(tiny_network(), {}))
    for options, cause in (({"min_turn": -1}, "min_turn: "), ({"embeddings": True}, "no speaker embeddings")):
        with pytest.raises(InputError, match=cause):
            diarizer.diarize(np.zeros(8000), 8000, **options)


def test_embeddings_come_only_when_asked_for_and_know_a_voice_again(cli, conversation, people, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", conversation[0], 8000)
    command, diarizer = ["diarize", path, "--model", "small"], Diarizer.load("small")
    plain, asked = (json.loads(cli(*command, "--format", "json", *more)[1]) for more in ([], ["--embeddings"]))
    turns = pickle.loads(pickle.dumps(diarizer.diarize(path, embeddings=True)))
    assert asked == plain | {"embeddings": turns.embeddings} != plain and diarizer.diarize(path).embeddings is None
    assert [turn["confidence"] for turn in plain["turns"]] == turns.confidences
    assert "JSON only" in cli(*command, "--embeddings")[2]

    alone = [diarizer.diarize(file, embeddings=True).embeddings["spk0"] for file in people.files]
    first = next(iter(people.reference)).speaker
    likeliest = np.array(alone) @ np.array([*turns.embeddings.values()]).T
    assert [people.names[index] == first for index in likeliest.argmax(axis=0)] == [True, False]


def test_resuming_knows_these_options(cli, conversation, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", conversation[0][:16000], 8000)
    command = ["diarize", path, "--model", "small", "-o", tmp_path / "a.rttm"]
    assert cli(*command, "--exclusive", "--min-turn", 0.3)[0] == 0
    assert "exclusive was True, is now None; min-turn was 0.3" in cli(*command, "--resume")[2]


def test_on_real_meetings_turns_of_low_confidence_are_more_often_wrong():
    folder, diarizer, found = real_data("wide/meetings"), Diarizer.load("small"), []
    for name, reference in read_rttm(folder / "ref.rttm").items():
        turns = diarizer.diarize(next(folder.glob(f"audio/{name}.*")))

        def shared(spans, speaker, reference=reference):
            return sum(end - start for who, start, end in cropped(joined(reference), spans) if who == speaker)

        partners = {
            label: max(by_speaker(reference), key=lambda who: shared(spans, who))
            for label, spans in by_speaker(turns).items()
        }
        wrong = [shared([(start, end)], partners[label]) < (end - start) / 2 for label, start, end in turns]
        found += zip(turns.confidences, wrong, strict=True)
    low, high = np.array_split([is_wrong for _, is_wrong in sorted(found)], 2)
    assert low.mean() > 1.5 * high.mean()
