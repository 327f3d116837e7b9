import io
import json
import signal
import subprocess
import sys
import types

import numpy as np
import pytest
import soundfile
from helpers import COMMAND, ENV, noise

from eend_flex import Diarizer, Turn
from eend_flex.cli.live_io import LiveView
from eend_flex.cli.stream import Lateness
from eend_flex.formats.audio.reader import to_int16
from eend_flex.formats.turns import joined


def turns_of(lines):
    return joined(Turn(**turn) for line in lines for turn in line["turns"])


@pytest.mark.parametrize("ending", ["end of input", "Ctrl-C"])
def test_lines_come_at_once_and_the_tail_is_flushed(conversation, ending):
    pcm, lines = to_int16(conversation[0][:44000]), []
    with subprocess.Popen(
        [*COMMAND, "stream", "--rate", "8000"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=ENV, bufsize=0
    ) as process:
        for second in range(6):
            block = pcm[second * 8000 :][:8000].tobytes()
            process.stdin.write(block[:333])
            process.stdin.write(block[333:])
            if second < 5:
                lines.append(json.loads(process.stdout.readline()))
        process.send_signal(signal.SIGINT) if ending == "Ctrl-C" else process.stdin.close()
        lines += map(json.loads, process.stdout.read().splitlines())
    assert process.returncode == 0
    assert [(line["start"], line["end"]) for line in lines] == [*((n, n + 1) for n in range(5)), (5, 5.5)]
    assert turns_of(lines) == Diarizer.load().diarize(pcm, 8000, online=True) != []


def test_the_microphone_path_with_a_stand_in_device(cli, conversation, monkeypatch):
    pcm = to_int16(conversation[0][:40000])

    class InputStream:
        samplerate, active = 8000.0, False

        def __init__(self, callback, **_):
            self.callback = callback

        def __enter__(self):
            for start in range(0, len(pcm), 512):
                self.callback(pcm[start : start + 512, None], 512, None, start == 0)

        def __exit__(self, *_):
            pass

    monkeypatch.setitem(sys.modules, "sounddevice", types.SimpleNamespace(InputStream=InputStream))
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    status, out, err = cli("stream", "--mic")
    assert status == 0 and "dropped" in err
    assert turns_of(map(json.loads, out.splitlines())) == Diarizer.load().diarize(pcm, 8000, online=True)
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    assert "pip install '.[mic]'" in cli("stream", "--mic")[2]


def test_the_timeline_has_a_row_for_each_speaker(monkeypatch):
    monkeypatch.setenv("COLUMNS", "21")
    terminal = io.StringIO()
    LiveView(terminal).show(3, [Turn("spk0", 0, 1), Turn("spk1", 2.5, 3)], 2.5)
    assert all(text in terminal.getvalue() for text in ("████········", "··········██", "2.5 s behind"))


def test_falling_behind_is_reported_but_not_at_every_chunk():
    lateness = Lateness(1)
    assert not any(lateness.add(1, 0.9) for _ in range(50))
    assert [step for step in range(1, 21) if lateness.add(1, 1.5)] == [3, 7, 15] and lateness.seconds == 10


@pytest.fixture
def stream(cli, tiny_model, tmp_path, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(data, *options):
        (tmp_path / "input").write_bytes(data)
        with (tmp_path / "input").open() as file:
            monkeypatch.setattr(sys, "stdin", file)
            status, out, err = cli("stream", "--model", tiny_model, "--threshold", 0.5, *options)
        return status, turns_of(map(json.loads, out.splitlines())), err

    return run


def encoded(samples, kind, subtype):
    file = io.BytesIO()
    soundfile.write(file, samples, 16000, subtype, format=kind)
    return file.getvalue()


@pytest.mark.parametrize(("encoding", "subtype"), [("s16le", "PCM_16"), ("f32le", "FLOAT"), ("mulaw", "ULAW")])
def test_raw_and_wrapped_samples_give_the_turns_of_their_file(stream, tiny_model, encoding, subtype):
    samples = np.c_[noise(3, 1, 16000), noise(3, 2, 16000)]
    wav = encoded(samples, "WAV", subtype)
    expected = Diarizer.load(tiny_model, threshold=0.5).diarize(io.BytesIO(wav), online=True)
    raw = stream(encoded(samples, "RAW", subtype), "--encoding", encoding, "--channels", 2, "--rate", 16000)
    assert raw == (0, expected, f"standard input is taken for raw PCM: {encoding}, 2 channels, 16000 Hz\n")
    assert stream(wav) == (0, expected, f"standard input is WAV: {encoding}, 2 channels, 16000 Hz\n")
    assert len(expected) > 3 and stream(encoded(samples, "AU", subtype))[:2] == (0, expected)


@pytest.mark.parametrize("subtype", ["PCM_16", "FLOAT", "ULAW"])
def test_the_assumed_format_is_named_and_doubted_when_it_gives_noise(stream, conversation, subtype):
    err = stream(encoded(conversation[0][:40000], "RAW", subtype), "--rate", 8000)[2]
    assert "s16le, 1 channel, 8000 Hz; if it is not, give --encoding, --channels" in err
    assert ("probably in another format" in err) == (subtype != "PCM_16")


def test_raw_samples_need_their_rate(stream):
    status, turns, err = stream(encoded(noise(2), "RAW", "PCM_16"))
    assert (status, turns) == (1, []) and "--rate 16000" in err


def test_integers_are_not_taken_for_floats(stream):
    status, turns, err = stream(encoded(noise(2), "RAW", "PCM_16"), "--encoding", "f32le", "--rate", 8000)
    assert (status, turns) == (1, []) and "is not f32le" in err


def test_nothing_needs_unix(tiny_model, tmp_path):
    """As on Windows: these modules and names are missing, and `select` takes only sockets."""
    program = """
import os, select, signal, sys
import numpy, torch
sys.modules.update(dict.fromkeys(["fcntl", "termios", "resource", "pwd"]))
del select.select, os.sysconf, os.sched_getaffinity, os.register_at_fork, signal.SIGHUP, signal.SIGPIPE
from eend_flex.cli.main import main
import eend_flex.serve.server
sys.exit(main(["stream", "--model", sys.argv[1]]) or main(["diarize", sys.argv[2], "--model", sys.argv[1]]))
"""
    (path := tmp_path / "a.wav").write_bytes(wav := encoded(noise(2, 1, 16000), "WAV", "PCM_16"))
    result = subprocess.run([sys.executable, "-c", program, tiny_model, path], input=wav, env=ENV, capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
    assert result.stdout.count(b'"turns"') == 2 and b"SPEAKER a " in result.stdout
