"""Containers are read whole and on their own clock. ffmpeg only makes the files."""

import io
import subprocess

import kaldiio
import numpy as np
import pytest
import soundfile
from helpers import needs, noise, real_data, write

from eend_flex import InputError
from eend_flex.formats.audio.live import Layout, open_live
from eend_flex.formats.audio.reader import open_audio, read_audio
from eend_flex.formats.audio.resample import resampled
from eend_flex.formats.audio.sources import AudioSource
from eend_flex.formats.datadir import read_data, write_data

pytestmark = needs("ffmpeg")
PICTURE = ["-f", "lavfi", "-i", "color=s=16x16:r=5:d=6"]


def beeps(starts, seconds=6, rate=16000):
    time = np.arange(round(seconds * rate)) / rate
    return 0.3 * np.sin(2 * np.pi * 440 * time) * sum((start <= time) & (time < start + 0.3) for start in starts)


def heard(path, **options):
    """When each beep starts, then the length, in seconds."""
    with open_audio(AudioSource(path, **options)) as audio:
        samples = audio.read(8000)
        assert audio.duration == pytest.approx(len(samples) / 8000, abs=0.002)
    return onsets(samples)


def onsets(samples):
    loud = np.flatnonzero(np.abs(samples) > 0.4 * np.abs(samples).max())
    return [*(loud[np.diff(loud, prepend=-9999) > 800] / 8000), len(samples) / 8000]


@pytest.fixture
def encode(tmp_path):
    def run(name, *options, inputs=None, before=(), rate=16000, piped=None):
        command = ["ffmpeg", "-v", "error", "-y", *before]
        for index, samples in enumerate([beeps([1, 4], rate=rate)] if inputs is None else inputs):
            soundfile.write(tmp_path / f"{index}.wav", samples, rate)
            command += ["-i", tmp_path / f"{index}.wav"]
        target = ["-f", piped, "-"] if piped else [tmp_path / name]
        output = subprocess.run([*command, *options, *target], capture_output=True, check=True).stdout
        if piped:
            (tmp_path / name).write_bytes(output)
        return tmp_path / name

    return run


def join(first, second):
    first.write_bytes(first.read_bytes() + second.read_bytes())
    return first


@pytest.mark.parametrize(
    ("name", "options", "piped"),
    [
        *((f"a.{suffix}", [], None) for suffix in ("m4a", "webm", "mka", "mp3", "aac", "wma", "ts", "wv", "avi")),
        ("vbr.mp3", ["-q:a", "0"], "mp3"),
        ("mp3_inside.wav", ["-c:a", "libmp3lame"], None),
        ("live.mkv", ["-c:a", "libmp3lame", "-q:a", "0"], "matroska"),
        ("fragments.mp4", ["-movflags", "empty_moov", "-frag_duration", "1000000"], "mp4"),
        ("speex.spx", [], None),
        ("latin_tag.mka", ["-metadata", b"title=caf\xe9", "-metadata:s:a", b"title=caf\xe9"], None),
        ("surround.m4a", ["-ac", "8"], None),
        *((f"piped.{kind}", [], kind) for kind in ("wav", "au", "aiff", "caf", "w64", "flac", "ogg", "avi", "flv")),
    ],
)
def test_a_file_is_read_whole_in_silence_and_with_no_program(encode, monkeypatch, capfd, caplog, name, options, piped):
    path = encode(name, *options, piped=piped, rate=44100)
    monkeypatch.setenv("PATH", "")
    assert heard(path) == pytest.approx([1, 4, 6], abs=0.09)
    assert capfd.readouterr() == ("", "") and not caplog.text


@pytest.mark.parametrize("suffix", ["mp3", "aac", "ogg", "opus", "ts", "webm"])
@pytest.mark.parametrize("second", [[], ["-ar", "24000", "-ac", "2"]])
def test_joined_files_follow_each_other_even_at_another_rate(encode, capfd, suffix, second):
    path = join(encode(f"a.{suffix}", rate=48000), encode(f"b.{suffix}", *second, rate=48000))
    assert heard(path) == pytest.approx([1, 4, 7, 10, 12], abs=0.17)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("suffix", "piped"),
    [*((suffix, None) for suffix in ("wav", "flac", "m4a", "au", "aiff", "caf", "w64")), ("wav", "wav")],
)
def test_joined_files_that_cannot_be_read_whole_are_refused(encode, suffix, piped):
    with pytest.raises(InputError, match="several files joined"):
        heard(join(encode(f"a.{suffix}", piped=piped), encode(f"b.{suffix}", "-ar", "8000", piped=piped)))


def test_opus_joined_by_ffmpeg_without_decoding(encode, tmp_path):
    listing = write(tmp_path / "list", f"file {encode('a.opus').name}\n" * 2)
    path = encode("joined.opus", "-c", "copy", inputs=[], before=["-f", "concat", "-i", listing])
    assert heard(path) == pytest.approx([1, 4, 7, 10, 12], abs=0.05)


@pytest.mark.parametrize(
    ("name", "options", "rate"),
    [
        *(("a.gsm", [], 8000), ("a.g722", [], 16000), ("a.ulaw", ["-f", "mulaw"], 8000)),
        *(("a.alaw", ["-f", "alaw"], 8000), ("a.sln16", ["-f", "s16le"], 16000), ("wav.gsm", ["-f", "wav"], 16000)),
        ("a.wav", ["-c:a", "pcm_s64le", "-ac", "2"], 16000),
    ],
)
def test_telephony_and_rare_codings(encode, capfd, name, options, rate):
    assert heard(encode(name, *options, rate=rate)) == pytest.approx([1, 4, 6], abs=0.03)
    assert capfd.readouterr() == ("", "")


def test_a_wav_behind_an_id3_tag(encode):
    path = encode("a.wav")
    path.write_bytes(b"ID3\3\0\0\0\0\1\2" + bytes(130) + path.read_bytes())
    assert heard(path) == pytest.approx([1, 4, 6], abs=0.01)


@pytest.mark.parametrize("suffix", ["webm", "mka", "m4a", "ts"])
def test_lost_packets_leave_a_gap(encode, suffix):
    path = encode(f"a.{suffix}", "-af", "aselect='not(between(t,2,3.5))'", rate=48000)
    assert heard(path) == pytest.approx([1, 4, 6], abs=0.09)


def test_lost_ogg_pages_leave_a_gap(encode):
    path = encode("a.opus", "-page_duration", "200000", inputs=[beeps([1, 5])])
    pages = path.read_bytes().split(b"OggS")
    path.write_bytes(b"OggS".join(pages[:13] + pages[20:]))
    assert heard(path) == pytest.approx([1, 5, 6], abs=0.05)


@pytest.mark.parametrize(("suffix", "picture"), [("mkv", PICTURE), ("mp4", PICTURE), ("ts", PICTURE), ("mka", [])])
def test_sound_that_starts_late(encode, suffix, picture):
    path = encode(f"a.{suffix}", before=[*picture, "-itsoffset", "2"], rate=48000)
    assert heard(path) == pytest.approx([3, 6, 8], abs=0.05)


def test_tracks_are_mixed_or_picked(encode, caplog):
    path = encode("a.mkv", "-map", "0", "-map", "1", "-ar:a:0", "8000", inputs=[beeps([1], 3), beeps([4])])
    assert heard(path, track=2) == pytest.approx([4, 6], abs=0.05) and not caplog.text
    assert heard(path) == pytest.approx([1, 4, 6], abs=0.05) and caplog.text.count("2 audio tracks are mixed") == 1
    with pytest.raises(InputError, match="no audio track 3"):
        heard(path, track=3)
    with pytest.raises(InputError, match="no audio track"):
        heard(encode("mute.mp4", inputs=[], before=PICTURE))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.webm", []),
        ("a.m4a", []),
        ("b.m4a", ["-movflags", "faststart"]),
        ("a.opus", []),
        ("a.wma", []),
        *((f"a.{suffix}", []) for suffix in ("avi", "aiff", "au", "caf", "w64", "ogg", "wv")),
        ("a.wav", ["-rf64", "always"]),
    ],
)
def test_a_cut_off_container_is_refused(encode, name, options):
    path = encode(name, *options, inputs=[beeps(np.arange(0, 20, 0.5), 20)])
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="truncated"):
        heard(path)


def test_a_wav_whose_header_was_not_brought_up_to_date(tmp_path):
    soundfile.write(tmp_path / "a.wav", beeps([1, 4]), 16000)
    raw = bytearray((tmp_path / "a.wav").read_bytes())
    raw[4:8], raw[40:44] = (64036).to_bytes(4, "little"), (64000).to_bytes(4, "little")
    (tmp_path / "a.wav").write_bytes(raw)
    assert heard(tmp_path / "a.wav") == pytest.approx([1, 4, 6], abs=0.01)


@pytest.mark.parametrize(
    "text", ["#EXTM3U\n#EXT-X-TARGETDURATION:6\n#EXTINF:6,\n{}\n#EXT-X-ENDLIST\n", "ffconcat version 1.0\nfile {}\n"]
)
def test_what_a_playlist_names_is_not_opened(encode, tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    playlist = write(tmp_path / "list.m3u8", text.format(encode("a.ts").name))
    with pytest.raises(InputError, match="not audio"):
        heard(playlist)


@pytest.mark.parametrize("options", [{}, {"write_function": "soundfile", "write_kwargs": {"format": "flac"}}])
def test_audio_in_a_kaldi_archive(tmp_path, options):
    entries = {name: (16000, (beeps([start], 3) * 32767).astype(np.int16)) for name, start in (("a", 1), ("b", 2))}
    kaldiio.save_ark(str(tmp_path / "wav.ark"), entries, scp=str(tmp_path / "wav.scp"), **options)
    write_data(tmp_path / "copy", read_data(tmp_path))
    for name, source in read_data(tmp_path / "copy").audio.items():
        assert np.array_equal(read_audio(source, 16000) * 32768, entries[name][1])
    with pytest.raises(InputError, match="no audio starts at byte 5"):
        heard(tmp_path / "wav.ark", offset=5)


def heard_live(data):
    file = io.BytesIO(data)
    with open_live(lambda count: file.read(min(count, 333)), "input", Layout("s16le", 1, 8000)) as audio:
        return onsets(resampled(np.concatenate(list(audio.blocks)).mean(axis=1), audio.rate, 8000))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, []) for kind in ("mp3", "webm", "ogg", "opus", "au", "wav", "flac", "adts", "mpegts", "nut")),
        *(("mp3", ["-id3v2_version", "0"]), ("mpegts", ["-mpegts_m2ts_mode", "1", "-c:a", "ac3"]), ("wv", [])),
        *(("wav", ["-ac", "2", "-c:a", f"pcm_{coding}"]) for coding in ("f32le", "mulaw", "alaw", "s24le")),
    ],
)
def test_a_live_input_is_recognised(encode, capfd, caplog, kind, options):
    assert heard_live(encode("a", *options, piped=kind).read_bytes()) == pytest.approx([1, 4, 6], abs=0.09)
    assert capfd.readouterr() == ("", "") and not caplog.text


def test_a_live_input_that_cannot_be_decoded_is_refused(encode):
    sound = [noise(20, rate=16000)]
    with pytest.raises(InputError, match="diarize -"):
        heard_live(encode("a.m4a", inputs=sound).read_bytes())
    for kind in ("opus", "webm"):
        with pytest.raises(InputError, match="without its start"):
            heard_live(encode("a", "-cluster_time_limit", "500", inputs=sound, piped=kind).read_bytes()[9000:])


def test_an_open_file_is_read_from_its_start(encode):
    file = io.BytesIO(encode("a.m4a").read_bytes())
    file.seek(100)
    assert heard(None, file=file) == pytest.approx([1, 4, 6], abs=0.01) and file.tell() == 100


@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        *(("vbr_no_header.mp3", 47.4), ("joined.mp3", 51.1), ("lost_packets.webm", 51.1), ("late_sound.mkv", 55.1)),
        *(("mp3_inside.wav", 51.1), ("audiobook.m4b", 10), ("noisy_decoder.mp3", 51.1)),
    ],
)
def test_real_files(capfd, caplog, name, seconds):
    assert len(read_audio(AudioSource(real_data("cases") / name), 8000)) / 8000 == pytest.approx(seconds, abs=0.1)
    assert capfd.readouterr().err == caplog.text == ""
