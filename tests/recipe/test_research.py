"""A researcher's own folder, strategy and rival."""

import csv
import json
import re
import subprocess
import sys

import pytest
import soundfile
from helpers import ENV, ROOT, campplus_file, configured, prepared, run_works, warm_environment, write

from eend_flex.formats.annotations import format_rttms, read_rttm
from eend_flex.formats.turns import cropped
from eend_flex.inference.diarizer import Diarizer
from eend_flex.networks.checkpoint import SHIPPED
from eend_flex.networks.loading import load_model
from eend_flex.recipe import stage6to7_infer, stage8_score, stage9_report
from eend_flex.scoring.metrics import score_recording

PAGE = (ROOT / "docs/research.md").read_text()
FEW_CELLS = "--set=sweep={strategies: [quota], buffer_sizes: [4], extra_chunk_sizes: [], lookaheads: []}"


def labelled(folder, conversation, seconds=12, start=0):
    folder.mkdir(parents=True)
    soundfile.write(folder / "talk.wav", conversation[0][start * 8000 :][: seconds * 8000], 8000)
    turns = [(who, a - start, b - start) for who, a, b in cropped(conversation[1], [(start, start + seconds)])]
    write(folder / "ref.rttm", format_rttms({"talk": turns}))
    return folder


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def finished(recipe, work, *arguments):
    experiment = prepared(recipe, work, FEW_CELLS, *arguments)
    for online in (False, True):
        run_works(stage6to7_infer.infer(experiment, online))
    run_works(stage8_score.score(experiment))
    run_works(stage9_report.report(experiment))
    return experiment.folder, (experiment.folder / "results/RESULTS.md").read_text()


def test_the_manuals_commands(conversation, tmp_path):
    labelled(tmp_path / "my/test", conversation)
    write(tmp_path / ".venv/bin/eend-flex", f'#!/bin/sh\nexec {sys.executable} -m eend_flex.cli.main "$@"\n').chmod(
        0o755
    )
    write(tmp_path / "run.sh", f'#!/bin/sh\nexec "{ROOT}/run.sh" --work-dir exp --nj 1 "$@"\n').chmod(0o755)
    strategy = write(tmp_path / "mine.py", re.search(r"(?s)```python\n(.*?)```", PAGE)[1])
    blocks, folder = re.findall(r"(?s)```bash\n(.*?)```", PAGE), tmp_path / "exp/mini-small"

    def run(commands):
        env = ENV | warm_environment()
        result = subprocess.run(["bash", "-ec", commands], cwd=tmp_path, env=env, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return {path: path.stat().st_mtime_ns for path in folder.rglob("*.h5")}

    first, *_, last = map(run, blocks)
    assert first.items() < last.items() and [path.name for path in (folder / "data").iterdir()] == ["test"]
    text, tables = (folder / "results/RESULTS.md").read_text(), folder / "results/tables"
    assert all(words in text for words in ("Model: small;", "Tuning: none", "existence_threshold 0.65", "ran: float32"))
    assert not re.search("synthetic|imulated", text)
    grid = {row["Strategy"]: [*row.values()] for row in rows(tables / "test_buffer_chunk1.csv")}
    compared = {row["System"]: row["DER"] for row in rows(tmp_path / "comparison/tables/systems.csv")}
    assert (grid["mine:typical"][4], grid["telephone, 1 s latency"][7]) == (compared["mine"], compared["telephone"])
    latex = (tables / "test_systems.tex").read_text()
    assert all(words in latex for words in (r"\label{tab:test_systems}", r"\textbf{", "Model: small; collar of 0.25 s"))

    strategy.write_text(strategy.read_text().replace("600", "900"))
    changed = run(f"{blocks[1].strip()} --stop-stage 7").items() - last.items()
    assert len(changed) == 2 and all("typical" in path.parent.name for path, _ in changed)


@pytest.mark.parametrize("model", SHIPPED)
def test_a_cell_is_what_the_command_gives_under_any_recipe(cli, conversation, tmp_path, model):
    if model == "large":
        campplus_file()
    test, dev = labelled(tmp_path / "b", conversation), labelled(tmp_path / "a", conversation, 6, 20)
    folder, text = finished("open_speech", tmp_path, f"--model={model}", f"--dev={dev}", f"--test={test}")
    tuned = json.loads((folder / "scores/quota_buffer4_chunk1_seed0/scores.json").read_text())["estimated"]["tuned"]
    options = [word for key, value in tuned.items() for word in (f"--{key.replace('_', '-')}", value)]
    cli("diarize", test, "--model", model, "--online", "--buffer", 4, *options, "-o", tmp_path / "out.rttm")
    assert read_rttm(folder / "scores/quota_buffer4_chunk1_seed0/estimated/b.rttm") == read_rttm(tmp_path / "out.rttm")
    stored, exported = load_model(model).config, load_model(folder).config
    assert {key for key, value in stored.decoding.items() if exported.decoding[key] != value} <= tuned.keys()
    assert exported.trained_speakers == stored.trained_speakers and folder.name == f"open_speech-{model}"
    assert f"Model: {model};" in text and "Training: none" in text and "not unseen" not in text


def test_the_report_says_when_the_test_set_was_tuned_on(conversation, tmp_path):
    both = labelled(tmp_path / "both", conversation, 6)
    text = finished("mini", tmp_path, "--model=telephone", f"--dev={both}", f"--test={both}")[1]
    assert "DER (%) on both (not unseen: shares audio with dev)" in text and not re.search(r"\d \[[-+]?\d", text)


def test_the_user_can_set_what_the_model_stores_and_a_sweep_forgets_an_earlier_dev(conversation, tmp_path):
    folder = labelled(tmp_path / "a", conversation, 3)
    common = "mini", tmp_path, "--model=small", f"--test={folder}"
    (experiment := configured(*common, f"--dev={folder}", "--set=decoding.existence_threshold=0.8")).save()
    assert (experiment.config.decoding.existence_threshold, experiment.config.decoding.known_threshold) == (0.8, 0.3)
    assert experiment.config.features.sample_rate == 16000
    assert configured(*common).config.used_corpora() == ["a"]


def test_the_table_of_revisions_is_what_a_stream_gives(conversation, tmp_path):
    test = labelled(tmp_path / "test", conversation, 30)
    folder, document = finished("mini", tmp_path / "exp", "--model=telephone", f"--test={test}")
    found = {row["Labels"]: row for row in rows(folder / "results/tables/test_revisions.csv")}
    assert list(found) == ["at once", *(f"corrected within {seconds} s" for seconds in (2, 5, 15))]
    samples, rate = soundfile.read(test / "talk.wav")
    for seconds in (0, 5, 15):
        stream = Diarizer.load("telephone").stream(rate, revise=seconds)
        stream.push(samples)
        stream.finish()
        der = score_recording(conversation[1], stream.turns, [(0, 30)], 0.25).der
        assert float(found[f"corrected within {seconds} s" if seconds else "at once"]["DER"]) == pytest.approx(
            der, abs=0.01
        )
    assert (
        float(found["corrected within 15 s"]["Speech whose label changed (%)"]) > 0 and "corrected within" in document
    )
