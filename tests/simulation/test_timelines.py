"""Simulated conversations that follow real references."""

import numpy as np
import pytest
import yaml
from helpers import ROOT, noise, prepared, real_data, rttm, run_works, write

from eend_flex import InputError, Turn
from eend_flex.formats.annotations import read_rttm
from eend_flex.formats.bank import write_bank
from eend_flex.formats.turns import by_speaker, joined
from eend_flex.recipe import stage1_split, stage1_vad, stage2_simulate
from eend_flex.simulation.config import SetConfig
from eend_flex.simulation.plan import PLAN_FILE, Plan
from eend_flex.simulation.timelines import Timelines, TurnTakingStatistics

TALK = [Turn("a", 0.5, 12), Turn("b", 3, 3.4), Turn("b", 11, 15), Turn("a", 17, 20)]


@pytest.fixture(scope="module")
def bank(tmp_path_factory):
    clips = [(f"s{speaker}", 1 / 8 + noise(seconds)) for speaker in range(8) for seconds in (2.5, 0.4, 1.7, 3.1)]
    return write_bank(tmp_path_factory.mktemp("bank"), clips, 8000)


def plan_of(bank, recordings, duration, speakers, pause=0.3):
    settings = {"style": "reference", "references": ["any"], "conversation": {"duration": duration, "pause": pause}}
    config = SetConfig(**settings, speakers=speakers, reverb_probability=0, noise_probability=0)
    return Plan("set", config, list(bank.groups), bank, None, None, timelines=Timelines(recordings, duration))


def test_the_statistics_of_a_talk_that_can_be_counted():
    assert TurnTakingStatistics.of([TALK, []]) == pytest.approx((2, 3.5, 50, 25, 100 * 1.4 / 17.5))


def test_a_mixture_has_the_turns_of_the_reference_and_a_whole_clip_for_a_backchannel(bank, tmp_path):
    plan_of(bank, {"talk": TALK, "alone": TALK[:1]}, 20, [2], pause=0).save(tmp_path / PLAN_FILE)
    samples, turns = (plan := Plan.load(tmp_path / PLAN_FILE)).mix(3)
    assert len(samples) == plan.lengths(range(1))[0] == 20 * 8000
    found, wanted = (np.ravel(sorted(by_speaker(joined(some, 1e-3)).values())) for some in (turns, TALK))
    np.testing.assert_allclose(found, wanted, atol=0.05)
    assert not samples[15 * 8000 : 17 * 8000].any() and samples[4000 : 14 * 8000].all()
    (word,) = (piece for track in plan.layout(3).tracks for piece in track.pieces if piece.start == 3 * 8000)
    assert (word.offset, word.length) == (0, bank.length(word.clip))


def test_a_count_that_the_references_lack_is_refused(bank):
    with pytest.raises(InputError, match="hardly any 20 s of the references have 3 or 4 speakers"):
        plan_of(bank, {"talk": TALK}, 20, [3, 4]).mix(0)


def test_a_set_takes_turns_as_ami_does(bank):
    plan = plan_of(bank, read_rttm(real_data("scoring") / "ami_ref.rttm"), 180, [1, 2, 3, 4])
    simulated = TurnTakingStatistics.of(plan.layout(index).turns() for index in range(200))
    assert simulated == pytest.approx(TurnTakingStatistics.of(plan.timelines.windows()), rel=0.2)


def test_a_recipe_follows_a_folder_but_not_its_test_recordings(tmp_path):
    own = {"style": "reference", "references": ["real"], "speakers": [1, 2], "conversation": {"duration": 20}}
    settings = {"paths": {"real": str(tmp_path / "real")}, "simulation": {"sets": {"real": own}}}
    settings["train"] = {"two_speakers": {"sets": ["real"]}, "multi_speaker": None}
    config = write(tmp_path / "real.yaml", yaml.safe_dump(settings))
    experiment = prepared("mini", tmp_path / "exp", f"--config={ROOT / 'tests/tiny.yaml'}", f"--config={config}")
    tested = next(iter(experiment.data(experiment.config.corpora_for("test")[0]).audio))
    path = write(tmp_path / "real/all.rttm", rttm(*TALK, recording="talk") + rttm(TALK[0], recording=tested))
    for step in (stage1_vad.find_speech, stage1_split.split, stage2_simulate.simulate):
        run_works(step(experiment))
    product = experiment.plan("real", "train")
    assert list(Plan.load(product.folder / PLAN_FILE).timelines.recordings) == ["talk"]
    assert (product.folder / "turn_taking.md").read_text().count("| 2.0 ") == 2

    write(path, rttm(*TALK[1:], recording="talk"))
    experiment.references.cache_clear()
    assert experiment.plan("real", "train").key != product.key
