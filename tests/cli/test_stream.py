import io
import json
import signal
import subprocess
import sys
import types

import pytest
from helpers import COMMAND, ENV

from eend_flex import Diarizer, Turn
from eend_flex.cli.live_view import LiveView
from eend_flex.cli.stream import Lateness
from eend_flex.formats.audio import to_int16
from eend_flex.formats.turns import joined


def turns_of(lines):
    return joined(Turn(**turn) for line in lines for turn in line["turns"])


@pytest.mark.parametrize("ending", ["end of input", "Ctrl-C"])
def test_lines_come_at_once_and_the_tail_is_flushed(conversation, ending):
    pcm, lines = to_int16(conversation[0][:44000]), []
    with subprocess.Popen(
        [*COMMAND, "stream"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=ENV, bufsize=0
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
    assert turns_of(lines) == Diarizer.load().diarize(pcm) != []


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
    assert turns_of(map(json.loads, out.splitlines())) == Diarizer.load().diarize(pcm)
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
