import json

import pytest
from helpers import run_recipe, write
from recipe.corpora_fixtures import SMALL, make_corpora

from eend_flex.formats.datadir import read_data
from eend_flex.recipe.machinery.experiment import Experiment


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Both recipes through all ten stages. The second also trains under torchrun."""
    root = tmp_path_factory.mktemp("paper")
    common = [
        "--corpora",
        make_corpora(root / "corpora"),
        "--config",
        write(root / "small.yaml", SMALL),
        "--work-dir",
        root,
    ]
    messages = {}
    for recipe, sets, extra in (
        ("callhome", ("callhome1", "callhome2"), ["--nj", 1]),
        ("dihard2", ("dihard2_dev", "dihard2_eval"), ["--nproc", 2]),
    ):
        partial = [f"--set=corpora.{name}.options.allow_missing=true" for name in sets]
        messages[recipe] = run_recipe("--recipe", recipe, *common, *partial, *extra).stderr
        messages[f"{recipe} model"] = (root / "paper/models/multi_speaker/model.safetensors").stat().st_mtime_ns
    return root, messages


def test_each_side_gets_its_speaker(runs):
    data = {path.name: read_data(path) for path in (runs[0] / "paper/data").iterdir()}
    assert data["swbd2_phase1"].speakers == {"sw_1001_sw_10001_1": "sw_1001", "sw_1002_sw_10001_2": "sw_1002"}
    assert data["swbd2_phase2"].audio["sw_1001_sw_20001_2"].channel == 2 and len(data["swbd2_phase2"].audio) == 4
    assert set(data["swbd2_phase3"].speakers.values()) == {"sw_3001", "sw_3002"}
    assert list(data["swbd_cellular1"].audio) == ["sw_4001-swbdc_sw_40001_1", "sw_4002-swbdc_sw_40001_2"]
    assert [source.channel for source in data["sre2005"].audio.values()] == [2, 1]
    assert list(data["musan"].audio) == ["noise-free-sound-0001"] and len(data["simulated_rirs"].audio) == 2
    train, valid = (set(read_data(runs[0] / "paper/speakers" / part).speakers.values()) for part in ("train", "valid"))
    assert train and valid and not train & valid


def test_what_is_skipped_is_counted(runs):
    for line in (
        "swbd2_phase1: 2 recordings; skipped 1 (in the table, but no audio)",
        "skipped 1 (known to be faulty)",
    ):
        assert line in runs[1]["callhome"]


def test_callhome_is_split_and_decoded_once(runs):
    first, second = (read_data(runs[0] / f"callhome/data/callhome{part}") for part in (1, 2))
    assert (list(first.audio), list(second.audio)) == (["iaaa", "iaac"], ["iaab", "iaad"])
    assert second.audio["iaab"].path.suffix == ".wav" and second.turns["iaab"][0] == ("iaab_A", 0.2, 2)


def test_the_recipes_share_the_first_two_phases(runs):
    assert runs[1]["callhome model"] == runs[1]["dihard2 model"]
    assert list((runs[0] / "paper/models/two_speakers/tensorboard").iterdir())


@pytest.mark.parametrize(
    ("recipe", "corpus", "scored", "phrases"),
    [
        ("callhome", "callhome2", 2.1, ["collar of 0.25 s", "no UEM", "BW-EDA-EEND, 10 s chunks (quoted)", "15.3"]),
        ("dihard2", "dihard2_eval", 3.3, ["no collar", "from the UEM", "UIS-RNN-SML (quoted)", "baseline", "25.8"]),
    ],
)
def test_results_follow_each_scoring_rule_and_quote_the_paper(runs, recipe, corpus, scored, phrases):
    text = (runs[0] / recipe / "results/RESULTS.md").read_text()
    assert [phrase for phrase in phrases if phrase not in text] == []
    stored = json.loads((runs[0] / recipe / "scores/weighted-kld_buffer100_chunk10_seed0/scores.json").read_text())
    assert [score["scored"] for score in stored["oracle"]["sets"][corpus].values()] == pytest.approx([scored] * 2)


def test_all_that_is_missing_is_listed_at_once(tmp_path):
    paths = make_corpora(tmp_path / "corpora")
    (tmp_path / "corpora/LDC2002S06/DISC1/docs/callstat.tbl").unlink()
    gaps = ["--set", "paths.LDC2011S04=null", "--set", "paths.OpenSLR17=/no/such"]
    result = run_recipe("--recipe", "callhome", "--corpora", paths, *gaps, "--work-dir", tmp_path, check=False)
    wanted = ["LDC2002S06", "callstat.tbl", "LDC2011S04", "OpenSLR17", "only 2 of the 250 calls"]
    assert result.returncode == 1 and [word for word in wanted if word not in result.stderr] == []
    assert not (tmp_path / "paper").exists()

    config = Experiment.load(tmp_path / "callhome").config
    published = [
        (p.epochs, p.batch_size, p.schedule, p.rate, p.loss.attractor, p.betas[1]) for p in config.phases().values()
    ]
    assert published == [
        (100, 64, "noam", 1, 1, 0.98),
        (25, 64, "noam", 1, 1, 0.98),
        (100, 64, "constant", 1e-5, 0.01, 0.999),
    ]
    assert [(s.beta, s.count) for s in config.simulation.sets.values()] == [(b, 100_000) for b in (2, 2, 5, 9)]
