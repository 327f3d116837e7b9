"""Files that earlier releases stored must go on opening. Never regenerate those in ``stored/``."""

from pathlib import Path

import numpy as np
import pytest
from helpers import noise, posteriors_of

from eend_flex import Diarizer
from eend_flex.formats.posteriors import read_posteriors
from eend_flex.formats.resample import resampled
from eend_flex.networks.loading import load_model
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.machinery.work import Product
from eend_flex.simulation.casting import VoiceTable
from eend_flex.simulation.plan import Plan
from eend_flex.streaming.opening import prepare
from eend_flex.training.stored import stored_array, stored_turns

V1 = Path(__file__).parent / "stored/v1"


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


def test_a_voice_checkpoint_gives_the_posteriors_that_it_gave():
    stored, model = read_posteriors(V1 / "voices/posteriors.h5"), prepare(load_model(V1 / "voices"), {})
    found = posteriors_of(*model, resampled(noise(4), 8000, 16000), rate=16000)
    np.testing.assert_allclose(found.values, stored.values, atol=1e-3)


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
