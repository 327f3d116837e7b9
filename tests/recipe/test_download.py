import http.server
import shutil
import threading

import pytest
from helpers import noise, rttm, run_recipe, write
from recipe.corpora_fixtures import musan, rirs, side, wav

from eend_flex import InputError
from eend_flex.formats.datadir import read_data
from eend_flex.recipe.stage0_download import fetch


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A loopback server that drops every first request half way."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    served, starts = tmp_path / "served", []
    for subset in ("train-clean-5", "dev-clean-2"):
        for reader in range(12):
            wav(tmp_path / subset / f"LibriSpeech/{subset}/{reader}/7/{reader}-7-0000.flac", side(reader), 8000)
        shutil.make_archive(served / "31" / subset, "gztar", tmp_path / subset)
    musan(tmp_path / "musan")
    rirs(tmp_path / "rirs")
    shutil.make_archive(served / "17/musan", "gztar", tmp_path / "musan")
    shutil.make_archive(served / "26/sim_rir_8k", "zip", tmp_path / "rirs")

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if not (served / self.path[1:]).exists():
                return self.send_error(404)
            starts.append(int(self.headers["Range"][6:-1]))
            body = (served / self.path[1:]).read_bytes()[starts[-1] :]
            self.send_response(206)
            self.send_header("Content-Length", len(body))
            self.end_headers()
            self.wfile.write(body if starts[-1] else body[: len(body) // 2])

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", served, starts
        server.shutdown()


def test_the_recipe_downloads_resumes_and_prepares(mirror, tmp_path):
    url, _, starts = mirror
    options = [
        "--recipe",
        "open_speech",
        "--work-dir",
        tmp_path / "exp",
        "--set",
        f"download.mirror={url}",
        "--stop-stage",
        0,
    ]
    options += [f"--set=corpora.{name}.options={{rooms: 1, conversations: {{count: 3}}}}" for name in ("dev", "test")]
    run_recipe(*options, "--download")
    assert [start > 0 for start in starts] == [False, True] * 4
    speech, dev, test = (read_data(tmp_path / "exp/open_speech/data" / name) for name in ("speech", "dev", "test"))
    assert len(set(speech.speakers.values())) == 12
    assert not set(dev.speakers.values()) & set(test.speakers.values())
    run_recipe(*options)
    assert len(starts) == 8


def test_ami_downloads_the_listed_meetings(mirror, tmp_path):
    url, served, _ = mirror
    setup, parts = tmp_path / "zip/AMI-diarization-setup-main", {"train": "IS1003b", "dev": "IB4001", "test": "ES2004a"}
    for part, name in parts.items():
        write(setup / f"lists/{part}.meetings.txt", f"{name}\n")
        write(setup / f"only_words/rttms/{part}/{name}.rttm", rttm(("A", 0, 1), recording=name))
        write(setup / f"uems/{part}/{name}.uem", f"{name} 1 0 2\n")
        wav(served / f"amicorpus/{name}/audio/{name}.Mix-Headset.wav", noise(2 + len(part)), 8000)
    shutil.make_archive(served / "main", "zip", setup.parent)
    options = [f"--set=download={{archives: {{AMI_setup: '{url}/main.zip'}}, folders: {{AMI: '{url}/amicorpus'}}}}"]
    options += [f"--set=corpora.ami_{part}.options.allow_missing=true" for part in parts]
    run_recipe("--recipe", "ami", "--download", "--work-dir", tmp_path, "--stop-stage", 0, "--nj", 1, *options)
    assert [list(read_data(tmp_path / f"ami/data/ami_{part}").audio) for part in parts] == [[n] for n in parts.values()]


def test_voxconverse_downloads_and_prepares(mirror, tmp_path):
    url, served, _ = mirror
    for part, folder in {"dev": "audio", "test": "voxconverse_test_wav"}.items():
        write(
            tmp_path / f"references/voxconverse-master/{part}/{part}x.rttm", rttm(("spk00", 1, 9), recording=f"{part}x")
        )
        wav(tmp_path / part / folder / f"{part}x.wav", noise(len(part)), 8000)
        write(tmp_path / part / "__MACOSX" / folder / f"._{part}x.wav", "junk")
    options = ["--recipe", "voxconverse", "--download", "--work-dir", tmp_path, "--stop-stage", 0, "--nj", 1]
    for name in ("dev", "test", "references"):
        shutil.make_archive(served / name, "zip", tmp_path / name)
        options += [f"--set=download.archives.VoxConverse_{name}={url}/{name}.zip"]
    assert "and test has 232" in run_recipe(*options, check=False).stderr
    run_recipe(*options, *(f"--set=corpora.voxconverse_{part}.options.allow_missing=true" for part in ("dev", "test")))
    data = read_data(tmp_path / "voxconverse/data/voxconverse_test")
    assert (data.turns, data.uem) == ({"testx": [("spk00", 1, 4)]}, {"testx": [(0, 4)]})


def test_a_damaged_or_missing_archive_leaves_nothing_behind(mirror, tmp_path):
    url, served, _ = mirror
    archive = served / "17/musan.tar.gz"
    archive.write_bytes(archive.read_bytes()[:-8] + b"12345678")
    with pytest.raises(InputError, match="not a sound archive"):
        fetch(f"{url}/17/musan.tar.gz", tmp_path / "out")
    with pytest.raises(InputError, match="404"):
        fetch(f"{url}/17/none.tar.gz", tmp_path / "out")
    assert not (tmp_path / "out").exists()
