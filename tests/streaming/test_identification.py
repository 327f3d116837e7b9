"""The naming rules, on a scripted network. A frame is a voice's vector, then the group that the network puts it in."""

import numpy as np
import pytest
from helpers import CONV

from eend_flex.networks.config import ModelConfig
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.chunking import Chunk
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decisions import TurnMaker
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import join_chunks
from eend_flex.streaming.enrolment import enrolment_from
from eend_flex.streaming.identification import IdentifyingEngine

VOICES = 40


def voice(number, group=None, frames=10):
    frame = np.r_[1000 * np.eye(VOICES)[number], number if group is None else group]
    return np.tile(frame, (frames, 1)).astype(np.float32)


class Scripted(Backend):
    weights = None

    def __init__(self, **traits):
        super().__init__(ModelConfig(**CONV), "float32")
        self.rng, self.inputs = np.random.default_rng(0), []
        vars(self.traits).update(traits)

    def front(self, frames, state):
        return frames, state

    def posteriors(self, frames, cmvn, decoding, *_):
        self.inputs.append(frames)
        groups = np.unique(frames[:, -1])[: decoding.speaker_limit]
        return (np.minimum(frames[:, -1:], groups[-1]) == self.rng.permutation(groups)).astype(np.float32)


def engine(people, traits=(), **decoding):
    backend = Scripted(**dict(traits))
    speech = {name: (frames.repeat(10, axis=0), np.arange(100)) for name, frames in people.items()}
    before = Conversation(enrolment_from(backend, speech))
    return IdentifyingEngine(backend, Decoding(**{"buffer": 5, "strategy": "quota"} | decoding), before)


def labels(engine, chunks, whole):
    if whole:
        frames = np.concatenate(chunks)
        posteriors = engine.align_whole(frames, engine.backend.posteriors(frames, None, engine.decoding))
    else:
        posteriors = join_chunks([*engine.steps((Chunk(one, None, np.zeros(len(one), bool)) for one in chunks), True)])
    turns = TurnMaker(0.1, engine.before.enrolment.names).turns(posteriors > 0.5, 0, 1e3)
    return " ".join(turn.speaker for turn in turns for _ in range(round(turn.end - turn.start)))


@pytest.fixture(params=["online", "whole"])
def whole(request):
    return request.param == "whole"


def test_names_come_from_the_first_second_and_strangers_are_numbered(whole):
    people = {"Ann": voice(0), "Bo": voice(1), "Cy": voice(2)}
    assert labels(engine(people), list(map(voice, (5, 1, 1, 6, 0, 5))), whole) == "spk0 Bo Bo spk1 Ann spk0"


def test_an_absent_person_who_is_grouped_with_a_stranger_lends_no_name(whole):
    assert labels(engine({"Ann": voice(0, group=5)}), [voice(5)] * 3, whole) == "spk0 spk0 spk0"


def test_a_voice_that_is_a_little_like_a_sample_needs_the_networks_word_too(whole):
    for group, label in ((0, "Ann"), (5, "spk0")):
        assert labels(engine({"Ann": voice(0)}), [0.6 * voice(0, 0) + 0.8 * voice(5, group / 0.8)], whole) == label


def test_a_voice_that_is_just_like_a_sample_is_named_afterwards_though_the_network_parts_them(whole):
    assert labels(engine({"Ann": voice(0)}), [voice(0, group=5)], whole) == ("Ann" if whole else "spk0")


@pytest.mark.parametrize(("score", "group", "label"), [(0.65, 5, "Ann"), (0.5, 0, "spk0")])
def test_under_small_score_alone_gives_the_name_and_no_sample_enters_the_network(score, group, label, whole):
    small = engine({"Ann": voice(0)}, {"verifies_speakers": True, "attends_to_enrolment": False})
    chunk = score * voice(0, 0) + (1 - score**2) ** 0.5 * voice(5, 0)
    chunk[:, -1] = group
    assert labels(small, [chunk] * 3, whole) == f"{label} {label} {label}"
    assert all((frames == chunk[0]).all() for frames in small.backend.inputs)


@pytest.mark.parametrize(("score", "label"), [(0.9, "Ann"), (0.5, "spk0")])
def test_under_large_a_known_person_whom_the_network_splits_keeps_the_name(score, label):
    other = score * voice(0, 0) + (1 - score**2) ** 0.5 * voice(5, 0)
    other[:, -1] = 5
    found = labels(engine({"Ann": voice(0)}, {"verifies_speakers": True}), [voice(0), other, voice(7), other], False)
    assert found == f"Ann {label} {'spk0' if label == 'Ann' else 'spk1'} {label}"


def test_of_two_people_in_one_group_the_more_alike_gives_the_name(whole):
    people = {"Ann": 0.7 * voice(1, 0) + 0.7 * voice(2, 0), "Bo": voice(1, 0)}
    assert labels(engine(people), [voice(1, 0)] * 2, whole) == "Bo Bo"


def test_a_name_outlasts_the_buffer_and_no_stranger_takes_its_slot():
    chunks = list(map(voice, (0, *[5] * 4, 6, 0)))
    found = labels(engine({"Ann": voice(0)}, buffer=2, strategy="fifo"), chunks, False)
    assert found == "Ann spk0 spk0 spk0 spk0 spk1 Ann"


def test_the_absent_do_not_crowd_the_network_or_count_against_a_limit(whole):
    crowded = engine({f"p{number}": voice(number) for number in range(30)}, num_speakers=2)
    assert labels(crowded, list(map(voice, (7, 35, 7, 35))), whole) == "p7 spk0 p7 spk0"
    assert {group for frames in crowded.backend.inputs for group in frames[:, -1]} == {7, 35}


@pytest.mark.parametrize("limit", [2, 3])
def test_no_more_voices_than_the_limit_are_told_apart(limit, whole):
    found = labels(engine({"Ann": voice(9)}, max_speakers=limit), [np.concatenate(list(map(voice, (1, 2, 9))))], whole)
    assert len(set(found.split())) == limit


def test_a_stranger_never_gets_the_label_that_a_sample_is_named(whole):
    assert labels(engine({"spk0": voice(0)}), [voice(5), voice(0)], whole) == "spk1 spk0"
