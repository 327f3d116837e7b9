"""Files that earlier releases stored must go on opening. Never regenerate those in ``stored/``."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import soundfile
import torch
from helpers import campplus_copy, noise, posteriors_of

from eend_flex import Diarizer
from eend_flex.backends.loading import model_of_state, open_model, prepare
from eend_flex.backends.onnx_backend import OnnxBackend
from eend_flex.errors import InputError
from eend_flex.formats.posteriors import read_posteriors
from eend_flex.formats.stream_state import read_state
from eend_flex.formats.versions import first_name
from eend_flex.networks.checkpoint import SHIPPED, read_checkpoint, write_checkpoint
from eend_flex.networks.loading import build_network, load_model, save_checkpoint
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.machinery.work import Product
from eend_flex.simulation.casting import VoiceTable
from eend_flex.simulation.plan import Plan
from eend_flex.training.chunks import Chunk
from eend_flex.training.config import Runtime, TrainConfig
from eend_flex.training.loop import train
from eend_flex.training.stored import stored_array, stored_turns

V1 = Path(__file__).parent / "stored/v1"


class RandomChunks:
    """What the stored training states were trained on."""

    def __init__(self, config):
        self.size = config.features.size

    def __len__(self):
        return 8

    def draw(self, index, _):
        rng = np.random.default_rng(index)
        frames, labels, teachers = rng.normal(size=(20, self.size)), rng.random((20, 2)) < 0.5, np.eye(2, 192)
        return Chunk(*map(np.float32, (frames, labels, teachers)))


@pytest.mark.parametrize(
    ("name", "length", "last_turn", "sample", "deviation"),
    [
        ("mixture", 47222, ("s1", 5.78275, 5.90275), -3.4905e-4, 0.0123349),
        ("conversation", 64000, ("s1", 7.0315, 7.17025), 2.8032e-4, 0.0036697),
    ],
)
def test_a_plan_gives_the_mixtures_that_it_gave(name, length, last_turn, sample, deviation):
    samples, turns = Plan.load(V1 / f"{name}.json").mix(5)
    assert (len(samples), turns[-1]) == (length, last_turn)
    assert (samples[40000], samples.std()) == pytest.approx((sample, deviation), rel=1e-3)


def test_a_checkpoint_gives_the_posteriors_that_it_gave():
    stored, model = read_posteriors(V1 / "posteriors.h5"), prepare(load_model(V1), {"precision": "float32"})
    found = posteriors_of(*model, np.sin(np.arange(20000) ** 1.3) * 0.1)
    np.testing.assert_allclose(found.values, stored.values, atol=1e-4)
    assert found[1:] == stored[1:]


def adapted(name, folder):
    """The file that `adapt` wrote from a shipped model. Only its header and the weights that changed are kept here."""
    weights, changed = (
        read_checkpoint(SHIPPED[name])[1],
        safetensors.numpy.load_file(V1 / f"adapted/{name}.safetensors"),
    )
    shipped = {first_name(key): value for key, value in weights.items() if not key.startswith("front_end.counter.")}
    with safetensors.safe_open(V1 / f"adapted/{name}.safetensors", "np") as file:
        content = safetensors.numpy.save(shipped | changed, file.metadata())
    assert hashlib.sha256(content).hexdigest() == (V1 / f"adapted/{name}.sha256").read_text().strip()
    (folder / "adapted.safetensors").write_bytes(content)
    return folder / "adapted.safetensors"


@pytest.mark.parametrize("name", ["small", "large"])
def test_an_adapted_model_gives_the_posteriors_that_it_gave_and_goes_on_with_its_stream(name, tmp_path):
    path, encoder = adapted(name, tmp_path), campplus_copy() if name == "large" else None
    samples, stored = soundfile.read(V1 / "adapted/talk.flac")[0], read_posteriors(V1 / f"adapted/{name}.h5")
    save_checkpoint(tmp_path / "again.safetensors", load_model(path, encoder))
    for model in (path, tmp_path / "again.safetensors"):
        found = posteriors_of(*open_model(model, encoder, {"precision": "float32"}), samples, "offline", 16000)
        np.testing.assert_allclose(found.values, stored.values, atol=1e-3)
        assert isinstance(open_model(model, encoder, {})[0], OnnxBackend)
        stream = Diarizer.load(model, encoder=encoder).stream(16000, state=V1 / f"adapted/{name}.state")
        assert stream.push(samples) + stream.finish()


@pytest.mark.parametrize("name", ["small", "large"])
def test_a_shipped_model_goes_on_with_the_stream_of_its_earlier_release(name):
    encoder, state = campplus_copy() if name == "large" else None, V1 / f"{name}.state"
    assert model_of_state(state, encoder) == name
    stream = Diarizer.load(name, encoder=encoder).stream(16000, state=state)
    turns = stream.push(soundfile.read(V1 / "adapted/talk.flac")[0]) + stream.finish()
    assert {turn.speaker for turn in turns} & set(read_state(state).labels)
    with pytest.raises(InputError, match="is the state of another model"):
        Diarizer.load(name, encoder=encoder).stream(16000, state=V1 / f"adapted/{name}.state")


def test_a_variant_that_no_release_shipped_is_refused_by_name(tmp_path):
    config, weights = read_checkpoint(SHIPPED["small"])
    write_checkpoint(tmp_path / "m", config, weights | {"selector.metric.centre": np.zeros(192, np.float32)})
    with pytest.raises(InputError, match=r"m: the weights do not fit the network: 1 unexpected"):
        Diarizer.load(tmp_path / "m")


@pytest.mark.parametrize("kind", ["paper", "front_end"])
def test_a_training_state_resumes_to_the_weights_of_its_unbroken_run(kind, tmp_path):
    unbroken = load_model(V1 / "training" / kind)
    shutil.copy(V1 / "training" / kind / "state.pt", tmp_path)
    settings = TrainConfig(**json.loads((V1 / "training/settings.json").read_bytes()))
    assert train(build_network(unbroken.config), RandomChunks(unbroken.config), None, settings, tmp_path, Runtime())
    torch.testing.assert_close(load_model(tmp_path).state_dict(), unbroken.state_dict(), atol=1e-4, rtol=0)


def test_a_stamp_that_holds_a_retired_setting_is_up_to_date(tmp_path):
    inputs = {"network": {"guidance": {"centring": 0.6}}}
    old = Product(4, tmp_path, {"network": {"guidance": {"learnt_views": False, "centring": 0.6}}})
    old.close()
    assert Product(4, tmp_path, inputs).is_done()


def test_a_stream_state_opens_with_its_known_speaker():
    stream = Diarizer.load(V1, precision="float32", threshold=0.05).stream(8000, state=V1 / "talk.state")
    assert stream.push(noise(2, 3)) + stream.finish() == [("Zoë Li", 0, 2)]


def test_a_voice_table_and_a_mixture_store_open():
    table = VoiceTable(V1 / "voices")
    assert table.seconds == {"a": 3.5} and table.voice("a", 1).tolist() == [0, 1, 0]
    assert stored_turns(V1 / "store", 0) == [[("a", 0.1, 0.2)]]
    assert stored_array(V1 / "store", 0, "frames").tolist() == [[[1, 2], [3, 4]]]


def test_an_experiment_opens():
    assert Experiment.load(V1 / "experiment").config.train.adapt.epochs == 1
    assert Product(3, V1 / "experiment", {"epochs": 1}).is_done()
