import numpy as np
import yaml
from helpers import ROOT, noise, run_recipe, write
from recipe.corpora_fixtures import wav

from eend_flex.formats.annotations import format_rttms
from eend_flex.formats.bank import Bank
from eend_flex.networks.loading import load_model
from eend_flex.simulation.plan import Plan


def test_all_four_phases_train_on_a_users_folders(conversation, tmp_path):
    samples, turns = conversation
    for speaker in range(12):
        wav(tmp_path / f"speech/s{speaker}/a.wav", np.r_[noise(1, speaker) / 100, samples[:40000]], 8000)
    wav(tmp_path / "noise/a.wav", noise(2), 8000)
    wav(tmp_path / "dev/talk.wav", samples, 8000)
    write(tmp_path / "dev/ref.rttm", format_rttms({"talk": turns}))
    sets = yaml.safe_load((ROOT / "egs/open_speech/recipe.yaml").read_text())["simulation"]["sets"]
    tiny = {
        "corpora": {"rooms": {"options": {"rooms": 1}}},
        "simulation": {"sets": {name: {"count": 3, "valid_count": 1} for name in sets}},
        "network": {"width": 16, "blocks": 1, "feed_forward": 16, "conv": {"channels": 8, "pooled": 8, "blocks": 1}},
        "runtime": {"workers": 0},
    }
    options = ["--config", write(tmp_path / "tiny.yaml", yaml.safe_dump(tiny)), "--test", tmp_path / "dev"]
    options += [word for role in ("speech", "noise", "dev") for word in (f"--{role}", tmp_path / role)]
    run_recipe("--recipe", "open_speech", "--work-dir", tmp_path / "exp", "--stop-stage", 5, "--nj", 1, *options)

    folder = tmp_path / "exp/open_speech"
    pauses = Plan.load(folder / "simulation/varied_calls_train/plan.json").pauses
    assert pauses.groups.keys() == Bank(folder / "banks/speech").groups.keys()
    phases = ("two_speakers", "multi_speaker", "robust", "adapt")
    assert len({(folder / "models" / phase / "model.safetensors").read_bytes() for phase in phases}) == 4
    assert load_model(folder / "models/adapt").config.features.sample_rate == 8000
