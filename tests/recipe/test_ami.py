"""A miniature in the layout of the AMI corpus and of BUT's setup."""

import json

import numpy as np
import pytest
from helpers import ROOT, noise, prepared, rttm, run_works, write
from recipe.corpora_fixtures import wav

from eend_flex import InputError
from eend_flex.formats.audio.reader import read_audio
from eend_flex.formats.bank import Bank
from eend_flex.recipe import stage1_vad, stage3to5_train, stage6to7_infer, stage8_score, stage9_report

PARTS = {"train": ["IS1003b", "TS3007c"], "dev": ["IB4001"], "test": ["ES2004a", "EN2002a"]}
PARTIAL = [f"--set=corpora.ami_{part}.options.allow_missing=true" for part in PARTS]


@pytest.fixture
def paths(tmp_path):
    """As in the corpus, IS1003b has no array audio, and the reference of TS3007c passes the end of its UEM."""
    setup, corpus = tmp_path / "AMI-diarization-setup", tmp_path / "amicorpus"
    for part, names in PARTS.items():
        write(setup / f"lists/{part}.meetings.txt", "".join(f"{name}\n" for name in names))
        for name in names:
            words = [("MEO015", 0.5, 2), ("FEE013", 1.5, 14 if name == "TS3007c" else 3.5)]
            write(setup / f"only_words/rttms/{part}/{name}.rttm", rttm(*words, recording=name))
            write(setup / f"word_and_vocalsounds/rttms/{part}/{name}.rttm", rttm(("MEO015", 0, 4), recording=name))
            write(setup / f"uems/{part}/{name}.uem", f"{name} 1 0.000 4.000000\n")
            samples = noise(4, sum(name.encode()), 16000)
            mix = np.stack([samples, 0 * samples], axis=1) if name == "EN2002a" else samples
            wav(corpus / f"{name}/audio/{name}.Mix-Headset.wav", mix, 16000)
            for microphone in ("Headset-0", "Array1-01")[: 1 if name == "IS1003b" else 2]:
                wav(corpus / f"{name}/audio/{name}.{microphone}.wav", samples[:-800], 16000)
    return [f"--set=paths.AMI={corpus}", f"--set=paths.AMI_setup={setup}"]


@pytest.mark.parametrize(("model", "buffer"), [("small", 60), ("telephone", 50)])
def test_it_adapts_on_train_tunes_on_dev_and_scores_test(tmp_path, paths, model, buffer):
    small = ["--set=train.adapt.epochs=1", "--set=runtime.workers=0", f"--buffer-sizes={buffer}"]
    small += [f"--config={ROOT / 'egs/ami/eda.yaml'}"] * (model == "telephone")
    experiment = prepared("ami", tmp_path, *paths, *PARTIAL, *small)
    run_works(stage1_vad.find_speech(experiment))
    run_works(stage3to5_train.phase_work(experiment, "adapt"))
    for online in (False, True):
        run_works(stage6to7_infer.infer(experiment, online))
    run_works(stage8_score.score(experiment))
    run_works(stage9_report.report(experiment))
    assert "past the end of the audio, cut off: TS3007c" in (tmp_path / "ami/data/ami_train/skipped").read_text()
    assert list(Bank(tmp_path / "ami/banks/dev").groups) == PARTS["train"]
    scores = json.loads((tmp_path / f"ami/scores/quota_buffer{buffer}_chunk1_seed0/scores.json").read_text())
    scored = {corpus: [s["scored"] for s in files.values()] for corpus, files in scores["estimated"]["sets"].items()}
    assert scored == {"ami_dev": [3.5], "ami_test": [3.5, 3.5]}
    text = (tmp_path / "ami/results/RESULTS.md").read_text()
    wanted = [
        "no collar",
        "from the UEM",
        "ami_dev (used for tuning)",
        "DER (%) on ami_test",
        f"{model}: adapt 1 updates",
    ]
    assert [phrase for phrase in wanted if phrase not in text] == []


def test_microphones_and_references(tmp_path, paths):
    headsets = prepared("ami", tmp_path, *paths, *PARTIAL)
    heard = read_audio(headsets.data("ami_test").audio["EN2002a"], 16000)
    np.testing.assert_allclose(heard, noise(4, sum(b"EN2002a"), 16000), atol=2**-14)
    assert headsets.data("ami_train").turns["TS3007c"][1] == ("FEE013", 1.5, 4)

    sounds = "--set=corpora.ami_dev.options.references=word_and_vocalsounds"
    distant = prepared("ami", tmp_path, *paths, *PARTIAL, f"--config={ROOT / 'egs/ami/distant.yaml'}", sounds)
    assert [source.path.name for source in distant.data("ami_train").audio.values()] == ["TS3007c.Array1-01.wav"]
    assert "no array audio: IS1003b" in (distant.corpus("ami_train").folder / "skipped").read_text()
    dev = distant.data("ami_dev")
    assert (dev.turns, dev.uem) == ({"IB4001": [("MEO015", 0, 3.95)]}, {"IB4001": [(0, 3.95)]})


def test_a_given_model_needs_no_training_part(tmp_path, paths):
    (tmp_path / "AMI-diarization-setup/lists/train.meetings.txt").unlink()
    assert prepared("ami", tmp_path, *paths, *PARTIAL, "--model=small").config.used_corpora() == ["ami_dev", "ami_test"]


def test_an_incomplete_part_is_refused(tmp_path, paths):
    write(tmp_path / "AMI-diarization-setup/lists/dev.meetings.txt", "".join(f"IB40{n:02d}\n" for n in range(1, 19)))
    write(tmp_path / "AMI-diarization-setup/uems/test/ES2004a.uem", "ES2004a 1 0.000 1049.354687\n")
    with pytest.raises(InputError) as error:
        prepared("ami", tmp_path, *paths, PARTIAL[2])
    wanted = ["the standard train part has 136", "only 1 of the 18", "IB4002.Mix-Headset.wav", "reaches 1049 s"]
    assert [phrase for phrase in wanted if phrase not in str(error.value)] == []
