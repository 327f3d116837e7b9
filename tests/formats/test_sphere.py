"""Faulty SPHERE files that sph2pipe 2.5 reads."""

import numpy as np
import pytest
from helpers import real_data

from eend_flex import InputError
from eend_flex.formats.audio.reader import read_audio, to_int16
from eend_flex.formats.audio.sources import AudioSource

SAMPLES = np.random.default_rng(0).integers(-9000, 9000, (800, 2)).astype("<i2")
HEADER = """NIST_1A
   1024
channel_count -i 2
sample_count -i 800
sample_rate -i 8000
sample_n_bytes -i 2
sample_byte_format -s2 01
sample_coding -s3 pcm
end_head
"""


def sphere(folder, changes, data=None):
    header = HEADER
    for old, new in changes.items():
        assert old in header
        header = header.replace(old, new)
    (folder / "a.sph").write_bytes(header.encode("latin-1").ljust(1024) + (SAMPLES.tobytes() if data is None else data))
    return folder / "a.sph"


def read(path, channel=2, rate=8000):
    return to_int16(read_audio(AudioSource(path, channel=channel), rate))


@pytest.mark.parametrize(
    "changes",
    [
        {"sample_n_bytes -i 2\n": ""},
        {"sample_coding -s3 pcm\n": ""},
        {"sample_n_bytes -i 2\n": "", "sample_coding -s3 pcm\n": ""},
        {"end_head": "; a comment\n;sample_rate -i 16000\nnot a field at all\nend_head"},
        {"-i 8000": "-i 8000 ; in Hz", "-s3 pcm": "-s3 pcm ; linear"},
        {"end_head": "speaker -s4 Jos\xe9\nage -i unknown\nend_head"},
        {"-s3 pcm": "-s26 pcm,embedded-shorten-v2.00"},
    ],
)
def test_a_loose_header_is_read(tmp_path, caplog, changes):
    assert np.array_equal(read(sphere(tmp_path, changes)), SAMPLES[:, 1]) and not caplog.text


@pytest.mark.parametrize("coding", ["ulaw", "mu-law"])
def test_mu_law_needs_no_sample_size(tmp_path, coding):
    changes = {"sample_n_bytes -i 2\n": "", "-s2 01": "-s1 1", "-s3 pcm": f"-s{len(coding)} {coding}"}
    assert list(read(sphere(tmp_path, changes, bytes([0xFF, 0x80, 0xFF, 0x00] * 400)))) == [32124, -32124] * 400


@pytest.mark.parametrize("count", [1, 400, 799, 801, 1000, 1600, 3200])
def test_the_size_overrules_a_wrong_count(tmp_path, caplog, count):
    assert np.array_equal(read(sphere(tmp_path, {"-i 800\n": f"-i {count}\n"})), SAMPLES[:, 1])
    assert f"a.sph: its sample_count is {count}, but it holds 800" in caplog.text
    assert ("may be truncated" in caplog.text) == (count > 800)


@pytest.mark.parametrize("count", [b"10000", b"74240"])
def test_a_shorten_stream_overrules_a_wrong_count(tmp_path, caplog, count):
    path = real_data("sphere") / "123_1ulaw_shn.sph"
    (tmp_path / "a.sph").write_bytes(path.read_bytes().replace(b"37120", count, 1))
    assert np.array_equal(read(tmp_path / "a.sph", 1, 20000), read(path, 1, 20000))
    assert caplog.text.count("but it holds 37120") == 1
    (tmp_path / "a.sph").write_bytes(path.read_bytes()[:-500])
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path / "a.sph", 1)


def test_side_b_of_a_mono_file_is_its_only_channel(tmp_path, caplog):
    path = sphere(tmp_path, {"channel_count -i 2": "channel_count -i 1"}, SAMPLES[:, 0].tobytes())
    assert np.array_equal(read(path), SAMPLES[:, 0]) and "has one channel" in caplog.text
    with pytest.raises(InputError, match="no channel 3"):
        read(path, 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"-i 800\n": "-i 5000\n"}, "truncated: the header promises 5000 samples, 800 are there"),
        ({"end_head": ""}, "has no end"),
        ({"sample_rate -i 8000\n": ""}, "gives no sample_rate"),
        ({"-i 8000": "-i fast"}, "sample_rate is 'fast'"),
        ({"sample_byte_format -s2 01\n": ""}, "must be 01 or 10"),
        ({"-s2 01": "-s12 shortpack-v0"}, "not 'shortpack-v0'"),
        ({"-s3 pcm": "-s24 pcm,embedded-wavpack-1.0"}, "wavpack-1.0' is not supported"),
        ({"-s3 pcm": "-s26 pcm,embedded-shorten-v2.00", "-i 800\n": "-i 900\n"}, "no shorten stream"),
        ({"sample_coding -s3 pcm\n": "", "n_bytes -i 2": "n_bytes -i 1"}, "8 bits in the coding pcm"),
    ],
)
def test_what_would_be_noise_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=rf"a\.sph: .*{message}"):
        read(sphere(tmp_path, changes))
