import csv
import json
import os
import random
import shutil
import signal
import subprocess
import time

import pytest
import soundfile
from helpers import ENV, ROOT, noise, rttm, run_recipe, warm_environment, write

from eend_flex import Diarizer, InputError
from eend_flex.formats.annotations import read_rttm
from eend_flex.formats.bank import Bank
from eend_flex.formats.datadir import read_data
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.stage9_report import compared

TINY = ["--config", ROOT / "tests/tiny.yaml"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The whole recipe, from a checkout and into a folder whose names a careless script would mangle."""
    root = tmp_path_factory.mktemp("mini") / "my checkout"
    root.mkdir()
    for name in ("run.sh", "path.sh", "cmd.sh", "conf", "egs", "eend_flex", "local", "utils"):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, root / name)
    work = root / 'it\'s "$(touch ran)" & JOB'
    result = run_recipe(*TINY, "--work-dir", work, "--nj", 3, root=root, cwd=root)
    return root, work, result


def rerun(finished, *arguments, **options):
    return run_recipe(*TINY, "--work-dir", finished[1], "--nj", 1, *arguments, **options)


def stamps(folder, pattern):
    return {path: path.stat().st_mtime_ns for path in folder.rglob(pattern)}


def tables(work):
    return {p.name: p.read_text() for p in (work / "mini/results/tables").iterdir() if "real_time" not in p.name}


def test_every_stage_runs_and_reports(finished):
    root, work, result = finished
    assert all(f"Stage {number}:" in result.stderr for number in range(10)) and not (root / "ran").exists()
    assert all(word in result.stdout for word in ("weighted-kld", "offline", "synthetic", "plots"))
    assert len(list((work / "mini/results/plots").glob("*.pdf"))) == 6
    assert {"test_buffer_chunk1.tex", "test_speakers.csv", "test_oracle.csv"} <= tables(work).keys()
    assert len(read_data(work / "mini/simulation/pairs_valid_rendered").audio) == 2


def test_a_tables_figure_is_what_a_live_user_gets(finished):
    folder = finished[1] / "mini"
    swept = read_rttm(folder / "scores/weighted-kld_buffer4_chunk1_seed0/estimated/test.rttm")
    live = Diarizer.load(folder / "model.safetensors").diarize(folder / "data/test/audio/test_0000001.wav", online=True)
    assert live and sorted(live) == sorted(swept["test_0000001"])


def test_a_cell_with_lookahead_is_what_a_live_user_gets(finished):
    folder = finished[1] / "mini"
    swept = read_rttm(folder / "scores/weighted-kld_buffer4_chunk1_lookahead0.5_seed0/estimated/test.rttm")
    tuned = json.loads((folder / "scores/weighted-kld_buffer4_chunk1_lookahead0.5_seed0/scores.json").read_text())
    diarizer = Diarizer.load(folder / "model.safetensors", lookahead=0.5, **tuned["estimated"]["tuned"])
    live = diarizer.diarize(folder / "data/test/audio/test_0000001.wav", online=True)
    assert live and sorted(live) == sorted(swept["test_0000001"])


def test_the_parts_of_the_online_gap_add_up_to_the_difference_in_der(finished):
    cells, gaps = (
        list(csv.DictReader(tables(finished[1])[n].splitlines())) for n in ("all_cells.csv", "online_gap.csv")
    )
    der = {(row["Set"], row["System"]): float(row["DER"]) for row in cells if row["Activity"] == "estimated"}
    assert len(gaps) == 2 * 4
    for row in gaps:
        parts = sum(float(row[part]) for part in ("First seconds", "Label swaps", "Eviction", "Other"))
        assert parts == pytest.approx(der[row["Set"], row["System"]] - der[row["Set"], "offline"], abs=0.04)


def test_sc_eend_gets_a_row_beside_the_recipes_own_network(finished):
    settings = ["name=sc_eend", "train.multi_speaker=null", "train.adapt=null"]
    settings += ["simulation.render=none", "sweep={strategies: [weighted-kld], buffer_sizes: [4]}"]
    chain = ["--config", ROOT / "conf/network/sc_eend.yaml", *(f"--set={setting}" for setting in settings)]
    rerun(finished, *chain, "--set=compare=[mini]")

    def rows(experiment, table):
        with (finished[1] / experiment / f"results/tables/test_{table}.csv").open() as file:
            return {row[0]: row[1:] for row in csv.reader(file)}

    for name in ("sc_eend", "mini"):
        own, found = rows(name, "buffer_chunk1"), rows("sc_eend", "networks")[name]
        online, offline = (list(filter(None, own[row])) for row in ("weighted-kld", "offline"))
        assert found[1:] == [online[-1], "", "", *offline, "", ""]  # two recordings give no interval

    experiment = Experiment.load(finished[1] / "sc_eend")
    experiment.config = experiment.config.model_copy(update={"compare": ("nothing",)})
    with pytest.raises(InputError, match="nothing: `compare` names this experiment, and there is none"):
        compared(experiment, "test")
    wider = experiment.config.scoring.model_copy(update={"collar": 1})
    experiment.config = experiment.config.model_copy(update={"compare": ("mini",), "scoring": wider})
    with pytest.raises(InputError, match="mini: cannot be compared"):
        compared(experiment, "test")


def test_killed_at_random_it_gives_the_same_tables(finished, tmp_path):
    rng, env = random.Random(0), ENV | warm_environment()  # so that a kill strikes the work, and not the imports
    for stage in range(10):
        command = [
            ROOT / "run.sh",
            *TINY,
            "--work-dir",
            tmp_path,
            "--stage",
            str(max(0, stage - 1)),
            "--stop-stage",
            str(stage),
        ]
        with subprocess.Popen(command, env=env, stderr=subprocess.PIPE, text=True, process_group=0) as process:
            assert any(f"Stage {stage}:" in line for line in process.stderr)
            time.sleep(rng.uniform(0.1, 1.2))
            os.killpg(process.pid, signal.SIGKILL)
    run_recipe(*TINY, "--work-dir", tmp_path, "--stage", 9)
    assert tables(tmp_path) == tables(finished[1])


def test_finished_cells_are_reused_and_an_edited_strategy_is_redone(finished):
    before = stamps(finished[1], "*.h5")
    rerun(finished, "--stage", 7, "--stop-stage", 7, "--buffer-sizes", "2 3 4")
    after = stamps(finished[1], "*.h5")
    assert before.items() < after.items() and len(after) == len(before) + 2 * 4

    source = finished[0] / "eend_flex/streaming/selection.py"
    source.write_text(source.read_text().replace("_WEIGHT_FLOOR = 1e-6", "_WEIGHT_FLOOR = 1e-5"))
    edited = {"root": finished[0], "cwd": finished[0]}
    assert "out of date; run from --stage 7" in rerun(finished, "--stage", 8, check=False, **edited).stderr
    rerun(finished, "--stage", 7, "--stop-stage", 7, **edited)
    changed = {path.parent.name for path, _ in stamps(finished[1], "*.h5").items() - after.items()}
    assert changed and all(name.startswith("weighted-kld") for name in changed)


def test_a_changed_setting_is_never_reused_and_no_model_is_lost(finished):
    model = finished[1] / "mini/models/adapt/model.safetensors"
    original, change = model.stat().st_mtime_ns, ["--set", "train.adapt.epochs=2"]
    result = rerun(finished, "--stage", 6, *change, check=False)
    assert result.returncode == 1 and "train.epochs was 1, is now 2" in result.stderr and "--stage 5" in result.stderr
    rerun(finished, "--stage", 5, "--stop-stage", 5, *change)
    assert model.stat().st_mtime_ns != original
    rerun(finished, "--stage", 5, "--stop-stage", 5)
    assert model.stat().st_mtime_ns == original


@pytest.mark.parametrize("network", ["sa_eend", "espnet"])
def test_other_networks_train_on_the_same_data(finished, network):
    names = [
        "--set",
        f"name={network}",
        "--set",
        "base=mini",
        "--set",
        "train.multi_speaker=null",
        "--set",
        "train.adapt=null",
    ]
    own = {
        "espnet": ["--set=network.espnet.encoder=conformer"],
        "sa_eend": ["--set=network={width: 16, feed_forward: 16}", "--set=train.two_speakers.epochs=1"],
    }[network]
    result = rerun(finished, "--config", ROOT / f"conf/network/{network}.yaml", *names, *own, "--stop-stage", 8)
    assert result.stderr.count("mixtures") == 1  # only the stage's title: nothing is simulated again
    cell = "weighted-abs-diff" if network == "sa_eend" else "weighted-kld"
    assert (finished[1] / network / f"scores/{cell}_buffer4_chunk1_seed0/scores.json").exists()


def test_a_robust_phase_can_be_added_later(finished):
    """The synthetic voices have digital silence between their phrases, so it also runs with no pauses."""
    settings = ["name=robust", "base=mini", "train.adapt=null", "train.robust.sets=[busy]"]
    settings += ["train.robust.epochs=1", "simulation.sets.busy={count: 4, background: {events: 30}}"]
    folder, earlier = finished[1] / "mini", stamps(finished[1] / "mini/models/multi_speaker", "*.safetensors")
    rerun(finished, *(f"--set={setting}" for setting in settings), "--stop-stage", 4)
    assert len(Bank(folder / "banks/pauses")) == 0 and (folder / "models/robust/model.safetensors").exists()
    assert earlier and earlier == stamps(folder / "models/multi_speaker", "*.safetensors")


def test_a_failed_stage_shows_the_cause_and_can_be_rerun(tmp_path):
    for name, seconds in (("dev", 15), ("-te st", 20)):  # stage 0 would decode equally long ones, to compare them
        write(tmp_path / name / "ref.rttm", rttm(("A", 0, 5), recording="team_call"))
        soundfile.write(tmp_path / name / "team call.flac", noise(seconds), 8000)
    audio = tmp_path / "-te st/team call.flac"
    whole = audio.read_bytes()
    audio.write_bytes(whole[:90000])
    common = [*TINY, "--work-dir", tmp_path / "exp", "--model", ROOT / "eend_flex/pretrained", "--nj", 2]
    result = run_recipe(*common, "--dev", "dev", "--test", "-te st", check=False, cwd=tmp_path)
    assert result.returncode == 1 and "Stage 7" not in result.stderr
    assert all(text in result.stderr for text in ("team call.flac): truncated", "offline.2.log", "stage 6 stopped"))
    audio.write_bytes(whole)
    assert "on -te_st" in run_recipe(*common).stdout  # the folders are remembered


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--stages", "1"], "unknown option '--stages'"),
        (["--stage", "x[$(touch ran)]"], "--stage must be a whole number"),
        (["--nj"], "--nj needs a value"),
        (["--recipe", "calhome"], "choose from ami, callhome"),
        (["--set", "sweep.buffers=[1]"], "sweep.buffers: unknown key"),
        (["--strategies", "fifo lifo"], "unknown strategy 'lifo'"),
        (["--buffer-sizes", "10 $(touch ran)"], "--buffer-sizes: sweep.buffer_sizes"),
        (["--noise", "empty"], "empty: is empty"),
        (["--set", "corpora.rooms=null"], "no rooms corpus"),
    ],
)
def test_mistakes_are_named_before_any_work(tmp_path, arguments, message):
    (tmp_path / "empty").mkdir()
    result = run_recipe("--work-dir", tmp_path, *arguments, check=False, cwd=tmp_path)
    assert result.returncode and message in result.stderr and "Traceback" not in result.stderr
    assert not (tmp_path / "ran").exists() and not (tmp_path / "mini/data").exists()


def test_the_same_audio_in_dev_and_test_gets_a_warning(tmp_path):
    for role, name in (("dev", "first"), ("test", "again")):
        write(tmp_path / role / "ref.rttm", rttm(("A", 0, 1), ("B", 1, 3), recording=name))
        soundfile.write(tmp_path / role / f"{name}.wav", noise(3), 8000)
    sets = "--dev", tmp_path / "dev", "--test", tmp_path / "test"
    result = run_recipe("--work-dir", tmp_path, "--model", "telephone", *sets, "--stop-stage", 0, "--nj", 1)
    assert "the same audio is in dev and in" in result.stderr and "first=again" in result.stderr


def test_audio_behind_a_wav_scp_is_watched(tmp_path):
    write(tmp_path / "kaldi/wav.scp", f"hum {tmp_path}/hum.wav\n")
    options, lengths = [*TINY, "--work-dir", tmp_path / "exp", "--noise", tmp_path / "kaldi", "--stop-stage", 1], []
    for seconds in (1, 2):
        soundfile.write(tmp_path / "hum.wav", noise(seconds), 8000)
        run_recipe(*options, "--nj", 1)
        lengths.append(Bank(tmp_path / "exp/mini/banks/noise").length(0))
    assert lengths == [8000, 16000]
