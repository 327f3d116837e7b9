"""Steps on small corpora, in this process."""

import argparse
import json
import os
import shutil
import sys
import threading
import tracemalloc

import helpers
import pytest
import soundfile
from helpers import ENV, ROOT, noise, rttm, write

from eend_flex import InputError
from eend_flex.formats.bank import Bank
from eend_flex.formats.datadir import DataDir, write_data
from eend_flex.formats.kaldi import Segment
from eend_flex.recipe import configure, source, stage1_split, stage1_vad
from eend_flex.recipe.machinery import driver
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.machinery.steps import STEPS, Step, finish, unused_steps
from eend_flex.recipe.machinery.work import Product
from eend_flex.recipe.stage0_prepare import fingerprint_sources

LAUNCHER = [sys.executable, str(ROOT / "utils/launch.py")]


@pytest.mark.parametrize(
    ("recipe", "options", "unused"),
    [
        (
            "mini",
            [],
            "embed dump_mixtures voices robust dump_refiner_inputs repooling dump_counter_inputs counter "
            "dump_front_end attractors",
        ),
        (
            "real_talk",
            [],
            "two_speakers multi_speaker robust dump_refiner_inputs repooling dump_counter_inputs counter adapt",
        ),
        ("mini", ["--model=small"], "split embed simulate dump_mixtures " + " ".join(list(STEPS)[6:17])),
    ],
)
def test_only_steps_without_work_are_left_out(tmp_path, recipe, options, unused):
    experiment = helpers.configured(recipe, tmp_path, *options)
    experiment.save()
    assert unused_steps(experiment.config) == unused.split()
    assert not any(Step(experiment.folder, name).works() for name in unused.split())


def configured(folder, stage=0, settings=()):
    """The noise corpora are `many`, of 20 files, and `few`, of 2."""
    parser = argparse.ArgumentParser()
    configure.add_options(parser)
    words = [f"--recipe={ROOT}/egs/mini", f"--work-dir={folder}", f"--config={ROOT}/tests/tiny.yaml"]
    words += [f"--{role}={folder}/{role}" for role in ("speech", "dev", "test")]
    words += ["--set=corpora.noise=null", "--set=corpora.rooms=null", "--set=train.adapt=null"]
    words += [f"--set={setting}" for setting in settings]
    for name in ("many", "few"):
        words += [f"--set=paths.{name}={folder}/{name}"]
        words += [f"--set=corpora.{name}={{role: noise, script: audio_folder, paths: [{name}]}}"]
    experiment = configure.configure(parser.parse_args(words))
    fingerprint_sources(experiment, stage)
    experiment.save()
    return Experiment.load(experiment.folder)


def run(experiment, name):
    step = Step(experiment.folder, name)
    to_do = step.plan(step.works())
    step.work(1, 1)
    finish(step.works())
    return to_do


@pytest.fixture
def prepared(tmp_path):
    names = [f"speech/{speaker}/r.wav" for speaker in ("a", "a-b", "a+", *"cdefghi")] + ["dev/d.wav", "test/t.wav"]
    for seed, name in enumerate(names + [f"many/{n}.wav" for n in range(20)] + ["few/0.wav", "few/1.wav"]):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(tmp_path / name, noise(3, seed) * 10, 8000)
    for role in ("dev", "test"):
        write(tmp_path / role / "rttm", rttm(("A", 0, 1), ("B", 1, 2), recording=role[0]))
    experiment = configured(tmp_path)
    run(experiment, "prepare")
    return experiment


@pytest.mark.parametrize("earlier_release", [False, True])
def test_the_limit_on_unreadable_files_is_for_each_corpus(prepared, tmp_path, monkeypatch, earlier_release):
    monkeypatch.setattr(stage1_vad, "_RECORDINGS_A_PART", 8)
    for name in ("few/0.wav", "many/0.wav"):  # under a tenth of all
        (tmp_path / name).write_bytes(b"not audio")
    step = Step(prepared.folder, "vad")
    step.plan(step.works())
    step.work(1, 1)
    for path in prepared.folder.glob("banks/*/*.sources.json") if earlier_release else ():
        path.write_text(json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k != "unreadable"}))
    with pytest.raises(InputError, match=r"^few: 1 of 2 noise recordings are unreadable: .*few/0.wav[^\n]*$"):
        finish(step.works())
    shutil.copy(tmp_path / "few/1.wav", tmp_path / "few/0.wav")
    assert len(run(prepared, "vad")) == 1 and len(Bank(prepared.bank("noise").folder)) == 21


def test_later_stages_walk_only_the_dev_and_test_sets(prepared, tmp_path, monkeypatch):
    walked, find_files = [], source.find_files
    monkeypatch.setattr(source, "find_files", lambda root: walked.append(root.name) or find_files(root))
    for name in ("few/0.wav", "test/rttm"):
        os.utime(tmp_path / name, (1, 1))

    def changed(stage):
        return {name for name, _ in configured(tmp_path, stage).sources.items() - prepared.sources.items()}

    assert changed(3) == {"test"} and sorted(walked) == ["dev", "test"]
    assert changed(0) == {"test", "few"}


def test_the_split_is_flat_in_memory_and_equals_one_made_in_memory(prepared, tmp_path, monkeypatch):
    run(prepared, "vad")
    data, bank = prepared.data("speech"), prepared.bank("speech").folder
    whole = DataDir({f"speech-{name}": audio for name, audio in data.audio.items()})
    for part in range(30):  # each repeats a few starts of the one before
        rows = [
            ("speech", r, who, n / 7, n + part + 1)
            for r, who in data.speakers.items()
            for n in range(part * 95, part * 95 + 100)
        ]
        write(bank / f"{part:02d}.sources.json", json.dumps({"segments": rows}))
        for _, name, who, start, end in rows:
            key = f"{who}-speech-{name}-{round(start * 1000):08d}"
            whole.speakers[key], whole.segments[key] = who, Segment(f"speech-{name}", start, end)
    (bank / "0.sources.json").unlink()
    write_data(tmp_path / "expected", whole)
    monkeypatch.setattr(stage1_split, "_ROWS_IN_MEMORY", 2000)
    monkeypatch.setattr(stage1_split, "_ROWS_A_READ", 50)
    tracemalloc.start()
    stage1_split._write_part(prepared, set(data.speakers.values()), tmp_path / "found")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    expected, found = ({p.name: p.read_text() for p in (tmp_path / n).iterdir()} for n in ("expected", "found"))
    assert found == expected and peak < 100 * len(whole.segments)  # under a fifth of all the rows


def test_a_large_split_is_finished_in_a_job(prepared, monkeypatch):
    run(prepared, "vad")
    monkeypatch.setattr(stage1_split, "_SEGMENTS_WITHOUT_A_JOB", 1)
    monkeypatch.setenv("PYTHONPATH", ENV["PYTHONPATH"])
    assert driver.Driver(Step(prepared.folder, "split"), LAUNCHER, 1).run() == 0
    assert prepared.split().is_done() and "status 0" in (prepared.folder / "log/split.finish.1.log").read_text()


@pytest.mark.parametrize("hidden_for", [70, 1000])
def test_a_result_is_awaited_and_never_taken_on_trust(prepared, monkeypatch, hidden_for):
    step, now = Step(prepared.folder, "vad"), [0]

    def sleep(seconds):
        now[0] += seconds
        if now[0] == hidden_for:
            step.work(1, 1)

    monkeypatch.setattr(driver, "time", type("Clock", (), {"monotonic": lambda: now[0], "sleep": sleep}))
    if hidden_for == 70:
        assert driver.Driver(step, ["true"], 1).run() == 0
    else:
        with pytest.raises(InputError, match="left no result"):
            driver.Driver(step, ["true"], 1).run()
    assert prepared.bank("speech").is_done() == (hidden_for == 70)


def test_a_job_pauses_between_parts_and_goes_on(prepared, tmp_path, monkeypatch):
    monkeypatch.setenv("LAUNCH_PAUSE_FILE", str(request := write(tmp_path / "pause", "")))
    step = Step(prepared.folder, "vad")
    assert len(step.plan(step.works())) == 2
    for done, answer in ((1, "paused\n"), (2, "")):
        request.write_text("")
        step.work(1, 1)
        assert len(list(prepared.folder.glob("banks/*/.parts/*"))) == done and request.read_text() == answer


def test_a_repeated_set_is_repeated_in_training_only(prepared, tmp_path):
    settings = ["train.two_speakers.sets=[pairs, groups]", "train.two_speakers.repeats={groups: 3}"]
    phase = configured(tmp_path, settings=settings).config.train.two_speakers
    assert phase.sets_for("train") == ["pairs", *["groups"] * 3] and phase.sets_for("valid") == ["pairs", "groups"]
    with pytest.raises(InputError, match="repeats: 'groups' is not among the phase's sets"):
        configured(tmp_path, settings=settings[1:])


def test_saved_settings_are_read_as_they_were_written(tmp_path):
    experiment = configured(tmp_path)
    experiment.sources = {"like a number": "1234e56", "with a no-break space": "a,\xa0b"}
    experiment.save()
    loaded = Experiment.load(experiment.folder)
    assert (loaded.config, loaded.sources) == (experiment.config, experiment.sources)
    write(experiment.folder / "experiment.yaml", "format: a\nconfig: [")
    with pytest.raises(InputError, match=r"experiment\.yaml:2: not valid YAML"):
        Experiment.load(experiment.folder)


def test_one_writer_holds_a_folder(tmp_path):
    product = Product(3, tmp_path / "phase", {})
    with product.held():
        saving = write(product.folder / ".abc.partial.pt", "")
        with pytest.raises(InputError, match="another process writes here"), product.held():
            pass
        (second := threading.Thread(target=product.open)).start()
        second.join(0.3)
        assert second.is_alive() and saving.exists()
    second.join()
    assert not saving.exists()
