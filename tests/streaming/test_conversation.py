"""Enrolment speakers and saved state through the Python API."""

import itertools
import json
import pickle

import numpy as np
import pytest
import safetensors.numpy
import soundfile
import torch
from helpers import campplus_file, clustering_network, noise, real_data, tiny_network, write

from eend_flex import Diarizer, InputError
from eend_flex.backends.loading import prepare
from eend_flex.bench.names import named_seconds, sample_of
from eend_flex.formats.turns import Turn, cropped, in_order
from eend_flex.inference.stream import ChunkStream
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.enrolment import FAR, enrol


def streamed(stream, samples):
    return in_order(stream.push(samples) + stream.finish())


def right_share(reference, turns):
    right, enrolled, *_ = named_seconds(reference, turns, [turn.speaker for turn in reference])
    return right / enrolled


@pytest.mark.parametrize("model", ["telephone", "small"])
def test_turns_carry_the_names_in_every_mode(model, conversation, people):
    diarizer = pickle.loads(pickle.dumps(Diarizer.load(model, speakers=people.folder, buffer=5)))
    for mode in ({"offline": True}, {"refine": True}, {"online": True}):
        turns = diarizer.diarize(conversation[0], 8000, **mode)
        assert right_share(people.reference, turns) > 0.7, mode
    assert streamed(diarizer.stream(8000), conversation[0]) == turns


@pytest.mark.parametrize("model", ["telephone", "small"])
def test_nobody_known_gets_a_turn_in_silence(model, people):
    diarizer = Diarizer.load(model, speakers=people.folder, buffer=0.5, lookahead=0.5)
    for seconds, mode in itertools.product((0, 0.03, 2), ({"offline": True}, {"refine": True}, {})):
        assert diarizer.diarize(np.zeros(round(8000 * seconds), np.float32), 8000, **mode) == []


def test_labels_carry_over_a_saved_state(conversation, people, tmp_path):
    samples, diarizer = conversation[0], Diarizer.load("telephone")
    first, found = diarizer.stream(8000), []
    streamed(first, samples[:120000])
    first.save(tmp_path / "state")
    for sample in (soundfile.read(path)[0][:32000] for path in people.files):
        assert {turn.speaker for turn in streamed(diarizer.stream(8000), sample)} == {"spk0"}
        found += {turn.speaker for turn in streamed(diarizer.stream(8000, state=tmp_path / "state"), sample)}
    assert found == ["spk0", "spk1"][:: 1 if people.reference[0].speaker == people.names[0] else -1]


def test_a_state_keeps_its_known_people_and_takes_new_ones(conversation, people, tmp_path):
    samples, reference = conversation[0][:120000], cropped(people.reference, [(0, 15)])
    first = Diarizer.load("telephone", speakers=people.folder).stream(8000)
    first.save(tmp_path / "unheard")
    streamed(first, samples)
    first.save(tmp_path / "heard")
    for state in ("unheard", "heard"):
        assert (
            right_share(reference, streamed(Diarizer.load("telephone").stream(8000, state=tmp_path / state), samples))
            > 0.7
        )
    (tmp_path / "one").mkdir()
    (tmp_path / "one" / people.files[1].name).write_bytes(people.files[1].read_bytes())
    fewer = Diarizer.load("telephone", speakers=tmp_path / "one")
    assert right_share(reference, streamed(fewer.stream(8000, state=tmp_path / "heard"), samples)) > 0.7
    assert people.names[0] not in {
        turn.speaker for turn in streamed(fewer.stream(8000, state=tmp_path / "unheard"), samples)
    }


@pytest.mark.parametrize("network", [tiny_network, clustering_network])
def test_a_saved_state_goes_on_as_the_one_in_memory_does(network, tmp_path):
    model = prepare(network(), {"buffer": 2, "threshold": 0.05, "existence_threshold": 0.01})
    first = ChunkStream(*model, 8000)
    first.push(noise(4))
    first.save(tmp_path / "state")
    befores = first.conversation, Conversation.load(tmp_path / "state", model[0]), None
    kept, loaded, anew = (ChunkStream(*model, 8000, before).push(noise(2, 1))[-1] for before in befores)
    assert np.array_equal(kept.posteriors, loaded.posteriors) and kept.turns == loaded.turns != []
    assert not np.array_equal(kept.posteriors, anew.posteriors)


def test_frames_of_samples_and_of_earlier_recordings_are_other_occasions(people):
    backend, decoding = prepare(clustering_network(), {"threshold": 0.05})
    stream = ChunkStream(backend, decoding, 8000)
    stream.push(noise(2))
    stream.finish()
    known = enrol(backend, decoding, people.folder)
    earlier, enrolled = (
        backend.network.split(torch.from_numpy(frames)).position[:, 0].numpy()
        for frames in (stream.conversation.opening(backend).frames, known.frames)
    )
    assert earlier.tolist() == list(range(-FAR - 19, -FAR + 1))
    assert (
        enrolled.min() > 2**22
        and enrolled[known.speaker_ids == 1].min() - enrolled[known.speaker_ids == 0].max() >= FAR
    )


def test_a_state_of_another_model_or_a_damaged_one_is_refused(tmp_path):
    diarizer, other = Diarizer(*prepare(tiny_network(), {})), tiny_network()
    stream, path = diarizer.stream(8000), tmp_path / "state"
    stream.push(noise(2))
    stream.save(path)
    Diarizer(*prepare(other, {"buffer": 1, "chunk": 2})).stream(16000, state=path)
    next(other.parameters()).data += 1e-3
    with pytest.raises(InputError, match="state: is the state of another model"):
        Diarizer(*prepare(other, {})).stream(8000, state=path)

    with safetensors.safe_open(path, "np") as file:
        arrays, fields = safetensors.numpy.load_file(path), json.loads(file.metadata()["eend_flex"])
    for more_arrays, more_fields, message in [
        ({}, {"version": 2}, "upgrade eend-flex"),
        ({}, {"format": "eend-flex checkpoint"}, "not an eend-flex stream-state"),
        *(({}, change, "damaged") for change in ({"labels": ["a", "a", "b"]}, {"labels": 3}, {"heard": 1})),
        ({"frames": arrays["frames"][:, 1:].copy()}, {}, "damaged"),
        ({"frames": arrays["frames"][1:]}, {}, "damaged"),
        ({"posteriors": arrays["posteriors"] * np.nan}, {}, "damaged"),
    ]:
        safetensors.numpy.save_file(arrays | more_arrays, path, {"eend_flex": json.dumps(fields | more_fields)})
        with pytest.raises(InputError, match=message):
            diarizer.stream(8000, state=path)
    for bad, message in ((write(path, "text"), "damaged"), (tmp_path / "none", "no such file"), (3, "as a path")):
        with pytest.raises(InputError, match=message):
            diarizer.stream(8000, state=bad)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "holds no audio file; give a folder of NAME.wav"),
        ({"Ann.wav": "silence"}, r"Ann\.wav: no speech is heard"),
        ({"Ann/1.wav": "speech", "Ann/2.flac": "silence"}, r"2\.flac: no speech is heard"),
        ({"Ann.wav": "short"}, r"Ann\.wav: too short, with [01]\.\d s of speech"),
        ({"Ann.wav": "text"}, r"Ann\.wav: "),
        ({"Ann.wav": "speech", "Bo/notes.txt": "text"}, "Bo: holds no audio file"),
        ({"Ann Lee.wav": "speech", "Ann_Lee.wav": "speech"}, "would be one name in RTTM"),
        ({" .wav": "speech"}, "the name is blank"),
    ],
)
def test_bad_samples_are_explained(files, message, people, tmp_path):
    speech = soundfile.read(people.files[0])[0]
    for name, kind in files.items():
        write(tmp_path / name, "text")
        if kind != "text":
            soundfile.write(
                tmp_path / name, {"speech": speech, "short": speech[:8000], "silence": 0 * speech}[kind], 8000
            )
    with pytest.raises(InputError, match=message):
        Diarizer.load("telephone", speakers=tmp_path)


def test_a_persons_files_are_one_name_however_they_are_spelt(people, tmp_path):
    for name in ("Zoe\u0308.wav", "Zo\u00eb/day 1/a.flac", "Dr. Bo.ogg"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(tmp_path / name, *soundfile.read(people.files[0]))
    assert enrol(*prepare(tiny_network(), {"threshold": 0.05}), tmp_path).names == ("Dr. Bo", "Zo\u00eb")
    with pytest.raises(InputError, match="always has 2 speakers"):
        enrol(*prepare(tiny_network(speakers=2), {}), tmp_path)


def test_the_benchmark_enrols_single_speech_of_other_recordings_and_counts_names():
    talk = [Turn("a", 0, 12), Turn("b", 10, 14), Turn("a", 20, 20.5), Turn("a", 30, 40)]
    references = {"x": talk, "y": [Turn("a", 0, 100)]}
    assert sample_of("a", references, "y") == (("x", ((0, 10), (30, 35))),) and sample_of("b", references, "y") == ()
    output = [Turn("a", 0, 5), Turn("c", 5, 8), Turn("b", 10, 14)]
    assert named_seconds(talk[:2], output, ["a", "c"]).tolist() == [4.75, 11, 3, 14]


def test_the_benchmarks_rows_run(cli):
    campplus_file()
    rows = "--only", "names", "refine", "--model", "large", "--data", real_data("wide/dev")
    figures = json.loads(cli("bench", "--json", "--quick", *rows)[1])
    assert figures["names"]["recordings"] == 1 and figures["names"]["online_with_absent"]["right_name"] > 80
    assert (
        figures["names"]["refine_with_absent"]["right_name"] > 80
        and "right_name" not in figures["names"]["online_nobody"]
    )
    assert figures["refine"]["long"]["peak_memory_mb"] < 1.2 * figures["refine"]["short"]["peak_memory_mb"]
