"""The launcher: locally, on a real Slurm and on a mock."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time

import pytest
from helpers import ENV, ROOT, run_recipe, write

AWKWARD = "-a 'b' \"$(touch ran)\" JOBS; *"
# Counts its starts, and runs until the file `go` exists or it is asked to pause.
PATIENT = """
import time
from pathlib import Path
with open(f"starts.{sys.argv[1]}", "a") as file:
    file.write("x")
pause = Path(os.environ.get("LAUNCH_PAUSE_FILE", "never"))
for _ in range(2400):
    if pause.exists():
        pause.write_text("paused")
    if pause.exists() or Path("go").exists():
        break
    time.sleep(0.05)
"""
everywhere = pytest.mark.parametrize("cluster", ["local", "slurm", "mock"], indirect=True)
on_slurm = pytest.mark.parametrize("cluster", ["slurm", "mock"], indirect=True)
on_mock = pytest.mark.parametrize("cluster", ["mock"], indirect=True)


def until(condition):
    assert any(condition() or time.sleep(0.05) for _ in range(2400))


def background(command, **options):
    """With the signals of a terminal, even if the tests run under nohup."""

    def heed():
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)

    return subprocess.Popen(list(map(str, command)), stderr=subprocess.PIPE, text=True, preexec_fn=heed, **options)


class Cluster:
    def __init__(self, folder, env, options):
        self.folder, self.env, self._options = folder, env, options
        self.record = folder / "a 5%j/log.job"

    def start(self, jobs, code, *arguments):
        command = [sys.executable, ROOT / "utils/launch.py", *self._options, f"--jobs={jobs}", "--log=a 5%j/log"]
        command += ["--", sys.executable, "-c", f"import os, sys\n{code}", "JOB", *arguments]
        return background(command, env=self.env, cwd=self.folder)

    def run(self, *arguments):
        return ended(self.start(*arguments))

    def starts(self, job=1):
        path = self.folder / f"starts.{job}"
        return len(path.read_text()) if path.exists() else 0

    def running(self, jobs=1):
        launcher = self.start(jobs, PATIENT)
        until(lambda: all(self.starts(job + 1) for job in range(jobs)))
        self.id = re.search(r"array (\d+)", launcher.stderr.readline())[1]
        return launcher

    def slurm(self, *command):
        subprocess.run(command, env=self.env, check=True)

    def release(self):
        (self.folder / "go").touch()


def ended(launcher):
    messages = launcher.communicate(timeout=180)[1]
    return launcher.returncode, messages


@pytest.fixture
def cluster(request, tmp_path):
    local = request.param == "local"
    cluster = Cluster(tmp_path, ENV if local else request.getfixturevalue(request.param), [] if local else ["--slurm"])
    yield cluster
    cluster.release()


@everywhere
def test_arguments_stay_text_and_a_failure_shows_its_log(cluster, tmp_path):
    status, messages = cluster.run(3, "print(*sys.argv[1:]); sys.exit(7 * (sys.argv[1] == '2'))", AWKWARD)
    assert status == 1 and "1 of 3 jobs failed. Job 2 ended with status 7" in messages
    assert f"  2 {AWKWARD}" in messages and not (tmp_path / "ran").exists()
    assert f"\n3 {AWKWARD}\n" in (tmp_path / "a 5%j/log.3.log").read_text()


@pytest.mark.parametrize("cluster", ["local"], indirect=True)
def test_a_command_of_several_lines_is_not_taken_for_its_output(cluster):
    assert cluster.run(1, "pass\n\nprint('said')") == (0, "said\n")


@everywhere
def test_a_killed_job_fails_with_its_signal_and_its_buried_error(cluster):
    code = "print('MemoryError: the cause', *range(50), sep='\\n', flush=True); os.kill(os.getpid(), 9)"
    status, messages = cluster.run(1, code)
    assert status == 1 and re.search("killed by SIGKILL.*\n  MemoryError: the cause\n  [.]{3}\n", messages)


@on_slurm
def test_a_task_that_leaves_no_status_fails(cluster):
    status, messages = cluster.run(1, "os.kill(os.getppid(), 9)")
    assert status == 1 and "was killed" in messages


@pytest.mark.parametrize(
    ("cluster", "number"),
    [("slurm", signal.SIGHUP), ("mock", signal.SIGHUP), ("mock", signal.SIGTERM), ("mock", signal.SIGKILL)],
    indirect=["cluster"],
)
def test_a_rerun_attaches_to_the_job_that_outlived_its_launcher(cluster, number):
    first = cluster.running()
    first.send_signal(number)
    assert number == signal.SIGKILL or f"scancel {cluster.id}" in ended(first)[1]
    cluster.env = cluster.env | {"SQUEUE_PARTITION": "another"}
    second = cluster.start(1, PATIENT)
    assert f"attaching to Slurm job {cluster.id}" in second.stderr.readline()
    cluster.release()
    assert ended(second)[0] == 0 and cluster.starts() == 1 and not cluster.record.exists()


@pytest.mark.parametrize("cluster", ["local"], indirect=True)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_local_jobs_end_with_their_launcher(cluster, tmp_path, number):
    launcher = cluster.start(1, f"os.symlink(str(os.getpid()), 'pid'){PATIENT}")
    until(cluster.starts)
    launcher.send_signal(number)
    assert ended(launcher)[0] == 128 + number
    with pytest.raises(ProcessLookupError):
        os.kill(int(os.readlink(tmp_path / "pid")), 0)


@on_slurm
def test_ctrl_c_cancels_and_a_rerun_starts_anew(cluster):
    first = cluster.running()
    first.send_signal(signal.SIGINT)
    assert ended(first) == (130, f"cancelled Slurm job {cluster.id}\n")
    status, messages = cluster.run(1, "pass")
    assert status == 0 and "was cancelled" in messages and "submitted" in messages


@on_mock
def test_a_signal_right_after_the_announcement_is_heeded(cluster, tmp_path):
    hook = """import builtins, signal
def signalling(*words, plain=print, **options):
    plain(*words, **options)
    if words and str(words[0]).startswith(("submitted", "attaching")):
        signal.raise_signal(signal.SIGHUP if "submitted" in words[0] else signal.SIGINT)
builtins.print = signalling
"""
    cluster.env = cluster.env | {"PYTHONPATH": str(write(tmp_path / "site/sitecustomize.py", hook).parent)}
    assert "Slurm job 1 goes on" in cluster.run(1, PATIENT)[1]
    assert "cancelled Slurm job 1" in cluster.run(1, PATIENT)[1]


@on_slurm
def test_a_warned_task_requeues_itself_and_no_other(cluster):
    launcher = cluster.running(2)
    cluster.slurm("scancel", "--batch", "--signal=USR1", f"{cluster.id}_2")  # the one that has the array's own id
    until(lambda: cluster.starts(2) == 2)
    cluster.release()
    assert ended(launcher)[0] == 0 and (cluster.starts(1), cluster.starts(2)) == (1, 2)


@on_mock
def test_a_refused_requeue_is_no_success(cluster, tmp_path):
    launcher = cluster.running()
    (tmp_path / "slurm/strict").touch()
    cluster.slurm("scancel", "--batch", "--signal=USR1", cluster.id)
    status, messages = ended(launcher)
    assert status == 1 and "refused to requeue" in messages


@on_mock
def test_no_second_job_after_sbatch_timed_out_or_while_the_controller_is_down(cluster, tmp_path):
    for fault in ("slow", "down"):
        (tmp_path / "slurm" / fault).touch()
    status, messages = cluster.run(1, PATIENT)
    assert status == 1 and "timed out" in messages
    second = cluster.start(1, PATIENT)
    assert "Unable to contact" in second.stderr.readline() and "attaching" in second.stderr.readline()
    (tmp_path / "slurm/down").unlink()
    cluster.release()
    assert ended(second)[0] == 0 and cluster.starts() == 1


@pytest.fixture
def recorded(mock, tmp_path, monkeypatch):
    """Job 7 from a stored record, of three tasks, with a clock that the test sets."""
    monkeypatch.syspath_prepend(ROOT / "utils")
    import slurm_jobs

    for key in ("PATH", "MOCK_SLURM"):
        monkeypatch.setenv(key, mock[key])
    write(tmp_path / "slurm/name.7", "decode-0a1b2c3d")
    now = [0]
    monkeypatch.setattr(slurm_jobs, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    shutil.copy(ROOT / "tests/formats/stored/v1/experiment/decode.job", tmp_path)
    jobs = slurm_jobs.SlurmJobs(tmp_path / "decode.job")

    def poll(seconds):
        now[0] = seconds
        return jobs.poll()

    return poll


def test_a_status_may_stay_hidden_for_over_a_minute(recorded, tmp_path):
    """Slurm has forgotten the job, so only the files can tell."""
    assert all(recorded(seconds) == {} for seconds in (5, 10, 20, 40, 70))
    write(tmp_path / "decode.1.status", "0\n")
    write(tmp_path / "decode.2.status", "3\n")
    assert recorded(85) == {1: "", 2: "ended with status 3"}
    assert "was killed" in recorded(100)[3]


def test_slurms_own_word_decides(recorded, tmp_path):
    for task, state in enumerate(("COMPLETED", "OUT_OF_MEMORY", "PENDING"), 1):
        write(tmp_path / f"slurm/7_{task}", state)
    write(tmp_path / "decode.3.status", "143\n")  # preempted, and requeued
    assert recorded(5) == recorded(500) == {1: "", 2: "ran out of memory; raise it in cmd.sh"}
    write(tmp_path / "slurm/7_3", "TIMEOUT")
    assert "time limit" in recorded(600)[3]


def test_another_job_with_the_same_id_is_not_ours(recorded, tmp_path):
    write(tmp_path / "slurm/name.7", "other")
    write(tmp_path / "slurm/7_1", "RUNNING")
    assert recorded(5) == {} and len(recorded(100)) == 3


def test_under_slurm_the_gpu_is_tried_in_a_job_until_it_has_worked(mock, tmp_path):
    probe = 'test "$2" = 0 || test -e works || { echo no kernels; exit 1; }'  # a login node finds nothing wrong
    script = 'set -eu; . "$root/cmd.sh"; . "$root/utils/stages.sh"; step=(sh -c "$0" -); check_gpu "${train_cmd[@]}"'
    given = {"root": ROOT, "experiment": tmp_path, "backend": "slurm", "gpu": "true", "nproc": 2}
    env = mock | {key: str(value) for key, value in (given | {"stage": 0, "stop_stage": 9}).items()}
    env["PATH"] = f"{env['MOCK_SLURM']}:{sys.prefix}/bin:{env['PATH']}"

    def check():
        return subprocess.run(["bash", "-c", script, probe], env=env, cwd=tmp_path, capture_output=True, text=True)

    assert (result := check()).returncode == 1 and "no kernels" in result.stderr
    assert "--gres=gpu:2 --time=10 " in (tmp_path / "slurm/options.1").read_text()
    (tmp_path / "works").touch()
    assert check().returncode == check().returncode == 0 and len(list(tmp_path.glob("slurm/name.*"))) == 2


def test_a_dropped_terminal_and_a_time_limit_leave_one_trainer_and_one_result(mock, tmp_path):
    """A second experiment with the same base comes by too, and waits."""
    options = [
        "--config",
        ROOT / "tests/tiny.yaml",
        "--work-dir",
        tmp_path,
        "--nj",
        1,
        "--set=runtime.save_seconds=1e6",
    ]
    options += ["--set=train={multi_speaker: null, adapt: null}", "--set=train.two_speakers.epochs=3"]
    run_recipe(*options, "--stop-stage", 2)
    folder, gate = tmp_path / "mini/models/two_speakers", tmp_path / "gate"
    # Holds each Slurm task's Python at its start, until the gate opens.
    hold = f"while 'SLURM_ARRAY_JOB_ID' in os.environ and not os.path.exists({str(gate)!r}): time.sleep(0.05)"
    env = mock | {"PYTHONPATH": str(write(tmp_path / "site/sitecustomize.py", f"import os, time\n{hold}").parent)}

    def start(awaited, *more):
        command = [ROOT / "run.sh", *options, "--stage=3", "--stop-stage=3", "--backend=slurm", *more]
        run = background(command, env=env, start_new_session=True)
        assert any(awaited in line for line in run.stderr)
        return run

    first = start("submitted Slurm job array 1")
    os.killpg(first.pid, signal.SIGHUP)
    assert "goes on" in ended(first)[1]
    assert "--time=24:00:00 --mem=24G" in (tmp_path / "slurm/options.1").read_text()
    other = start("waiting for Slurm job 1 of another experiment", "--set=name=other", "--set=base=mini")
    again = start("attaching to Slurm job 1")
    subprocess.run(["scancel", "--batch", "--signal=USR1", "1"], env=mock, check=True)
    until((tmp_path / "mini/log/two_speakers.1.pause").exists)
    gate.touch()
    assert ended(again)[0] == ended(other)[0] == 0 and len(list(tmp_path.glob("slurm/name.*"))) == 1
    log = (tmp_path / "mini/log/two_speakers.1.log").read_text()
    assert re.search("(?s)device: cpu.*pausing after update 1 of.*Requeueing.*resuming after update 1 of", log)
    assert json.loads((folder / "stamp.json").read_text())["done"] and (folder / "model.safetensors").exists()


def test_the_recipe_on_slurm_redoes_only_the_failed_task(slurm, tmp_path):
    script = (ROOT / "local/generated_noise.py").read_text()
    script = script.replace("    names =", f"    open({str(tmp_path / 'ready')!r}).close()\n    names =")
    options = ["--backend", "slurm", "--config", ROOT / "tests/tiny.yaml", "--work-dir", tmp_path, "--nj", 5]
    options += ["--set", f"corpora.noise.script={write(tmp_path / 'flaky.py', script)}"]
    options += ["--set", "train={multi_speaker: null, adapt: null}"]
    result = run_recipe(*options, env=slurm, check=False)
    assert result.returncode == 1 and "with 5 tasks" in result.stderr and "1 of 5 jobs failed" in result.stderr
    (tmp_path / "ready").touch()
    result = run_recipe(*options, "--nj", 2, "--stop-stage", 7, env=slurm)
    submitted = [line for line in result.stderr.splitlines() if "job array" in line]
    assert submitted[0].endswith("with 1 tasks") and len(submitted) == 6
    assert len(list(tmp_path.rglob("*.h5"))) == 4 * 7
