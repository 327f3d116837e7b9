"""A new release keeps trained models, and no folder's command runs unasked."""

import os
import subprocess

import pytest
import soundfile
from helpers import ENV, ROOT, configured, noise, prepared, rttm, run_recipe, run_works, write

from eend_flex import InputError
from eend_flex.recipe.machinery.work import Product
from eend_flex.recipe.stage0_prepare import fingerprint_sources, prepare

SCRIPT = """
import numpy as np
from eend_flex.formats.audio.sources import AudioSource
from eend_flex.formats.audio.reader import write_wav
from eend_flex.formats.datadir import DataDir
from eend_flex.settings import Settings

class Options(Settings):
    clips: int

def prepare(source, options):
    write_wav(source.output / "hum.wav", np.full(8000, {}), 8000)
    return DataDir(dict(hum=AudioSource(source.output / "hum.wav")))
"""


@pytest.mark.parametrize("release", ["30a8cd8", "8252261"])
def test_an_experiment_of_a_released_main_keeps_its_model(tmp_path, release):
    archive = subprocess.run(["bash", "-c", f"git archive {release}"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("needs git and the repository's history")
    (old := tmp_path / "old").mkdir()
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=old, check=True)
    options = "--config", old / "tests/tiny.yaml", "--work-dir", tmp_path, "--nj", 1, "--stop-stage", 3
    run_recipe(*options, root=old, env=ENV | {"PYTHONPATH": str(old)}, cwd=old)
    model = tmp_path / "mini/models/two_speakers/model.safetensors"
    trained = model.stat().st_mtime_ns
    assert "--stale-models keep" in run_recipe(*options, "--set=train.two_speakers.seed=9", check=False).stderr
    run_recipe(*options)
    run_recipe(*options, "--set=train.two_speakers.seed=9", "--stage", 3, "--stale-models", "keep")
    assert model.stat().st_mtime_ns == trained and not list(model.parents[1].glob("*.old-*"))


def test_a_corpus_changes_only_with_what_it_holds(tmp_path):
    def content(level, comment):
        script = write(tmp_path / "script.py", SCRIPT.format(level) + comment)
        experiment = configured("mini", tmp_path, f"--set=corpora.noise.script={script}")
        fingerprint_sources(experiment)
        run_works(work for work in prepare(experiment) if work.product and work.product.folder.name == "noise")
        return experiment.content("noise")

    assert content(0.1, "") == content(0.1, "# reworded") != content(0.2, "# reworded again")


@pytest.mark.parametrize(("choice", "aside"), [("keep", 0), ("retrain", 1)])
def test_a_model_is_not_set_aside_for_a_change_of_the_code(tmp_path, monkeypatch, choice, aside):
    old, new = (Product(3, tmp_path / "model", {"data": data}, precious=True) for data in "ab")
    old.open()
    write(old.folder / "model.safetensors", "days of training")
    old.close()
    (old.folder / ".code").unlink()  # as the released mains left it
    with pytest.raises(InputError, match=r"data was a, is now b.*--stale-models keep"):
        new.open()
    assert old.is_done()
    monkeypatch.setitem(os.environ, "EEND_FLEX_STALE_MODELS", choice)
    new.open()
    assert len(list(tmp_path.glob("model.old-*"))) == aside and new.is_done() == (not aside)


def test_a_given_folders_commands_need_leave_once(tmp_path):
    soundfile.write(tmp_path / "a.wav", noise(2), 8000)
    for name in ("first", "second"):
        write(tmp_path / name / "wav.scp", f"a touch {tmp_path}/ran; cat {tmp_path}/a.wav |\n")
        write(tmp_path / name / "rttm", rttm(("Ann", 0, 1), recording="a"))
    first, second = (("--model=telephone", f"--test={tmp_path / name}") for name in ("first", "second"))
    with pytest.raises(InputError, match="--run-commands"):
        prepared("mini", tmp_path / "exp", *first)
    assert not (tmp_path / "ran").exists()
    configured("mini", tmp_path / "exp", *first, "--run-commands=true").save()
    prepared("mini", tmp_path / "exp", *first)
    assert (tmp_path / "ran").exists()
    with pytest.raises(InputError, match="--run-commands"):
        prepared("mini", tmp_path / "exp", *second)
