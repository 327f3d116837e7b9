"""The documented baselines' settings. SA-EEND's are those of egs/callhome/v1 in hitachi-speech/EEND."""

import pytest
from helpers import ROOT, configured, prepared, rttm, write
from recipe.corpora_fixtures import make_corpora

from eend_flex import InputError
from eend_flex.features.config import FeatureConfig
from eend_flex.networks.config import NetworkConfig
from eend_flex.recipe.config import Phase

SA_EEND = f"--config={ROOT / 'conf/network/sa_eend.yaml'}"


@pytest.mark.parametrize(("recipe", "pairs"), [("mini", "pairs"), ("callhome", "ns2"), ("open_speech", "pairs")])
def test_sa_eend_is_the_published_one_under_any_recipe(tmp_path, recipe, pairs):
    """The classes' defaults are the published EEND-EDA's, so only Hitachi's differences from that are named."""
    config = configured(recipe, tmp_path, SA_EEND).config
    assert (config.features, config.network) == (FeatureConfig(), NetworkConfig(blocks=2, speakers=2))
    assert config.phases() == {
        "two_speakers": Phase(sets=[pairs], warmup=25000, loss={"attractor": 0}),
        "adapt": Phase(
            schedule="constant", rate=1e-5, warmup=0, betas=(0.9, 0.999), epsilon=1e-8, loss={"attractor": 0}
        ),
    }
    assert [settings.speakers for settings in config.simulated_sets().values()] == [(2,)]
    assert {cell.strategy for cell in config.cells()} == {None, "uniform", "fifo", "abs-diff", "weighted-abs-diff"}


def test_mini_shortens_only_the_schedule(tmp_path):
    full = configured("mini", tmp_path, SA_EEND).config
    short = configured("mini", tmp_path, f"--config={ROOT / 'egs/mini/sa_eend.yaml'}").config
    assert short.model_dump(exclude={"train", "name"}) == full.model_dump(exclude={"train", "name"})
    amounts, first = {"epochs", "average", "batch_size", "warmup", "rate"}, short.train.two_speakers
    for name, phase in full.phases().items():
        assert short.phases()[name].model_dump(exclude=amounts) == phase.model_dump(exclude=amounts)
    assert first.rate / first.warmup**0.5 == pytest.approx(25000**-0.5, rel=0.01)


def test_sa_eend_takes_the_two_speaker_calls(tmp_path):
    options = [f"--corpora={make_corpora(tmp_path / 'corpora')}", SA_EEND]
    options += [f"--set=corpora.callhome{part}.options.allow_missing=true" for part in (1, 2)]
    reference = tmp_path / "corpora/OpenSLR10/sre2000-key/fullref.rttm"
    write(reference, reference.read_text() + "".join(rttm(("C", 1, 2), recording=name) for name in ("iaaa", "iaad")))
    experiment = prepared("callhome", tmp_path, *options)
    assert [list(experiment.data(f"callhome{part}").turns) for part in (1, 2)] == [["iaac"], ["iaab"]]
    assert "not 2 speakers: iaad" in (experiment.corpus("callhome2").folder / "skipped").read_text()
    assert list(prepared("callhome", tmp_path, *options, "--set=only_speakers=null").data("callhome1").turns)[1:]
    with pytest.raises(InputError, match="callhome1: no recording has 4 speakers"):
        prepared("callhome", tmp_path, *options, "--set=only_speakers=4")


@pytest.mark.parametrize("recipe", ["mini", "callhome"])
def test_espnet_is_normalised_globally_and_only_so(tmp_path, recipe):
    config = configured(recipe, tmp_path, f"--config={ROOT / 'conf/network/espnet.yaml'}").config
    assert config.network.espnet.global_mvn and config.features.normalization == "none"
