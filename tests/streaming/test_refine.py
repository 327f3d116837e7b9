import tracemalloc

import numpy as np
import pytest
import soundfile
from helpers import clustering_network, noise, posteriors_of, tiny_network

from eend_flex import Diarizer, InputError, to_rttm
from eend_flex.backends.loading import prepare
from eend_flex.networks.config import ModelConfig
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.chunking import Chunk
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import Engine
from eend_flex.streaming.refine import two_passes


class Doubtful(Backend):
    """Frames are the true activities. A speaker of under 3 s is taken for the first, and the order is random."""

    weights = None

    def __init__(self):
        super().__init__(ModelConfig(), "float32")
        self.rng = np.random.default_rng(0)

    def front(self, frames, state):
        return frames, state

    def posteriors(self, frames, *_, **__):
        found = frames[:, :4].copy()
        rare = found.sum(axis=0) < 30
        found[:, 0] += found[:, 1:][:, rare[1:]].sum(axis=1)
        return found[:, self.rng.permutation(np.flatnonzero(~rare))]


def refined(backend, decoding, script, width=4):
    def chunks():
        for part in np.split(np.array(script), range(200, len(script), 200)):
            yield Chunk((part[:, None] == np.arange(width)).astype(np.float32), None, np.zeros(len(part), bool))

    return two_passes(Engine(backend, decoding), chunks)


@pytest.mark.parametrize("buffer", [30, 300])
def test_the_second_pass_mends_a_speakers_first_seconds(buffer):
    script = [0] * 190 + [1] * 10 + [0] * 900 + [2] * 10 + [-1] * 90 + [1] * 200 + [0] * 500 + [2] * 130
    slots = refined(Doubtful(), Decoding(buffer=buffer, strategy="quota"), script)
    pairs = set(zip(script, np.where(slots.any(axis=1), slots.argmax(axis=1), -1), strict=True))
    assert len(pairs) == len({slot for _, slot in pairs}) == 4


def test_the_frames_of_a_long_recording_are_not_held():
    tracemalloc.start()
    refined(Doubtful(), Decoding(buffer=10), [0] * 40_000, width=250)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40_000 * 250 * 4 / 8


def test_the_networks_work_is_linear_in_the_length_and_its_input_is_bounded():
    sizes = {}
    for frames in (4000, 8000, 12000):
        backend, sizes[frames] = Doubtful(), []
        network, seen = backend.posteriors, sizes[frames]
        backend.posteriors = lambda x, *a, network=network, seen=seen, **k: seen.append(len(x)) or network(x, *a, **k)
        refined(backend, Decoding(buffer=10), [0, 1] * (frames // 2))
    short, middle, long = map(sum, sizes.values())
    assert long - middle == middle - short == 80 * 350 + 20 * 500 and max(sizes[12000]) == 300 + 200


@pytest.mark.parametrize("network", [tiny_network, clustering_network])
@pytest.mark.parametrize("seconds", [0, 0.04, 7.3])
def test_a_short_recording_gets_the_offline_result(network, seconds):
    model = prepare(network(), {"precision": "float32"})
    offline, found = (posteriors_of(*model, noise(seconds), mode) for mode in ("offline", "refine"))
    np.testing.assert_allclose(found.values, offline.values, atol=2e-3)  # the mean leaves out the last spectra
    assert found.duration == offline.duration


def test_the_command_and_python_agree_beyond_the_buffer(cli, conversation, tmp_path):
    soundfile.write(tmp_path / "a.wav", np.tile(conversation[0], 2), 8000)
    diarizer = Diarizer.load(buffer=10)
    turns = diarizer.diarize(tmp_path / "a.wav", refine=True)
    assert turns[-1].end > 50
    assert cli("diarize", tmp_path / "a.wav", "--refine", "--buffer", 10)[:2] == (0, to_rttm(turns, "a"))
    assert "leave out --offline" in cli("diarize", tmp_path / "a.wav", "--refine", "--offline")[2]
    with pytest.raises(InputError, match="choose one"):
        diarizer.diarize(tmp_path / "a.wav", refine=True, offline=True)
