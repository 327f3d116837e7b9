import asyncio
import json
import re
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
from helpers import COMMAND, ENV, noise
from websockets.frames import Frame, Opcode

from eend_flex import Diarizer, Turn
from eend_flex.formats.audio.reader import to_int16
from eend_flex.formats.turns import joined
from eend_flex.serve import live
from eend_flex.serve.limits import MAX_MESSAGE_BYTES
from eend_flex.serve.scheduler import Scheduler, Share

PCM = to_int16(4 * noise(5.5))


def turns_of(messages):
    return joined(Turn(**turn) for message in messages for turn in json.loads(message)["turns"])


@pytest.fixture
def piped(cli, tmp_path, monkeypatch):
    """The lines of `eend-flex stream`."""

    def run(data, *arguments):
        (tmp_path / "pcm").write_bytes(data)
        with (tmp_path / "pcm").open() as file, monkeypatch.context() as patch:
            patch.setattr(sys, "stdin", file)
            patch.setattr(signal, "signal", lambda *_: None)
            return cli("stream", *arguments)[1].splitlines()

    return run


def test_streams_at_once_each_give_the_command_lines_messages(serve, piped, model):
    cases = [
        ("", 37, ["--rate", 8000]),
        ("rate=16000", 4001, ["--rate", 16000]),
        ("rate=11025&chunk=0.5&max-speakers=2", 10**6, ["--rate", 11025, "--chunk", 0.5, "--max-speakers", 2]),
        (
            "strategy=fifo&buffer=2&median=3",
            16000,
            ["--rate", 8000, "--strategy", "fifo", "--buffer", 2, "--median", 3],
        ),
    ]
    client, data = serve(), PCM.tobytes()
    with ThreadPoolExecutor(len(cases)) as pool:
        results = list(pool.map(lambda case: client.stream(data, *case[:2]), cases))
    for result, (*_, arguments) in zip(results, cases, strict=True):
        assert result == (piped(data, "--model", model, *arguments), 1000, "") and turns_of(result[0])


def test_a_stream_needs_its_rate(serve):
    messages, code, reason = serve().stream(PCM.tobytes(), rate=None)
    assert (messages, code) == ([], 1008) and "/stream?rate=16000" in reason


def test_floats_channels_and_mu_law(serve, model, tmp_path):
    client, diarizer, stereo = serve(), Diarizer.load(model), np.stack([noise(3), noise(3, seed=1)], axis=1)
    messages, code, _ = client.stream(stereo.astype("<f4").tobytes(), "encoding=f32le&channels=2")
    assert code == 1000 and turns_of(messages) == diarizer.diarize(stereo, 8000, online=True) != []
    soundfile.write(tmp_path / "call.au", PCM, 8000, "ULAW")
    messages, code, _ = client.stream((tmp_path / "call.au").read_bytes()[-len(PCM) :], "encoding=mulaw")
    assert code == 1000 and turns_of(messages) == diarizer.diarize(tmp_path / "call.au", online=True) != []


def test_bad_input_closes_the_stream_with_its_cause(serve, wav, tmp_path):
    client = serve()
    soundfile.write(tmp_path / "call.mp3", np.r_[np.zeros(16000, "<i2"), PCM], 8000)
    mp3 = (tmp_path / "call.mp3").read_bytes()
    assert mp3[0] == 0xFF  # it has no tag
    for query, data, cause in [
        ("rate=fast", b"", "rate must be a whole number"),
        ("rate=8000&rate=16000", b"", "given twice"),
        ("channels=0", b"", "channels must be"),
        ("encoding=mp3", b"", "one of s16le"),
        ("treshold=0.4", b"", "unknown option 'treshold'"),
        ("model=mine.safetensors", b"", "when the server starts"),
        ("buffer=3000", b"", "buffer must be from"),
        ("chunk=0.1", b"", "chunk must be from"),
        ("threshold=nan", b"", "threshold"),
        ("num_speakers=3&max_speakers=2", b"", "above max_speakers"),
        ("strategy=" + "%C3%A9" * 200, b"", "unknown strategy"),
        ("", wav.read_bytes()[:999], "not raw PCM"),
        ("", b"\0\0\0\x1cftypM4A " + bytes(99), "not raw PCM"),
        ("", mp3[:30000], "not raw PCM"),
        ("encoding=mulaw", mp3[:30000], "not raw PCM"),
        ("encoding=f32le", np.full(9000, np.nan, "<f4").tobytes(), "NaN"),
        ("encoding=f32le", PCM.astype("<f4").tobytes(), "outside -1 to 1"),
        ("", "finish", "the only text message"),
    ]:
        messages, code, reason = client.stream(data, query)
        assert (messages, code) == ([], 1008) and cause in reason
    assert client.stream(b"") == ([], 1000, "")
    assert client.stream(b"\0")[1:] == (1000, "the audio ended in the middle of a sample")
    assert client.stream(bytes(MAX_MESSAGE_BYTES + 1), piece=2**30)[1] in (1009, 1006)  # or reset while it sends
    client.wait_for(streams=0)


def test_a_full_server_refuses_until_a_client_vanishes(serve):
    client = serve(max_streams=1)
    with client.open() as first:
        first.send(PCM.tobytes())
        client.wait_for(streams=1)
        assert client.stream(b"")[1:] == (1013, "the server is full (--max-streams is 1); try again later")
        first.socket.shutdown(socket.SHUT_RDWR)
    client.wait_for(streams=0)
    assert client.stream(PCM.tobytes())[1] == 1000


def test_a_stream_is_answered_up_to_the_duration_limit(serve, model):
    client = serve(max_duration=2.5)
    messages, code, reason = client.stream(PCM.tobytes())
    assert (
        code == 1008
        and "2.5 s" in reason
        and turns_of(messages) == Diarizer.load(model).diarize(PCM[:20000], 8000, online=True)
    )
    assert client.stream(PCM[:20000].tobytes())[1] == 1000


def test_idle_clients_are_let_go(serve):
    client = serve(idle_timeout=1.5)
    with client.open() as idle, socket.create_connection(("127.0.0.1", client.port), 120) as mute:
        _, code, reason = client.read(idle)
        assert code == 1008 and "--idle-timeout" in reason
        assert mute.recv(1) == b""


def test_a_client_that_never_reads_is_dropped(serve):
    client = serve(idle_timeout=1.5)
    with socket.socket() as deaf:
        deaf.settimeout(120)
        deaf.connect(("127.0.0.1", client.port))
        with pytest.raises(ConnectionError):
            for _ in range(10**5):  # the answers fill the buffers on the way back; then the requests do
                deaf.sendall(b"GET /static/main.js HTTP/1.1\r\nHost: localhost\r\nX-Pad: " + b"x" * 8000 + b"\r\n\r\n")


def test_a_client_that_sends_too_fast_is_held_back(serve, monkeypatch):
    client, gate, sent = serve(), threading.Event(), 0
    front = client.service.backend.front
    monkeypatch.setattr(client.service.backend, "front", lambda *values: gate.wait(120) and front(*values))
    frame = Frame(Opcode.BINARY, PCM.tobytes()).serialize(mask=True)
    with client.raw_stream() as fast:
        fast.settimeout(1)
        with pytest.raises(TimeoutError):
            while sent < 2**27:
                fast.sendall(frame)
                sent += len(frame)
        client.wait_for(streams=1)
    gate.set()
    client.wait_for(streams=0)


def test_a_stream_that_is_never_read_is_dropped(serve, monkeypatch):
    """Hours of true answers would fit in the buffers on the way, so these are made long."""
    monkeypatch.setattr(live._Session, "_send", lambda session, _: session._socket.send_text("x" * 2**20))
    client, frame = serve(idle_timeout=1.5), Frame(Opcode.BINARY, PCM.tobytes()).serialize(mask=True)
    with client.raw_stream() as deaf, pytest.raises(ConnectionError):
        for _ in range(2000):
            deaf.sendall(frame)
    client.wait_for(streams=0)


def test_a_client_within_its_share_goes_before_a_greedy_one():
    async def main():
        scheduler, order, gate = Scheduler(), [], threading.Event()
        greedy, modest = Share(scheduler, lambda: 10**6), Share(scheduler, lambda: 2)
        await greedy.run(lambda: sum(range(10**6)))
        jobs = [scheduler.run(0, gate.wait), greedy.run(lambda: order.append("greedy"))]
        waiting = asyncio.gather(*jobs, modest.run(lambda: order.append("modest")))
        asyncio.get_running_loop().call_soon(gate.set)
        await waiting
        return order

    assert asyncio.run(main()) == ["modest", "greedy"]


def test_the_command_flushes_on_sigterm_and_never_logs_the_token(client_of, piped, conversation):
    data, token = to_int16(conversation[0][:28000]).tobytes(), "a-secret-of-some-length"
    command, environment = [*COMMAND, "serve", "--port", "0"], ENV | {"EEND_FLEX_TOKEN": token}
    with subprocess.Popen(command, stderr=subprocess.PIPE, env=environment, text=True) as process:
        try:
            assert "eend-flex download" in process.stderr.readline()
            client = client_of(int(re.search(r"127\.0\.0\.1:(\d+)/", process.stderr.readline())[1]))
            assert client.request(f"/health?token={token}x")[0] == 401
            with client.open(f"rate=8000&token={token}") as call:
                call.send(data)
                first = [call.recv(120) for _ in range(3)]
                process.terminate()
                rest, code, reason = client.read(call)
            assert process.wait(120) == 0 and token not in process.stderr.read()
        finally:
            process.kill()
    assert (first + rest, code, reason) == (piped(data, "--rate", 8000), 1001, "the server is stopping")
    assert json.loads(rest[-1])["end"] == 3.5


def test_the_benchmark_loads_a_server(cli, model):
    row = json.loads(cli("bench", "--json", "--quick", "--only", "serve", "--model", model)[1])["serve"]
    ((count, delay),) = row["p99_delay_by_streams"].items()
    assert delay > 0 and row["streams_per_core"] == (int(count) if delay < 0.5 else 0)


def test_a_token_from_the_command_line_gets_a_link_and_a_slow_model_few_streams(client_of):
    command = [*COMMAND, "serve", "--port", "0", "--token", "a/b+c=", "--chunk", "0.1", "--buffer", "900"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=ENV, text=True) as process:
        try:
            port = re.fullmatch(r"Open http://127\.0\.0\.1:(\d+)/#token=a%2Fb%2Bc%3D\n", process.stdout.readline())[1]
            health = json.loads(client_of(int(port)).request("/health", Authorization="Bearer a/b+c=")[1])
        finally:
            process.kill()
    assert 1 <= health["limits"]["max_streams"] < 32


def test_a_stream_sets_its_own_reach_of_revision(serve, conversation):
    client, data = serve(), to_int16(conversation[0]).tobytes()
    assert [any("revised" in line for line in client.stream(data, q)[0]) for q in ("", "revise=0")] == [True, False]
    assert client.stream(data, "revise=-1")[1:] == (1008, "revise must be from 0 to 100 seconds, not '-1'")
