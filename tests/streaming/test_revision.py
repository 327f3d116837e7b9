"""Live labels that correct themselves."""

import json
import subprocess

import numpy as np
import pytest
import soundfile
from helpers import COMMAND, CONV, ENV, campplus_file, noise, real_data, tiny_network

from eend_flex import Diarizer, InputError, Revision, Turn
from eend_flex.backends.loading import open_model, prepare
from eend_flex.formats.annotations import read_rttm, read_uems
from eend_flex.formats.posteriors import read_posteriors, write_posteriors
from eend_flex.formats.turns import joined
from eend_flex.inference.stream import ChunkStream
from eend_flex.scoring.metrics import pooled, score_recording
from eend_flex.streaming.chunking import spectra_of
from eend_flex.streaming.decisions import TurnMaker
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import Hindsight
from eend_flex.streaming.revision import Reviser, replayed
from eend_flex.streaming.sweep import Cells

A, B, NOBODY = [0.9, 0.1], [0.1, 0.9], [0.1, 0.1]


def changes(views, seconds=15, spoken=(A, B)):
    """One frame a step. ``spoken`` is said at once, and each later step sees the first frame as the next view."""
    reviser, found = Reviser(Decoding(), seconds, 1.0), {}
    for step, row in enumerate([*spoken, *[NOBODY] * len(views)]):
        view = views[step - len(spoken)] if step >= len(spoken) else None
        hindsight = Hindsight(np.arange(1), np.float32([view])) if view else Hindsight()
        last = step == len(spoken) + len(views) - 1
        if change := reviser.step(np.float32([row]), np.array([row]) > 0.5, hindsight, last):
            found[step] = change.first, change.active.astype(int).tolist()
    return found


def test_a_label_changes_when_the_evidence_lasts_and_never_again():
    assert changes([A] * 12) == changes([B, A, A] * 4) == {}
    assert changes([B] * 6 + [A] * 20, seconds=60) == {6: (0, [[0, 1]])}


def test_the_last_chance_and_the_end_of_the_stream_wait_no_longer():
    assert changes([B] * 9, seconds=5) == changes([B] * 3) == {4: (0, [[0, 1]])}
    assert changes([B] * 9, seconds=4) == changes([B] * 9, seconds=0) == {}


def test_nothing_goes_to_a_speaker_with_no_label_or_away_from_one_who_was_lost():
    assert changes([B] * 9, spoken=[A]) == changes([[0, 0.9]] * 9) == {}


@pytest.fixture(scope="module", params=["paper", "conv", "small"])
def model(request):
    if request.param == "small":
        return open_model("small", None, {"buffer": 10, "existence_threshold": 0.1})
    return prepare(tiny_network(CONV if request.param == "conv" else {}), {"buffer": 6, "median": 3})


def chunks_of(model, samples, pieces=1, **options):
    stream = ChunkStream(*model, 8000, **options)
    return [chunk for part in np.array_split(samples, pieces) for chunk in stream.push(part)] + stream.finish()


def account(chunks):
    turns = []
    for chunk in chunks:
        turns = joined((chunk.revised.applied_to(turns) if chunk.revised else turns) + chunk.turns)
    return turns


@pytest.mark.parametrize("seconds", [5, 15])
def test_revisions_change_something_within_their_reach_and_leave_the_turns_alone(model, conversation, seconds):
    samples = conversation[0][:-1234]
    chunks, plain = chunks_of(model, samples, revise=seconds), chunks_of(model, samples, revise=0)
    assert [chunk[:3] for chunk in chunks] == [chunk[:3] for chunk in plain] and not any(c.revised for c in plain)
    assert [chunk.revised for chunk in chunks] == [c.revised for c in chunks_of(model, samples, 97, revise=seconds)]
    assert any(chunk.revised for chunk in chunks)
    for number, chunk in enumerate(chunks):
        if revised := chunk.revised:
            assert chunk.end - seconds - 1e-6 <= revised.start < revised.end <= chunk.start
            assert revised.applied_to(before := account(chunks[:number])) != before
            assert all(revised.start <= turn.start < turn.end <= revised.end for turn in revised.turns)


def test_the_future_changes_no_revision(model, conversation):
    samples = conversation[0]
    first, second = (chunks_of(model, audio)[:20] for audio in (samples, np.r_[samples[:161000], noise(5)]))
    assert [chunk.revised for chunk in first] == [chunk.revised for chunk in second]


def test_digital_silence_stays_silent(model, conversation):
    samples = conversation[0].copy()
    samples[:16000] = samples[80000:104000] = 0
    turns = account(chunks_of(model, samples))
    assert turns and not any(turn.start < 1.8 or (turn.start < 12.7 and turn.end > 10.3) for turn in turns)


def test_stereo_of_one_room_is_revised_as_its_mix(model, conversation):
    mono, stereo = (chunks_of(model, audio) for audio in (conversation[0], np.tile(conversation[0][:, None], 2)))
    assert account(mono) == account(stereo) != joined(turn for chunk in mono for turn in chunk.turns)


@pytest.mark.parametrize("cut", [0, 1234])
def test_python_the_lines_and_the_sweep_give_one_account(model, conversation, cut, tmp_path):
    samples = conversation[0][: 30 * 8000 - cut]
    stream, chunks, revisions = Diarizer(*model).stream(8000), chunks_of(model, samples), []
    for part in np.array_split(samples, 7):
        stream.push(part)
        revisions += stream.revised
    stream.finish()
    assert revisions + stream.revised == [chunk.revised for chunk in chunks if chunk.revised]
    assert stream.turns == account(chunks)

    spectra = spectra_of([samples], 8000, model[0])
    write_posteriors(tmp_path / "a.h5", Cells(*model[:1], [model[1]]).run(spectra, spectra.seconds, {0: 150})[0])
    at_once, final = replayed(read_posteriors(tmp_path / "a.h5"), model[1], 15)
    (maker := TurnMaker(0.1)).turns(at_once, 0, spectra.seconds)
    assert maker.turns(final, 0, spectra.seconds) == stream.turns


def test_the_command_prints_them(conversation):
    pcm = (conversation[0] * 32767).astype("<i2")
    command = [*COMMAND, "stream", "--rate", "8000", "--model", "telephone"]
    lines, plain = (
        [*map(json.loads, subprocess.check_output(command + more, input=pcm.tobytes(), env=ENV).splitlines())]
        for more in ([], ["--revise", "0"])
    )
    found = [
        Revision(span["start"], span["end"], [Turn(**turn) for turn in span["turns"]])
        for line in lines
        if (span := line.pop("revised", None))
    ]
    assert [line for line in lines if line["end"] > line["start"]] == plain
    chunks = chunks_of(open_model("telephone", None, {}), pcm / np.float32(32768))
    assert found == [chunk.revised for chunk in chunks if chunk.revised] != []


@pytest.mark.parametrize("value", [-1, float("nan"), 1e9, "15", True])
def test_a_bad_reach_is_refused(model, value):
    with pytest.raises(InputError, match="revise must be from 0 to"):
        Diarizer(*model).stream(8000, revise=value)


def test_on_real_meetings_the_errors_fall():
    campplus_file()
    folder, diarizer, scores = real_data("wide/meetings"), Diarizer.load("large"), ([], [])
    reference, uem = read_rttm(folder / "ref.rttm"), read_uems([folder / "all.uem"])
    for path in sorted((folder / "audio").iterdir()):
        samples, rate = soundfile.read(path)
        stream = diarizer.stream(rate)
        for some, turns in zip(scores, (stream.push(samples) + stream.finish(), stream.turns), strict=True):
            some.append(score_recording(reference[path.stem], turns, uem[path.stem], 0.25))
    assert pooled(scores[1]).der < 0.95 * pooled(scores[0]).der
