import soxr
import torch
import yaml
from helpers import ROOT, campplus_file, noise, run_recipe, write
from recipe.corpora_fixtures import wav

from eend_flex.formats.annotations import format_rttms
from eend_flex.networks.loading import load_model
from eend_flex.simulation.plan import PLAN_FILE, Plan
from eend_flex.simulation.synthetic_voices import synthesize


def test_both_models_train_on_a_users_folders_and_share_their_front_end(conversation, tmp_path):
    campplus_file()
    for number, (speaker, samples) in enumerate(synthesize("train", 8, 3, 16000)):
        wav(tmp_path / f"speech/{speaker}/{number}.wav", samples, 16000)
    for folder in ("noise", "music", "sounds"):
        wav(tmp_path / folder / "a.wav", noise(2, rate=16000), 16000)
    wav(tmp_path / "dev/talk.wav", soxr.resample(conversation[0][:64000], 8000, 16000), 16000)
    write(tmp_path / "dev/ref.rttm", format_rttms({"talk": [turn for turn in conversation[1] if turn.end < 8]}))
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
