import pytest
import soxr
import torch
import yaml
from helpers import ROOT, campplus_file, noise, run_recipe, write
from recipe.corpora_fixtures import wav

from eend_flex import Turn
from eend_flex.formats.annotations import format_rttms
from eend_flex.networks.checkpoint import fingerprint_of
from eend_flex.networks.loading import load_model
from eend_flex.simulation.plan import PLAN_FILE, Plan
from eend_flex.simulation.synthetic_voices import synthesize


@pytest.fixture(autouse=True)
def folders(conversation, tmp_path):
    campplus_file()
    for number, (speaker, samples) in enumerate(synthesize("train", 8, 3, 16000)):
        wav(tmp_path / f"speech/{speaker}/{number}.wav", samples, 16000)
    for folder in ("noise", "music", "sounds"):
        wav(tmp_path / folder / "a.wav", noise(2, rate=16000), 16000)
    wav(tmp_path / "dev/talk.wav", soxr.resample(conversation[0][:64000], 8000, 16000), 16000)
    write(tmp_path / "dev/ref.rttm", format_rttms({"talk": [turn for turn in conversation[1] if turn.end < 8]}))


def test_both_models_train_on_a_users_folders_and_share_their_front_end(tmp_path):
    names = yaml.safe_load((ROOT / "egs/real_talk/recipe.yaml").read_text())["simulation"]["sets"]
    few = {"count": 1, "valid_count": 1, "speakers": [1], "conversation": {"duration": 4}, "casting": {"min_speech": 0}}
    tiny = {
        "corpora": {"simulated_rooms": {"options": {"rooms": 1}}, "measured_rooms": None},
        "simulation": {"sets": dict.fromkeys(names, few)},
        "network": {"voices": {"channels": 8, "pooled": 8, "width": 8, "blocks": 1}},
        "train": {"voices": {"epochs": 1}, "attractors": {"epochs": 2}},
    }
    options = ["--config", write(tmp_path / "tiny.yaml", yaml.safe_dump(tiny)), "--test", tmp_path / "dev", "--nj", 1]
    options += ["--work-dir", tmp_path / "exp"]
    options += [word for role in ("speech", "noise", "sounds", "dev") for word in (f"--{role}", tmp_path / role)]
    refused = run_recipe("--recipe", "real_talk", *options, check=False)
    assert refused.returncode and "no music corpus: give --music" in refused.stderr

    options += ["--music", tmp_path / "music"]
    run_recipe("--recipe", "real_talk", "--stop-stage", 4, *options)
    run_recipe("--recipe", "real_talk_large", "--set", "train.repooling.epochs=2", *options)
    heard, valid, new = (
        set(Plan.load(tmp_path / "exp/real_talk/simulation" / name / PLAN_FILE).speakers)
        for name in ("talks_train", "talks_valid", "new_talks_train")
    )
    assert new and new == valid and not new & heard
    small = load_model(tmp_path / "exp/real_talk/models/attractors")
    large = load_model(tmp_path / "exp/real_talk_large")
    borrowed = load_model("telephone").conv.state_dict(prefix="telephone.")
    own = load_model(tmp_path / "exp/real_talk_large/models/repooling").front_end.refiner.state_dict(prefix="refiner.")
    fronts = small.front_end.state_dict() | own, large.front_end.state_dict() | borrowed
    torch.testing.assert_close(*fronts, atol=0, rtol=0)
    assert own["refiner.lag"].any() and large.affinity.ltas.projection.any()
    assert (small.config.network.voices.campplus, large.config.network.voices.campplus) == (False, True)
    assert large.config.trained_speakers == 8


@pytest.mark.parametrize(("recipe", "start"), [("real_turns", "small"), ("real_turns_large", "large")])
def test_real_turns_goes_on_from_a_shipped_model_and_keeps_its_embeddings(tmp_path, recipe, start):
    write(
        tmp_path / "real/all.rttm", format_rttms({"other": [Turn("a", 0.2, 2.5), Turn("b", 1, 1.5), Turn("b", 3, 4)]})
    )
    names = yaml.safe_load((ROOT / "egs/real_turns/recipe.yaml").read_text())["simulation"]["sets"]
    few = {"count": 1, "valid_count": 1, "speakers": [2], "conversation": {"duration": 4}}
    few["casting"] = {"min_speech": 0, "same_person": 1}
    tiny = {
        "paths": dict.fromkeys(("ami", "voxconverse"), str(tmp_path / "real")),
        "corpora": {"simulated_rooms": {"options": {"rooms": 1}}, "measured_rooms": None},
        "simulation": {"sets": dict.fromkeys(names, few)},
        "train": {"counter": {"epochs": 1}, "attractors": {"epochs": 1}},
    }
    options = ["--config", write(tmp_path / "tiny.yaml", yaml.safe_dump(tiny)), "--work-dir", tmp_path / "exp"]
    options += [word for role in ("speech", "noise", "music", "sounds") for word in (f"--{role}", tmp_path / role)]
    run_recipe("--recipe", recipe, "--test", tmp_path / "dev", "--nj", 1, *options)

    parent, child = load_model(start), load_model(tmp_path / "exp" / recipe)
    changed = {name for name, value in child.state_dict().items() if not value.equal(parent.state_dict()[name])}
    counter = {name for name in changed if name.startswith("front_end.counter.")}
    assert counter and {name.split(".")[0] for name in changed - counter} == {"assignment"}
    parents = (*parent.config.parents, fingerprint_of(parent.config.features, parent.arrays()))
    assert child.config == parent.config.model_copy(update={"parents": parents})
