"""The model that runs when none is named, and the download of its encoder, from a server of the test's own."""

import http.server
import json
import pickle
import threading
from types import SimpleNamespace

import pytest
import soundfile
from helpers import campplus_copy, campplus_file

from eend_flex import Diarizer, InputError
from eend_flex.formats.stream_state import read_state
from eend_flex.networks.campplus import weights as encoder
from eend_flex.networks.loading import load_model


@pytest.fixture(autouse=True)
def hub(tmp_path, monkeypatch):
    """Gives ``body``, or as much of it as ``sent`` says, and counts its requests."""
    state = SimpleNamespace(body=campplus_copy().read_bytes(), sent=None, status=200, requests=0)

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests += 1
            self.send_response(state.status)
            self.send_header("Content-Length", str(len(state.body)))
            self.end_headers()
            self.wfile.write(state.body[: state.sent])

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(encoder, "URL", f"http://127.0.0.1:{server.server_port}/{encoder.NAME}")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        yield state
        server.shutdown()


@pytest.fixture
def audio(tmp_path, conversation):
    (tmp_path / "data").mkdir()
    soundfile.write(tmp_path / "data/a.wav", conversation[0][:32000], 8000)
    return tmp_path / "data/a.wav"


@pytest.fixture
def model_of(cli):
    def run(*arguments):
        status, out, err = cli("diarize", *arguments, "--format", "json")
        assert status == 0, err
        return json.loads(out)["model"], "eend-flex download" in err

    return run


def test_the_default_is_small_until_the_encoder_is_downloaded(cli, hub, audio, model_of):
    assert model_of(audio) == ("small", True) and model_of(audio, "--model", "small") == ("small", False)
    assert hub.requests == 0
    assert cli("download")[:2] == cli("download")[:2] == (0, f"{encoder.cache_path()}\n")
    assert model_of(audio) == ("large", False) and load_model(None).config == load_model("large").config
    assert hub.requests == 1


def test_naming_large_downloads_once(hub, audio, model_of):
    assert model_of(audio, "--model", "large") == model_of(audio, "--model", "large") == ("large", False)
    assert hub.requests == 1


def test_an_encoder_of_the_users_own_makes_large_the_default(hub, audio, model_of):
    assert model_of(audio, "--encoder", campplus_copy()) == ("large", False)
    campplus_file()
    assert model_of(audio) == model_of(audio, "--model", "large") == ("large", False) and hub.requests == 0


@pytest.mark.parametrize("fault", [{"status": 404, "body": b""}, {"sent": 10**6}, {"body": b"<html>Log in</html>"}])
def test_a_failed_download_leaves_nothing_and_says_what_to_do(cli, hub, fault):
    vars(hub).update(fault)
    status, _, err = cli("download")
    assert status == 1 and f"fetch {encoder.URL}\nand save it as {encoder.cache_path()}" in err
    assert not any(encoder.cache_path().parent.iterdir())


def test_download_replaces_a_damaged_copy(cli, audio):
    encoder.cache_path().parent.mkdir(parents=True)
    encoder.cache_path().write_bytes(b"half")
    status, _, err = cli("diarize", audio)
    assert status == 1 and "damaged" in err and "eend-flex download" in err
    assert cli("download")[0] == cli("diarize", audio)[0] == 0


@pytest.mark.parametrize("maker", ["small", "telephone"])
def test_a_state_and_an_archive_pick_the_model_that_made_them(cli, audio, model_of, tmp_path, maker):
    state = tmp_path / "state"
    model_of(audio, "--model", maker, "--state", state)
    cli("features", audio.parent, "-o", tmp_path / "feats", "--model", maker)
    saved_by, path = read_state(state).model, campplus_file()
    assert model_of(audio, "--state", state) == model_of(audio, "--state", state, "--encoder", path) == (maker, False)
    assert model_of(tmp_path / "feats/feats.scp", "--state", state) == model_of(tmp_path / "feats/feats.scp")
    pickle.loads(pickle.dumps(Diarizer.load())).stream(8000, state=state).save(state)
    assert read_state(state).model == saved_by
    with pytest.raises(InputError, match="another model"):
        Diarizer.load("large").stream(8000, state=state)
    (other := tmp_path / "other.wav").symlink_to(audio)  # whose id is not the archive's
    out = cli("diarize", other, tmp_path / "feats/feats.scp", "--format", "json")[1]
    assert [json.loads(line)["model"] for line in out.splitlines()] == ["large", maker]


def test_a_state_of_large_starts_no_download(cli, hub, audio, model_of, tmp_path):
    model_of(audio, "--encoder", campplus_copy(), "--state", tmp_path / "state")
    status, _, err = cli("diarize", audio, "--state", tmp_path / "state")
    assert status == 1 and "eend-flex download" in err and hub.requests == 0
