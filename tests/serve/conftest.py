import contextlib
import http.client
import json
import socket as sockets
import tempfile
import threading
import time

import pytest
from helpers import noise, tiny_network
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from eend_flex.backends.loading import prepare
from eend_flex.formats.audio.reader import write_wav
from eend_flex.networks.loading import save_checkpoint
from eend_flex.serve.access import Access
from eend_flex.serve.limits import Limits
from eend_flex.serve.server import Server, bind
from eend_flex.serve.service import Service

PATIENCE = 120  # only a test that is failing waits this long


class Client:
    """What a user's program would do, against a server on loopback."""

    def __init__(self, port):
        self.port, self.url = port, f"http://127.0.0.1:{port}/"

    def connection(self):
        return contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE))

    def request(self, path, body=None, **headers):
        with self.connection() as connection:
            named = {key.replace("_", "-"): value for key, value in headers.items()}
            connection.request("GET" if body is None else "POST", path, body, named)
            response = connection.getresponse()
            return response.status, response.read().decode()

    def form(self, path, **parts):
        """A part is a text, or a file's name and bytes."""
        body = b""
        for key, part in parts.items():
            name, data = ("", part.encode()) if isinstance(part, str) else (f'; filename="{part[0]}"', part[1])
            body += f'--edge\r\nContent-Disposition: form-data; name="{key}"{name}\r\n\r\n'.encode() + data + b"\r\n"
        return self.request(path, body + b"--edge--\r\n", Content_Type="multipart/form-data; boundary=edge")

    def open(self, query="", rate=8000, **options):
        query += "" if rate is None or "rate=" in query else f"&rate={rate}"
        url = f"ws://127.0.0.1:{self.port}/stream?{query}"
        return connect(url, proxy=None, open_timeout=PATIENCE, ping_interval=None, max_queue=None, **options)

    @contextlib.contextmanager
    def raw_stream(self):
        """A stream's bare socket, for a client that misbehaves."""
        with sockets.create_connection(("127.0.0.1", self.port), PATIENCE) as socket:
            headers = "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: "
            socket.sendall(
                f"GET /stream?rate=8000 HTTP/1.1\r\nHost: localhost\r\n{headers}{'A' * 22}==\r\n\r\n".encode()
            )
            assert socket.recv(4096).startswith(b"HTTP/1.1 101")
            yield socket

    @staticmethod
    def read(socket):
        """The remaining messages, and the close code and reason."""
        messages = []
        with contextlib.suppress(ConnectionClosed):
            while True:
                messages.append(socket.recv(PATIENCE))
        return messages, socket.close_code, socket.close_reason

    def stream(self, data, query="", piece=4001, **options):
        with self.open(query, **options) as socket:
            with contextlib.suppress(ConnectionClosed):
                for start in range(0, len(data), piece):
                    socket.send(data[start : start + piece])
                socket.send('{"type": "finish"}')
            return self.read(socket)

    def wait_for(self, **load):
        deadline = time.monotonic() + PATIENCE
        while not load.items() <= (now := json.loads(self.request("/health")[1])["load"]).items():
            assert time.monotonic() < deadline, now
            time.sleep(0.02)


@pytest.fixture
def client_of():
    return Client


@pytest.fixture(scope="session")
def network():
    return tiny_network({"decoding": {"buffer": 4}})


@pytest.fixture(scope="session")
def model(network, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "tiny.safetensors"
    save_checkpoint(path, network)
    return path


@pytest.fixture(scope="session")
def wav(tmp_path_factory):
    """6.5 s at 16 kHz, which the tiny model has to resample."""
    path = tmp_path_factory.mktemp("audio") / "my call.wav"
    write_wav(path, 4 * noise(6.5, rate=16000), 16000)
    return path


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """Where the server puts uploads."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def serve(network, caplog):
    """Starts a server in a thread of this process. It must log no error."""
    running = []

    def start(token=None, hosts=(), origins=(), network=network, asr=None, **limits):
        service = Service(*prepare(network, {}), "tiny.safetensors", Limits(**{"idle_timeout": PATIENCE} | limits))
        service.asr = asr
        server, listener = Server(service, Access.of(hosts, origins, token)), bind("127.0.0.1", 0, False)
        client = Client(listener.getsockname()[1])
        client.server, client.service = server, service
        running.append((server, threading.Thread(target=server.run, args=([listener],), daemon=True)))
        running[-1][1].start()
        return client

    yield start
    errors = [record for record in caplog.get_records("call") if record.levelname == "ERROR"]
    for server, thread in running:
        server.should_exit = True
        thread.join(PATIENCE)
    assert not errors
