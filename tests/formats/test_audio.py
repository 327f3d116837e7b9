import hashlib
import struct
import subprocess

import numpy as np
import pytest
import soundfile
from helpers import needs, noise, real_data, write_sphere

from eend_flex import InputError
from eend_flex.formats.audio.reader import open_audio, read_audio, to_int16
from eend_flex.formats.audio.resample import Resampler, resampled
from eend_flex.formats.audio.sources import AudioSource


def tone(rate=8000, seconds=3):
    time = np.arange(rate * seconds) / rate
    return 0.3 * np.sin(2 * np.pi * 440 * time) * np.sin(np.pi * time / seconds)


def read(path, **options):
    return read_audio(AudioSource(path, **options), 8000)


@pytest.mark.parametrize(
    ("name", "subtype", "rate"),
    [
        *(
            ("a.wav", kind, 8000)
            for kind in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW")
        ),
        *(("a.flac", None, 11025), ("a.ogg", "VORBIS", 44100), ("a.ogg", "OPUS", 48000), ("a.mp3", None, 22050)),
    ],
)
def test_every_format_gives_the_same_signal(tmp_path, name, subtype, rate):
    soundfile.write(tmp_path / name, tone(rate), rate, subtype)
    assert np.std(read(tmp_path / name) - tone()) < 0.01


@pytest.mark.parametrize("length", [0, 0x7FFFF000, 0xFFFFFFFF])
def test_a_wav_header_with_no_length(tmp_path, length):
    soundfile.write(tmp_path / "a.wav", tone(), 8000)
    whole, raw = read(tmp_path / "a.wav"), bytearray((tmp_path / "a.wav").read_bytes())
    raw[4:8] = raw[40:44] = struct.pack("<I", length)
    (tmp_path / "a.wav").write_bytes(raw)
    assert np.array_equal(read(tmp_path / "a.wav"), whole)


@needs("ffmpeg")
@pytest.mark.parametrize("name", ["-a $(b).m4a", "film.mkv", "piped.flac"])
def test_what_ffmpeg_writes(tmp_path, name):
    soundfile.write(tmp_path / "a.wav", tone(), 8000)
    command = ["ffmpeg", "-v", "error", "-i", tmp_path / "a.wav"]
    if name == "piped.flac":
        (tmp_path / name).write_bytes(subprocess.run([*command, "-f", "flac", "-"], capture_output=True).stdout)
    else:
        video = ["-f", "lavfi", "-i", "color=s=16x16:d=3", "-c:a", "flac"] * name.endswith("mkv")
        subprocess.run([*command, *video, tmp_path / name], check=True)
    assert np.std(read(tmp_path / name)[:24000] - tone()) < 0.01


def test_channels_are_mixed_down_or_picked(tmp_path):
    write_sphere(tmp_path / "a.sph", [tone(), 0 * tone()])
    assert np.allclose(read(tmp_path / "a.sph"), tone() / 2, atol=1e-4)
    assert np.allclose(read(tmp_path / "a.sph", channel=1), tone(), atol=1e-4)
    with pytest.raises(InputError, match="no channel 3"):
        read(tmp_path / "a.sph", channel=3)


@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg", "mp3", "sph", "aiff", "au", "w64", "rf64", "caf"])
def test_a_truncated_file_is_named(tmp_path, suffix):
    path = tmp_path / f"cut.{suffix}"
    write_sphere(path, [noise(20)]) if suffix == "sph" else soundfile.write(path, noise(20), 8000)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=rf"cut\.{suffix}: truncated"):
        read(path)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.touch(), "is empty"),
        (lambda path: path.write_text("minutes of the meeting\n" * 50), "not audio"),
        (lambda path: soundfile.write(path, np.zeros(0), 8000), "holds no samples"),
        (lambda path: soundfile.write(path, np.r_[np.zeros(8000), np.nan], 8000, "FLOAT"), "NaN .* at 1.00 s"),
        (lambda path: soundfile.write(path, np.zeros(10), 3), "a sample rate of 3 Hz"),
    ],
)
def test_a_bad_file_gets_one_line(tmp_path, make, cause):
    make(tmp_path / "bad.wav")
    with pytest.raises(InputError, match=rf"^\S*bad\.wav: {cause}[^\n]*$"):
        read(tmp_path / "bad.wav")


def test_a_long_file_comes_in_blocks(tmp_path):
    soundfile.write(tmp_path / "a.wav", noise(60), 8000)
    with open_audio(AudioSource(tmp_path / "a.wav")) as audio:
        sizes = [len(block) for block in audio.blocks()]
    assert sum(sizes) == 480000 and max(sizes) <= 2**16


@pytest.mark.parametrize("rate", [11025, 16000, 44100])
def test_resampling_keeps_its_state(rate):
    samples, resampler = noise(3, rate=rate), Resampler(rate, 8000)
    parts = [resampler.push(part) for part in np.array_split(samples, 211)] + [resampler.push(samples[:0], last=True)]
    assert np.array_equal(np.concatenate(parts), resampled(samples, rate, 8000))


@pytest.mark.parametrize(
    ("name", "md5"),
    [
        ("123_1pcbe_shn", "e2e1bacd948ee7db132c08bdc4e942e3"),
        ("123_1pcle_shn", "e2e1bacd948ee7db132c08bdc4e942e3"),
        ("123_1ulaw_shn", "04d5b742560b8d90ae7736084a1f4509"),
        ("123_2alaw", "7471add6ecfc6366ff8617550d604ff2"),
        ("123_2pcbe_shn", "2037f1a99eba49518390cd8b548f118c"),
        ("123_2pcle_shn", "2037f1a99eba49518390cd8b548f118c"),
        ("123_2ulaw_shn", "f1838f27e1470562781654d7772c1720"),
    ],
)
def test_sphere_equals_sph2pipe(name, md5):
    path = real_data("sphere") / f"{name}.sph"
    sides = [read_audio(AudioSource(path, channel=n), 20000) for n in range(1, int(name[4]) + 1)]
    assert hashlib.md5(to_int16(np.stack(sides, axis=1)).tobytes()).hexdigest() == md5
