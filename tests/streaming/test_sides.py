"""Channels that hold different talk, and channels that do not."""

import itertools
import json
import signal
import sys

import av
import numpy as np
import pytest
import soundfile
from helpers import campplus_file, noise, real_data

from eend_flex import Diarizer, Turn
from eend_flex.formats.annotations import read_rttm
from eend_flex.formats.stream_state import read_state
from eend_flex.formats.turns import in_order, joined
from eend_flex.scoring.metrics import pooled, score_recording
from eend_flex.sides.detection import highest

RATE = 8000
CROSSTALK = {
    "none": {"decibels": -200},
    "bleed": {"decibels": -12, "delay": 0.002},
    "echo": {"decibels": -15, "delay": 0.25},
    "unequal gain": {"decibels": -12, "gain": -18},
}


@pytest.fixture(scope="module")
def diarizer():
    return Diarizer.load("small")


def apart(samples, turns, channel_of):
    """Each speaker's speech on a channel of theirs. Overlap is left out, since the mix cannot be taken apart."""
    times, speakers = np.arange(len(samples)) / RATE, sorted({turn.speaker for turn in turns})
    active = np.zeros((len(samples), max(channel_of) + 1), bool)
    for speaker, start, end in turns:
        active[(start - 0.05 <= times) & (times < end + 0.05), channel_of[speakers.index(speaker)]] = True
    alone = active.sum(axis=1) == 1
    edges = np.flatnonzero(np.diff(np.r_[0, active.sum(axis=1) <= 1, 0])).reshape(-1, 2) / RATE
    kept = [Turn(who, max(a, low), min(b, high)) for who, a, b in turns for low, high in edges if low < b and a < high]
    floor = np.random.default_rng(0).normal(0, samples.std() / 1000, active.shape)
    return samples[:, None] * (active & alone[:, None]) + floor, kept


def crossed(sides, decibels, delay=0, gain=0):
    others = np.pad(sides.sum(axis=1, keepdims=True) - sides, ((round(delay * RATE), 0), (0, 0)))[: len(sides)]
    return np.float32((sides + 10 ** (decibels / 20) * others) * 10 ** (np.arange(sides.shape[1]) * gain / 20))


def real(name, only=""):
    folder = real_data(name)
    for path in sorted((folder / "audio").glob(f"*{only}.*")):
        yield soundfile.read(path)[0], read_rttm(folder / "ref.rttm")[path.stem]


@pytest.fixture(scope="module")
def call(conversation):
    sides, turns = apart(conversation[0][: 20 * RATE], [t for t in conversation[1] if t.start < 19], (0, 1))
    return crossed(sides, -20), turns


def score(turns, found, samples):
    return score_recording(turns, found, [(0, len(samples) / RATE)], 0.25)


def test_the_running_maximum_against_brute_force():
    values = np.random.default_rng(0).normal(size=(13, 2))
    for before, after in itertools.product((0, 1, 4, 8, 40), (0, 3, 20)):
        expected = [values[max(0, n - before) : n + after + 1].max(axis=0) for n in range(len(values))]
        assert np.array_equal(highest(values, before, after), expected)


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize("crosstalk", CROSSTALK)
def test_real_calls_are_not_confused(diarizer, crosstalk, online):
    scores = {True: [], False: []}
    for samples, turns in itertools.islice(real("calls_dev"), 1, 4):
        sides, turns = apart(samples, turns, (0, 1))
        for mix in scores:
            found = diarizer.diarize(crossed(sides, **CROSSTALK[crosstalk]), RATE, online=online, mix=mix)
            scores[mix].append(score(turns, found, sides))
    ours, mixed = pooled(scores[False]), pooled(scores[True])
    assert ours.confusion < 0.005 * ours.scored and ours.counted_right == 3 and ours.der < mixed.der + 0.5


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize(
    ("model", "channel_of"), [("large", (0, 0, 1, 1)), ("small", (0, 1, 2, 3))], ids=["two a side", "a microphone each"]
)
def test_four_people(model, channel_of, online):
    campplus_file()
    diarizer = Diarizer.load(model)
    sides, turns = apart(*next(real("conversations/dev", "4spk_21")), channel_of)
    sides = np.c_[sides, np.zeros(len(sides))][: 80 * RATE]  # and a microphone that nobody uses
    found = score(turns, diarizer.diarize(crossed(sides, -20), RATE, online=online), sides)
    assert found.system_speakers == 4 and found.confusion < 0.05 * found.scored


@pytest.mark.parametrize("online", [False, True])
def test_overlap_is_found_and_bleed_makes_none(diarizer, people, online):
    first, second = (soundfile.read(path)[0][: 8 * RATE] for path in people.files)
    sides = np.c_[
        np.r_[np.zeros(4 * RATE), first, np.zeros(4 * RATE)], np.r_[second[4 * RATE :], 0 * second[4 * RATE :], second]
    ]
    found = diarizer.diarize(crossed(sides + noise(16)[:, None] / 300, -15), RATE, online=online)
    turns = [Turn("b", 0, 4), Turn("a", 4, 12), Turn("b", 8, 16)]
    assert score(turns, found, sides).der < 5 and len({turn.speaker for turn in found}) == 2


def melody(seed, count):
    times = np.arange(3000) / RATE
    steps = np.random.default_rng(seed).choice([0, 4, 7, 12, np.nan], count // 3000 + 1)
    return np.nan_to_num(np.sin(2 * np.pi * 330 * 2 ** (steps[:, None] / 12) * times) * np.exp(-9 * times)).ravel()[
        :count
    ]


@pytest.mark.parametrize("online", [False, True])
def test_ordinary_stereo_gives_what_its_mix_gives(diarizer, conversation, call, online):
    samples = conversation[0][: 20 * RATE]
    music = np.c_[melody(1, len(samples)), melody(2, len(samples))] * samples.std()
    for name, stereo in {
        "mono": np.c_[samples, samples / 3],
        "one dead channel": np.c_[samples, 0 * samples],
        "one speaker's echo": crossed(np.c_[samples, 0 * samples], -12, 0.25),
        "a room": crossed(call[0], -5, 0.001),
        "music": samples[:, None] + music,
        "music on one side": np.c_[samples, music[:, 0]],
    }.items():
        found, mixed = (diarizer.diarize(stereo, RATE, online=online, mix=mix) for mix in (False, True))
        assert found == mixed != [], name


@pytest.mark.parametrize("settings", [{}, {"lookahead": 0.5, "chunk": 0.3}])
def test_a_stream_does_not_depend_on_how_it_is_cut(call, settings):
    diarizer = Diarizer.load("small", **settings)
    stream = diarizer.stream(RATE)
    turns = [turn for part in np.array_split(call[0], 137) for turn in stream.push(part)] + stream.finish()
    assert in_order(turns) == diarizer.diarize(call[0], RATE, online=True)
    assert score(call[1], turns, call[0]).confusion < 0.3


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize(
    ("limit", "count"), [({"max_speakers": 1}, 1), ({"num_speakers": 2}, 2), ({"max_speakers": 3}, 3)]
)
def test_a_limit_holds_over_all_sides(limit, count, online):
    sides, _ = apart(*next(real("conversations/dev", "4spk_21")), (0, 0, 1, 1))
    turns = Diarizer.load("small", **limit).diarize(crossed(sides[: 80 * RATE], -20), RATE, online=online)
    assert len({turn.speaker for turn in turns}) == count


def places(turns):
    return {(turn["speaker"], turn.get("channel")) for turn in turns}


def in_tracks(path, samples):
    with av.open(path, "w") as container:
        streams = [container.add_stream("flac", RATE, layout="mono") for _ in samples.T]
        for start, (stream, track) in itertools.product(
            range(0, len(samples), RATE), zip(streams, samples.T, strict=True)
        ):
            frame = av.AudioFrame.from_ndarray(track[None, start : start + RATE].copy(), "s16", "mono")
            frame.sample_rate, frame.pts = RATE, start
            container.mux(stream.encode(frame))
        for stream in streams:
            container.mux(stream.encode(None))
    return path


def test_channels_tracks_and_files_give_one_result(cli, call, tmp_path, monkeypatch):
    pcm = np.int16(call[0] * 32767)
    for name, samples in {"both.wav": pcm, "a.wav": pcm[:, 0], "b.flac": pcm[:, 1]}.items():
        soundfile.write(tmp_path / name, samples, RATE)
    tracks = in_tracks(tmp_path / "tracks.mkv", pcm)

    def turns(*arguments):
        return json.loads(cli("diarize", *arguments, "--format", "json")[1])["turns"]

    expected, first = turns(tmp_path / "both.wav"), 1 + (call[1][0].speaker != min(t.speaker for t in call[1]))
    assert places(expected) == {("spk0", first), ("spk1", 3 - first)}
    assert expected == turns(tracks) == turns("--microphones", tmp_path / "a.wav", tmp_path / "b.flac")
    assert {channel for _, channel in places(turns(tmp_path / "both.wav", "--mix"))} == {None}
    assert "two or more audio files" in cli("diarize", "--microphones", tmp_path / "a.wav")[2]

    monkeypatch.setattr(signal, "signal", lambda *_: None)
    online = [Turn(*[*turn.values()][:3]) for turn in turns(tmp_path / "both.wav", "--online")]
    for path in (tmp_path / "both.wav", tracks):
        with path.open() as file:
            monkeypatch.setattr(sys, "stdin", file)
            live = [turn for line in cli("stream")[1].splitlines() for turn in json.loads(line)["turns"]]
        assert joined(Turn(*[*turn.values()][:3]) for turn in live) == online and places(live) >= places(expected)


@pytest.mark.parametrize("mode", [(), ("--online",), ("--offline",)])
def test_labels_and_names_carry_over_sides(cli, call, people, tmp_path, mode):
    start = next(turn.start for turn in call[1] if turn.speaker != call[1][0].speaker)
    files = {
        "first": call[0],
        "second": call[0][round(start * RATE) :],
        "mono": call[0][round(start * RATE) :].sum(axis=1),
    }
    found = {}
    for name, samples in files.items():
        soundfile.write(path := tmp_path / f"{name}.wav", samples, RATE)
        found[name] = json.loads(cli("diarize", path, "--state", tmp_path / "state", "--format", "json", *mode)[1])[
            "turns"
        ]
    assert places(found["first"]) == places(found["second"]) and len(places(found["first"])) == 2
    assert places(found["mono"]) == {("spk0", None), ("spk1", None)} and found["mono"][0]["speaker"] == "spk1"
    assert sorted(filter(None, read_state(tmp_path / "state").channels)) == [1, 2]
    out = cli("diarize", tmp_path / "first.wav", "--speakers", people.folder, "--format", "json", *mode)[1]
    assert places(json.loads(out)["turns"]) >= set(zip(people.names, (1, 2), strict=True))
