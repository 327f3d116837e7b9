import csv
import glob
from pathlib import Path

import pytest
from helpers import real_data, rttm, write


@pytest.fixture
def systems(tmp_path, monkeypatch):
    """In each of six recordings, A and B overlap from 4 to 6 s. `deaf` hears no overlap, and `keen` 1 s too much."""
    monkeypatch.chdir(tmp_path)
    for path, second in {"ref/all.rttm": 4, "deaf.rttm": 6, "keen.rttm": 3}.items():
        write(Path(path), "".join(rttm(("A", 0, 6), ("B", second, 8 + n), recording=f"r{n}") for n in range(6)))
    return "--ref", "ref", "deaf=deaf.rttm", "+keen=keen.rttm"


def table(path):
    with Path(path).open() as file:
        return {row[0]: row[1:] for row in csv.reader(file)}


def test_the_tables_and_plots(cli, systems):
    status, out, _ = cli("compare", *systems, "-o", "out")
    found, scored = table("out/tables/systems.csv"), sum(10 + n for n in range(6))
    assert status == 0 and "+keen minus deaf" in out and out in Path("out/RESULTS.md").read_text()
    assert float(found["deaf"][0]) == pytest.approx(100 * 12 / scored, abs=0.01)
    assert found["deaf"][-2:] == ["", "0.0"] and found["'+keen"][-2:] == ["66.7", "100.0"]
    value, low, high = map(float, table("out/tables/differences.csv")["'+keen minus deaf"])
    assert low < value == pytest.approx(-100 * 6 / scored, abs=0.01) and value < high < 0
    assert r"+keen & \textbf{8.0}" in Path("out/tables/systems.tex").read_text()
    assert sorted(glob.glob("*", root_dir="out/plots")) == [
        "der_by_speakers.pdf",
        "der_by_speakers.png",
        "errors.pdf",
        "errors.png",
    ]
    assert cli("compare", *systems, "-o", "out")[0] == 0


def test_few_recordings_get_no_interval(cli, systems):
    write(Path("ref/all.rttm"), "".join(rttm(("A", 0, 6), ("B", 4, 8), recording=f"r{n}") for n in range(2)))
    out = cli("compare", *systems)[1]
    assert "under 5 recordings has none" in out and "[" not in out and "*" not in out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["deaf.rttm"], "expected NAME=RTTM"),
        (["a=deaf.rttm", "a=keen.rttm"], "two systems are called 'a'"),
        (["a=other.rttm"], "other.rttm: has none of the recordings"),
        (["a=deaf.rttm", "-o", "mine"], "RESULTS.md: exists, and is not as `compare` left it"),
    ],
)
@pytest.mark.usefixtures("systems")
def test_what_cannot_be_compared_is_refused(cli, arguments, cause):
    write(Path("other.rttm"), rttm(("A", 0, 1)))
    write(Path("mine/RESULTS.md"), "my notes")
    status, out, err = cli("compare", "--ref", "ref", *arguments)
    assert (status, out) == (1, "") and cause in err


def test_published_outputs_get_md_evals_figures(cli, tmp_path):
    folder = real_data("scoring")
    systems = [f"{name}={folder}/ami_sys_{name}.rttm" for name in ("sc", "rpn")]
    cli("compare", "--ref", folder / "ami_ref.rttm", "--collar", 0.25, *systems, "-o", tmp_path)
    assert [table(tmp_path / "tables/systems.csv")[name][0] for name in ("sc", "rpn")] == ["15.36", "18.39"]


def test_other_files_in_the_folder_stay_the_users(cli, tmp_path):
    ref, folder = write(tmp_path / "ref.rttm", rttm(("a", 0, 5), ("b", 5, 9))), tmp_path / "paper"
    (folder / "tables").mkdir(parents=True)
    mine = write(folder / "tables/mine.tex", "my table")
    assert cli("compare", "--ref", ref, f"one={ref}", f"two={ref}", "-o", folder)[0] == 0
    assert cli("compare", "--ref", ref, f"one={ref}", "-o", folder)[0] == 0
    assert mine.read_text() == "my table" and not (folder / "tables/.eend-flex/mine.tex.json").exists()
    assert not (folder / "tables/differences.tex").exists()
