import json
import socket

import av
import numpy as np
import pytest
import soundfile
from helpers import noise, rttm, write

from eend_flex import Turn
from eend_flex.formats.turns import joined
from eend_flex.networks.loading import load_model
from eend_flex.scoring.metrics import score_recording
from eend_flex.serve import service
from eend_flex.serve.comparison import locate_errors


def test_a_file_gives_the_command_lines_output_and_is_deleted(serve, cli, model, wav, scratch):
    client, data = serve(), wav.read_bytes()
    expected = cli("diarize", wav, "--model", model, "--chunk", 0.5)[1]
    assert expected and client.form("/diarize?chunk=0.5", format="rttm", audio=(wav.name, data)) == (200, expected)
    expected = json.loads(cli("diarize", wav, "--model", model, "--format", "json")[1])
    status, text = client.request("/diarize?name=../my+call.wav", data)
    assert (status, json.loads(text)) == (200, expected)
    online = cli("diarize", wav, "--model", model, "--online")[1]
    assert client.form("/diarize?online=true&format=rttm", audio=(wav.name, data)) == (200, online)
    assert online != client.form("/diarize?format=rttm", audio=(wav.name, data))[1]
    assert not list(scratch.iterdir())


def encoded(path, codec, tracks=1, **options):
    """Four seconds in each track."""
    with av.open(path, "w", options=options) as container:
        streams = [container.add_stream(codec, 16000, layout="mono") for _ in range(tracks)]
        for seed, stream in enumerate(streams):
            frame = av.AudioFrame.from_ndarray(4 * noise(4, seed, 16000)[None], "fltp", "mono")
            frame.sample_rate, frame.pts = 16000, 0
            container.mux(stream.encode(frame) + stream.encode(None))
    return path


def test_a_container_and_its_tracks(serve, cli, model, tmp_path):
    client, path = serve(), encoded(tmp_path / "Zoë.m4a", "aac", tracks=2)
    file = path.name, path.read_bytes()
    expected = cli("diarize", path, "--model", model, "--track", 2)[1]
    assert expected and client.form("/diarize?format=rttm&track=2", file=file) == (200, expected)
    mixed = json.loads(client.form("/diarize", file=file)[1])
    assert mixed == json.loads(cli("diarize", path, "--model", model, "--format", "json")[1])
    status, text = client.form("/diarize?track=3", file=file)
    assert status == 400 and "has no audio track 3" in text


def test_a_file_that_states_no_length_meets_the_limit_too(serve, tmp_path):
    data = encoded(tmp_path / "live.mkv", "aac", live="1").read_bytes()
    status, text = serve(max_duration=2).request("/diarize", data)
    assert status == 413 and "its length is over the limit of 2 s" in text


def test_bad_uploads_are_refused_with_their_cause(serve, wav, scratch):
    client, data = serve(max_duration=5, max_upload_mb=0.5), wav.read_bytes()
    for (status, text), expected, cause in [
        (client.request("/diarize", data), 413, "limit of 5 s"),
        (client.request("/diarize", iter([data] * 3)), 413, "limit of 0.5 MB"),
        (client.request("/diarize", b"", Content_Length="9999999999"), 413, "limit of 0.5 MB"),
        (client.request("/diarize?name=cut.wav", data[:9000]), 400, "cut.wav: truncated"),
        (client.request("/diarize?strategy=os:getcwd", data), 400, "unknown strategy"),
        (client.request("/diarize?format=xml", data), 400, "format must be one of"),
        (client.request("/diarize?path=call.wav", b""), 400, "unknown option 'path'"),
        (client.form("/diarize", file=str(wav)), 400, "a file is missing"),
        (client.form("/diarize", a=("a", b"1"), b=("b", b"2")), 400, "Too many files"),
        (client.request("/diarize"), 405, "POST /diarize"),
    ]:
        assert status == expected and cause in json.loads(text)["error"] and str(scratch) not in text
    assert not list(scratch.iterdir())


def test_a_playlist_opens_nothing(serve, wav, tmp_path, scratch):
    client = serve()
    with socket.create_server(("127.0.0.1", 0)) as trap:
        entries = [wav, f"http://127.0.0.1:{trap.getsockname()[1]}/a.wav"]
        hls = "#EXTM3U\n#EXT-X-TARGETDURATION:7\n" + "".join(f"#EXTINF:7,\n{e}\n" for e in entries) + "#EXT-X-ENDLIST\n"
        concat = f"ffconcat version 1.0\nfile '{wav}'\n"
        for name, text in [("a.m3u8", hls), ("a.ffconcat", concat), ("wav.scp", f"a touch {tmp_path}/ran |\n")]:
            status, answer = client.form("/diarize", file=(name, text.encode()))
            assert status == 400 and name in answer and str(scratch) not in answer
        trap.setblocking(False)
        with pytest.raises(BlockingIOError):
            trap.accept()
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("ending", ["the client leaves", "the client stalls", "the server stops"])
def test_an_unfinished_upload_gives_its_place_back(serve, scratch, monkeypatch, ending):
    monkeypatch.setattr(service, "GRACE_SECONDS", 0)
    client = serve(max_uploads=1, idle_timeout=1.5 if ending == "the client stalls" else 120)
    with client.connection() as connection:
        connection.request("POST", "/diarize", b"RIFF", {"Content-Length": "1000"})
        if ending == "the client stalls":
            assert connection.getresponse().status == 408
        else:
            client.wait_for(uploads=1)
            status, text = client.request("/diarize", b"x")
            assert status == 503 and "--max-uploads" in text
        if ending == "the server stops":
            client.server.should_exit = True
            assert connection.getresponse().status == 503
    if ending == "the client leaves":
        client.wait_for(uploads=0)
    assert not list(scratch.iterdir())


def test_the_score_is_the_command_lines(serve, cli, tmp_path):
    client = serve()
    ref = write(tmp_path / "ref.rttm", rttm(("A", 0, 4), ("B", 5, 9)) + rttm(("C", 0, 1), recording="other"))
    hyp = write(tmp_path / "hyp.rttm", rttm(("x", 1, 6), ("y", 6, 9)))
    files = {"ref": (ref.name, ref.read_bytes()), "hyp": (hyp.name, hyp.read_bytes())}
    answer = json.loads(client.form("/score?collar=0.25", **files)[1])
    expected = json.loads(cli("score", "--ref", ref, "--hyp", hyp, "--collar", 0.25, "--json")[1])["files"]["r"]
    assert expected.items() <= answer.items() and answer["pairs"] == {"A": "x", "B": "y"}
    assert answer["errors"] == {"miss": [[0.25, 1]], "false_alarm": [[4.25, 4.75]], "confusion": [[5.25, 6]]}
    assert json.loads(client.form("/score?recording=r", **files | {"hyp": ("none.rttm", b"")})[1])["der"] == 100
    for change, cause in [
        ({"ref": ("notes.rttm", b"hello\n")}, "notes.rttm:1: 'hello' is not an RTTM record"),
        ({"ref": ("empty.rttm", b"")}, "holds no SPEAKER lines"),
        ({"hyp": ("h.rttm", rttm(("x", 0, 1), recording="third").encode())}, "has no recording 'third'"),
        ({"collar": "wide"}, "the collar must be a number"),
        ({"collar": "9"}, "no speech to score"),
    ]:
        status, text = client.form("/score", **files | change)
        assert status == 400 and cause in text


@pytest.mark.parametrize("collar", [0, 0.25])
def test_errors_are_drawn_where_the_scorer_counts_them(collar):
    """With one voice at a time, each error counts once, so the spans' lengths are the scorer's seconds."""
    rng = np.random.default_rng(0)

    def talk():
        edges = np.sort(rng.uniform(0, 60, 40)).round(2).tolist()
        return joined(Turn(f"s{rng.integers(3)}", *edges[i : i + 2]) for i in range(39) if rng.random() < 0.7)

    for _ in range(20):
        reference, system = talk(), talk()
        score = score_recording(reference, system, None, collar)
        for kind, spans in locate_errors(reference, system, collar)[1].items():
            assert sum(end - start for start, end in spans) == pytest.approx(getattr(score, kind))


def test_overlap_can_be_missed_and_confused_at_once():
    reference = [Turn("A", 0, 10), Turn("B", 8, 10), Turn("C", 10, 20)]
    _, errors = locate_errors(reference, [Turn("x", 0, 8), Turn("y", 8, 20)], 0)
    assert errors == {"miss": [(8, 10)], "false_alarm": [], "confusion": [(8, 10)]}


def test_the_options_of_turns_are_the_command_lines(serve, cli, conversation, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", conversation[0], 8000)
    options = ["--exclusive", "--min-speakers", 3, "--min-turn", 0.5, "--fill-gaps", 1, "--embeddings"]
    expected = json.loads(cli("diarize", path, "--model", "small", "--format", "json", *options)[1])
    query = "name=a.wav&exclusive&min_speakers=3&min_turn=0.5&fill-gaps=1&embeddings=true"
    found = json.loads(serve(network=load_model("small")).request(f"/diarize?{query}", path.read_bytes())[1])
    assert found | {"model": "small"} == expected and len(found["embeddings"]) > 1


def test_a_slash_and_an_offer_of_http2_change_nothing(serve, wav):
    client, offer = serve(), {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2_Settings": "AAMAAABk"}
    plain = client.request("/diarize", wav.read_bytes())
    assert plain[0] == 200 and client.request("/diarize/", wav.read_bytes(), **offer) == plain
    assert client.server.config.http == "h11"  # whatever else is installed


def test_transcripts_are_the_command_lines(serve, cli, whisper, conversation, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", conversation[0][:80000], 8000)
    expected = cli("transcribe", path, "--model", "small", "--asr", whisper, "--language", "en", "--format", "srt")[1]
    client, file = serve(network=load_model("small"), asr=whisper), (path.name, path.read_bytes())
    assert "[spk0]: " in expected and client.form("/transcribe?format=srt&language=en", file=file) == (200, expected)
    turns = "turns.json", client.form("/diarize", file=file)[1].replace("spk0", "Ann").encode()
    assert client.form("/transcribe?format=srt&language=en", file=file, turns=turns)[1] == expected.replace(
        "spk0", "Ann"
    )
    for (status, text), wanted, cause in [
        (client.form("/transcribe?language=Klingon", file=file), 400, "does not know the language"),
        (client.form("/transcribe?asr=other", file=file), 400, "unknown option 'asr'"),
        (client.form("/transcribe", file=file, turns=("t", b"[1]")), 400, "the turns must be JSON"),
        (serve().form("/transcribe", file=file), 501, "extra `transcribe`"),
    ]:
        assert status == wanted and cause in text
