import json
import socket
import sys

from websockets.exceptions import InvalidStatus

TOKEN = "k3y/with+signs=and-length"


def handshake_status(client, query="", **options):
    try:
        with client.open(query, **options):
            return 101
    except InvalidStatus as error:
        return error.response.status_code


def test_health_reports_the_model_and_the_load(serve):
    health = json.loads(serve(max_streams=7).request("/health")[1])
    assert (health["model"]["name"], health["model"]["sample_rate"], health["model"]["buffer"]) == (
        "tiny.safetensors",
        8000,
        4,
    )
    assert health["load"] == {"streams": 0, "uploads": 0, "busy": 0} and health["limits"]["max_streams"] == 7


def test_only_expected_hosts_are_served(serve):
    client = serve(hosts=["Talk.Example.org"])
    for host in ("localhost:1234", "[::1]:80", "talk.example.org"):
        assert client.request("/", Host=host)[0] == 200
    for host in ("other.example", "localhost.other.example", "localhost@other.example", ""):
        status, text = client.request("/", Host=host)
        assert status == 403 and "--allow-host" in text


def test_other_sites_are_refused_unless_allowed(serve):
    client = serve(origins=["https://app.example:443/"])
    for origin in ("https://other.example", "null", "http://127.0.0.1:1", "http://app.example"):
        assert client.request("/diarize", b"x", Origin=origin)[0] == handshake_status(client, origin=origin) == 403
    for origin in (client.url.rstrip("/"), "https://app.example"):
        assert (client.request("/health", Origin=origin)[0], handshake_status(client, origin=origin)) == (200, 101)
    with client.connection() as connection:
        asked = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
        connection.request("OPTIONS", "/diarize", headers=asked | {"Origin": "https://app.example"})
        response = connection.getresponse()
        assert (response.status, response.getheader("Access-Control-Allow-Origin")) == (200, "https://app.example")


def test_the_token_guards_all_but_the_page(serve):
    client, bearer = serve(token=TOKEN), f"Bearer {TOKEN}"
    assert client.request("/")[0] == client.request("/health", Authorization=bearer)[0] == 200
    for path, body in [("/health", None), ("/diarize", b"x"), ("/score", b"x"), ("/health?token=%C3%A9", None)]:
        assert client.request(path, body)[0] == client.request(path, body, Authorization=bearer[:-1])[0] == 401
    assert handshake_status(client) == handshake_status(client, subprotocols=["eend-flex", "token.00"]) == 401
    assert handshake_status(client, additional_headers={"Authorization": bearer}) == 101
    assert client.request("/static/../app.py", Authorization=bearer)[0] == 404


def test_the_command_refuses_unsafe_or_senseless_settings(cli, monkeypatch):
    monkeypatch.delenv("EEND_FLEX_TOKEN", raising=False)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for arguments, cause in [
            (["--host", "0.0.0.0"], "needs a token"),
            (["--token", ""], "the token must be"),
            (["--port", taken.getsockname()[1]], "choose another --port"),
            (["--port", 70000], "--port must be"),
            (["--max-streams", 0], "--max-streams must be"),
            (["--allow-origin", "*"], "is not an origin"),
            (["--allow-host", "https://a.example"], "is not a host name"),
        ]:
            status, _, err = cli("serve", *arguments)
            assert status == 1 and cause in err
    assert "s3cret" not in cli("serve", "--token", "s3cret-1", "--token", "s3cret-2", "--port", 70000)[2]
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert "pip install '.[serve]'" in cli("serve")[2] and "[serve]" in cli("bench", "--only", "serve")[2]
