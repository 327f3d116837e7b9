"""The examples of docs/serve.md, as they stand there."""

import json
import re
import subprocess
import sys
import time

import soundfile
from helpers import ENV, ROOT, needs, noise, rttm, write

from eend_flex.inference.stream import ChunkStream

PAGE = (ROOT / "docs/serve.md").read_text()


def example(language, word, client):
    (code,) = (code for code in re.findall(rf"(?s)```{language}\n(.*?)```", PAGE) if word in code)
    return code.replace(":8000", f":{client.port}")


def test_the_client_outlasts_the_keepalive_of_its_library(serve, tmp_path, monkeypatch):
    """A client that does not read, or pings behind its own audio, is dropped after 40 to 50 s."""
    decide = ChunkStream._decide
    monkeypatch.setattr(ChunkStream, "_decide", lambda *given: time.sleep(0.2) or decide(*given))
    soundfile.write(tmp_path / "call.wav", 4 * noise(300), 8000)
    command = [sys.executable, "-c", example("python", "connect", serve())]
    assert len(subprocess.check_output(command, cwd=tmp_path, env=ENV).splitlines()) >= 300


@needs("curl")
def test_the_requests(serve, wav, tmp_path):
    (tmp_path / "call.wav").write_bytes(wav.read_bytes())
    write(tmp_path / "ref.rttm", rttm(("a", 0, 6), recording="call"))
    commands = example("bash", "curl", serve()).replace("\n", " --fail --silent --write-out '\\n'\n")
    printed = subprocess.check_output(["bash", "-ec", commands], cwd=tmp_path, env=ENV, text=True)
    turns, score, health = map(json.loads, printed.strip().splitlines())
    assert turns["recording"] == "call" and 0 < score["scored"] <= 6 and health["status"] == "ok"
