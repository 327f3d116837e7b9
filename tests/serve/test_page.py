"""The page in headless Chromium, whose microphone plays a file."""

import json
import re
import shutil
import threading

import av
import numpy as np
import pytest
import soundfile
from helpers import needs, noise, rttm, write
from scipy.signal import correlate

from eend_flex import Diarizer
from eend_flex.backends.loading import prepare
from eend_flex.networks.loading import load_model
from eend_flex.serve import files, live

pytestmark = needs("chromium")
playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright, from requirements/serve.txt")
expect = playwright.expect
expect.set_options(timeout=120_000)

MARKUP = "<img src=x onerror=alert(1)>"
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
QUIET += ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
DROP = """(files) => {
  const dataTransfer = new DataTransfer();
  for (const [name, hex] of files) {
    dataTransfer.items.add(new File([Uint8Array.from(hex.match(/../g), (pair) => parseInt(pair, 16))], name));
  }
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""
WATCH_MICROPHONE = """{
  const open = navigator.mediaDevices?.getUserMedia.bind(navigator.mediaDevices), tracks = [];
  window.isListening = () => tracks.some((track) => track.readyState === "live");
  if (open) navigator.mediaDevices.getUserMedia = async (wish) => {
    const media = await open(wish);
    tracks.push(...media.getTracks());
    return media;
  };
}"""
# The first 0.2 s that the page plays from now on.
OVERHEAR = """() => {
  if (!window.tap) {
    const context = new AudioContext({ sampleRate: 16000 });
    window.tap = context.createScriptProcessor(4096, 1, 1);
    context.createMediaElementSource(player).connect(tap).connect(context.destination);
  }
  const samples = [];
  window.overheard = new Promise((resolve) => (tap.onaudioprocess = ({ inputBuffer }) => {
    for (const sample of inputBuffer.getChannelData(0)) if (sample || samples.length) samples.push(sample);
    if (samples.length >= 3200) resolve(samples.slice(0, 3200));
  }));
}"""


@pytest.fixture(scope="module")
def browser(wav):
    fake = ["--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"]
    arguments = [*QUIET, *fake, f"--use-file-for-fake-audio-capture={wav}"]
    with playwright.sync_playwright() as driver:
        try:
            started = driver.chromium.launch(executable_path=shutil.which("chromium"), args=arguments)
        except playwright.Error as error:
            pytest.skip(f"needs a chromium that starts: {error.message.splitlines()[0]}")
        yield started


@pytest.fixture
def page(browser):
    """It must raise no exception, and ask nothing of any other host. It answers each question with ``agrees``."""
    page, faults = browser.new_page(), []
    page.set_default_timeout(120_000)
    page.agrees, page.questions = True, []
    page.on("dialog", lambda box: page.questions.append(box.type) or (box.accept() if page.agrees else box.dismiss()))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda call: re.match(r"(blob:)?http://127\.0\.0\.1:", call.url) or faults.append(call.url))
    page.add_init_script(WATCH_MICROPHONE)
    yield page
    page.close()
    assert not faults


def drop(page, files):
    page.evaluate(DROP, [[name, data.hex()] for name, data in files.items()])


def button(page, name):
    return page.get_by_role("button", name=name)


def saved(page, name):
    with page.expect_download() as download:
        button(page, name).press("Enter")
    return download.value.path()


def downloaded(page, name):
    return saved(page, name).read_text()


def diarized(page, *paths):
    page.locator("#audio-file").set_input_files(paths)
    expect(page.locator("#title")).to_have_text(paths[0].name)
    expect(page.get_by_role("status")).to_contain_text("Done")


def talk(page, seconds=2):
    page.wait_for_timeout(700)  # or it would be a double press
    button(page, "Start talking").click()
    expect(page.locator("#download-rttm")).to_be_disabled()  # until then, an earlier result is shown
    expect(page.locator("#speakers .amount").first).to_have_text(re.compile(r"^[1-9][\d.]* s$"))
    while float(page.locator("#waveform").get_attribute("aria-valuemax")) < seconds:
        page.wait_for_timeout(100)


def test_talking_by_keyboard_with_a_token(serve, page):
    page.goto(serve(token="a/b+c=").url)
    expect(page.get_by_label("Token")).to_be_focused()
    page.keyboard.type("a/b+c=\n")
    expect(page.get_by_role("button", name="Start talking")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator("#level")).not_to_have_attribute("value", "-60")
    expect(page.locator("#speakers .amount").first).to_have_text(re.compile(r"^[1-9][\d.]* s$"))
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_contain_text("Done")
    result = json.loads(downloaded(page, "Download JSON"))
    assert result["turns"] and result["duration"] == pytest.approx(page.evaluate("player.duration"), abs=0.01)
    expect(page.get_by_role("alert")).to_be_empty()


def test_a_file_and_its_reference(serve, page, cli, model, wav, tmp_path):
    expected = cli("diarize", wav, "--model", model)[1]
    ref = write(tmp_path / "ref.rttm", rttm(("<b>Ann</b>", 0, 3), ("__proto__", 4, 6), recording="my_call"))
    der = json.loads(cli("score", "--ref", ref, "--hyp", write(tmp_path / "hyp.rttm", expected), "--json")[1])["der"]
    page.set_viewport_size({"width": 320, "height": 640})
    page.goto(serve().url)
    drop(page, {wav.name: wav.read_bytes(), ref.name: ref.read_bytes()})
    expect(page.locator("#der")).to_have_text(f"DER {der:.2f} %")
    expect(page.locator("#errors .name")).to_have_text(["Missed", "False alarm", "Confused"])
    expect(page.locator("#reference")).to_contain_text("<b>Ann</b>")
    assert downloaded(page, "Download RTTM") == expected

    page.get_by_label("Name of spk0").fill(MARKUP)
    page.keyboard.press("Enter")
    assert downloaded(page, "Download RTTM") == expected.replace("spk0", MARKUP.replace(" ", "_"))
    assert MARKUP in {turn["speaker"] for turn in json.loads(downloaded(page, "Download JSON"))["turns"]}
    page.get_by_label("Name of spk1").fill(MARKUP)
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text(f"already called {MARKUP}")
    assert page.locator("img, b").count() == 0 and page.evaluate("document.documentElement.scrollWidth") <= 320

    expect(page.get_by_role("status")).to_contain_text("Done")
    slider = page.get_by_role("slider", name="Position")
    slider.press("ArrowRight")
    expect(slider).to_have_attribute("aria-valuenow", "2.0")
    slider.click()  # in its middle
    expect(slider).to_have_attribute("aria-valuenow", re.compile(r"^[4-6]\."))
    assert page.evaluate("player.played.start(0)") == pytest.approx(3.25, abs=0.1)


def test_errors_say_what_to_do(serve, page):
    client = serve(max_streams=1, max_upload_mb=0.001)
    page.goto(client.url)
    drop(page, {f"{MARKUP}.wav": b"not a sound"})
    expect(page.get_by_role("alert")).to_contain_text(f"{MARKUP}.wav: ")
    drop(page, {"big.wav": bytes(2000)})
    expect(page.get_by_role("alert")).to_contain_text("Compress it or split it")
    with client.open():
        client.wait_for(streams=1)
        page.get_by_role("button", name="Start talking").click()
        expect(page.get_by_role("alert")).to_have_text("The server is full; try again later.")
    expect(page.get_by_role("button", name="Start talking")).to_be_visible()


@pytest.mark.parametrize("link", ["?token=a/b+c=", "#token=a%2Fb%2Bc%3D"])
def test_a_link_lets_the_user_in_and_its_token_outlives_a_reload(serve, page, link):
    page.goto((client := serve(token="a/b+c=")).url + link)
    for _ in range(2):
        expect(page.locator("#model")).to_contain_text("tiny")
        assert page.url == client.url
        page.reload()


def test_nothing_erases_a_talk_unasked(serve, page, network, wav, tmp_path):
    client = serve(max_streams=1)
    page.set_viewport_size({"width": 375, "height": 667})
    page.goto(client.url)
    talk(page, 5)
    expect(page.locator("#speakers canvas").first).to_be_in_viewport(ratio=1)
    button(page, "Stop").dblclick()
    expect(page.get_by_role("status")).to_contain_text("Done")
    assert not page.questions and not page.evaluate("isListening()")

    samples, rate = soundfile.read(saved(page, "Download sound"), dtype="int16")
    stream = Diarizer(*prepare(network, {})).stream(rate)
    at_once = stream.push(samples) + stream.finish()
    (name := page.get_by_label("Name of spk0")).fill("Ann")
    name.press("Enter")

    page.agrees = False
    page.wait_for_timeout(700)
    button(page, "Start talking").click()
    drop(page, {wav.name: wav.read_bytes()})
    page.evaluate("setTimeout(() => location.reload(), 500)")
    while len(page.questions) < 3:
        page.wait_for_timeout(100)
    assert sorted(page.questions) == ["beforeunload", "confirm", "confirm"]

    page.agrees, alert = True, page.get_by_role("alert")
    drop(page, {"all.uem": b"a 1 0 1"})
    expect(alert).to_contain_text("neither audio nor RTTM: all.uem")
    drop(page, {"text.wav": b"not a sound"})
    expect(alert).to_contain_text("text.wav: ")
    soundfile.write(tmp_path / "silence.wav", np.zeros(8000), 8000)
    drop(page, {"silence.wav": (tmp_path / "silence.wav").read_bytes()})
    expect(page.get_by_role("status")).to_contain_text("the earlier result stays")
    with client.open():
        client.wait_for(streams=1)
        button(page, "Start talking").click()
        expect(alert).to_contain_text("full")
    page.route("**/*", lambda route: route.abort())
    drop(page, {wav.name: wav.read_bytes()})
    expect(alert).to_contain_text("The server cannot be reached")
    page.wait_for_timeout(700)
    button(page, "Start talking").click()
    expect(alert).to_contain_text("The server cannot be reached")

    shown = [tuple(turn.values()) for turn in json.loads(downloaded(page, "Download JSON"))["turns"]]
    assert sorted(shown) == sorted((who.replace("spk0", "Ann"), *times) for who, *times in stream.turns) and at_once


def test_the_page_applies_revisions(serve, page, monkeypatch):
    def line(chunk):
        record = {"start": chunk.start, "end": chunk.end}
        revised = {"start": 0.5, "end": 1.5, "turns": [{"speaker": "b", "start": 0.5, "end": 1.25}]}
        return json.dumps(
            record | {"turns": [{"speaker": "a"} | record]} | ({"revised": revised} if chunk.start == 2 else {})
        )

    monkeypatch.setattr(live.Decided, "as_json", line)
    page.goto(serve().url)
    talk(page, 3.5)
    button(page, "Stop").click()
    expect(page.get_by_role("status")).to_contain_text("Done: 2 speakers")
    turns = [tuple(turn.values()) for turn in json.loads(downloaded(page, "Download JSON"))["turns"]]
    assert turns[:2] == [("a", 0, 0.5), ("b", 0.5, 1.25)] and [turn[:2] for turn in turns[2:]] == [("a", 1.5)]


def test_a_frozen_server_costs_no_talk(serve, page, monkeypatch):
    page.goto((client := serve()).url)
    talk(page)
    thaw, health = threading.Event(), client.service.health
    monkeypatch.setattr(client.service, "health", lambda: thaw.wait(120) and health())
    threading.Thread(target=client.request, args=["/health"]).start()  # which stops the server's event loop
    try:
        page.wait_for_timeout(700)
        button(page, "Stop").click()
        assert not page.evaluate("isListening()") and button(page, "Download RTTM").is_enabled()
        expect(page.get_by_role("alert")).to_contain_text("stopped answering. The sound, and the result so far, are")
        assert downloaded(page, "Download RTTM").startswith("SPEAKER microphone")
        assert soundfile.info(saved(page, "Download sound")).duration > 2
        button(page, "Start talking").click()
        expect(page.get_by_role("alert")).to_contain_text("stopped answering. Check")
    finally:
        thaw.set()


def variable_rate_mp3(path, samples):
    """With no table to seek by."""
    with av.open(path, "w", options={"write_xing": "0"}) as container:
        stream = container.add_stream("libmp3lame", 16000, {"flags": "+qscale", "global_quality": "236"}, layout="mono")
        frame = av.AudioFrame.from_ndarray(samples[None], "fltp", "mono")
        frame.sample_rate, frame.pts = 16000, 0
        container.mux(stream.encode(frame) + stream.encode(None))


@pytest.mark.parametrize("name", ["long.mp3", "a.aiff", "a.nist", "gsm.wav"])
def test_the_sound_is_that_of_the_clock(serve, page, tmp_path, name):
    from eend_flex.formats.audio.reader import read_audio
    from eend_flex.formats.audio.sources import AudioSource

    path, samples = tmp_path / name, 4 * noise(200 if name == "long.mp3" else 20, rate=16000)
    if name == "long.mp3":
        samples[: 60 * 16000] = 0  # which takes few bytes, so that a guess from the bit rate is far off
        variable_rate_mp3(path, samples)
    else:
        soundfile.write(path, samples, 16000, "GSM610" if name == "gsm.wav" else "PCM_16")
    page.goto(serve().url)
    diarized(page, path)
    heard_by_model, waveform = read_audio(AudioSource(path), 16000), page.locator("#waveform")
    for share in (0.8, 0.45):
        page.evaluate(OVERHEAR)
        waveform.click(position={"x": round(share * (width := waveform.bounding_box()["width"])), "y": 30})
        played = np.array(page.evaluate("overheard"))
        page.keyboard.press("Space")
        assert page.evaluate("player.paused")
        clock = page.evaluate("player.played.start(0)")
        found = correlate(np.sign(heard_by_model), np.sign(played), "valid").argmax() / 16000
        assert found == pytest.approx(clock, abs=0.05)
        assert clock == pytest.approx(share * len(samples) / 16000, abs=2 * len(samples) / 16000 / width)
        page.wait_for_timeout(700)


@pytest.fixture
def scripted(monkeypatch):
    """Every file gets these turns: ten speakers, of whom the first speaks twice."""
    from eend_flex.formats.turns import DetailedTurns, Turn

    turns = DetailedTurns(
        [Turn("spk0", 0, 0.5), *(Turn(f"spk{n}", n, n + 1) for n in range(1, 10)), Turn("spk0", 10, 11)]
    )
    turns.confidences, turns.channels = [1] * len(turns), {}
    monkeypatch.setattr(files, "detailed", lambda *_: turns)


@pytest.fixture
def minute(tmp_path):
    soundfile.write(tmp_path / "minute.wav", 4 * noise(60), 8000)
    return tmp_path / "minute.wav"


def test_moving_around(serve, page, scripted, minute):
    page.goto(serve().url)
    diarized(page, minute)
    colours = page.locator("#speakers .swatch").evaluate_all("all => all.map(s => getComputedStyle(s).backgroundColor)")
    assert len(set(colours)) == 10
    for which, end in (("next", 0.5), ("next", 11), ("previous", 0.5)):
        button(page, f"Play the {which} part of: spk0").click()
        while not page.evaluate("player.paused"):
            page.wait_for_timeout(100)
        assert end - 0.05 < page.evaluate("player.currentTime") < end + 0.4

    page.keyboard.press("Space")
    for _ in range(2):
        button(page, "Zoom in").click()
    expect(pan := page.locator("#pan")).to_have_attribute("max", "45")
    pan.fill("40")
    page.wait_for_timeout(800)
    assert float(pan.input_value()) == 40 and not page.evaluate("player.paused")
    button(page, "Zoom in").click()
    expect(pan).to_have_value("43.75")  # around the middle of what was in view
    page.keyboard.press("Space")
    assert page.evaluate("player.paused")


def test_a_reference_serves_the_recordings_that_it_is_of(serve, page, wav, tmp_path):
    first, second, third = (shutil.copy(wav, tmp_path / f"{name}.wav") for name in "abc")
    both = write(tmp_path / "all.rttm", rttm(("x", 0, 3), recording="a") + rttm(("y", 0, 6), recording="b"))
    page.goto(serve().url)
    page.locator("#reference-file").set_input_files(both)
    expect(page.get_by_role("status")).to_contain_text("Now add its audio")
    both.write_text("edited on the disk")
    for path, speaker in ((first, "x"), (second, "y")):
        diarized(page, path)
        expect(page.locator("#reference .name")).to_contain_text(f"{speaker} = ")
        expect(page.locator("#der")).to_be_in_viewport()

    place = button(page, "Download RTTM").bounding_box()
    (collar := page.get_by_label("Collar")).fill("-1")
    collar.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("The collar must be")
    assert collar.is_visible() and button(page, "Download RTTM").bounding_box() == place
    collar.fill("0.25")
    collar.press("Enter")
    expect(page.locator("#conventions")).to_contain_text("0.25")

    drop(page, {"c.rttm": rttm(("z", 0, 6), recording="c").encode()})  # before its audio
    diarized(page, third)
    expect(page.locator("#reference .name")).to_contain_text("z = ")
    diarized(page, first)
    expect(page.locator("#der")).to_have_text("c.rttm is not of this recording")


def test_a_dropped_folder_is_called_one(serve, page, tmp_path):
    page.goto(serve().url)
    dragged, devtools = (
        {"items": [], "files": [str(tmp_path)], "dragOperationsMask": 1},
        page.context.new_cdp_session(page),
    )
    for kind in ("dragEnter", "dragOver", "drop"):
        devtools.send("Input.dispatchDragEvent", {"type": kind, "x": 200, "y": 100, "data": dragged})
    expect(page.get_by_role("alert")).to_contain_text("It is a folder")


def test_a_file_shows_speakers_before_it_ends_and_can_be_cancelled(serve, page, wav, minute, monkeypatch):
    page.goto(serve().url)
    diarized(page, wav)
    before, go_on, detailed = downloaded(page, "Download RTTM"), threading.Event(), files.detailed
    monkeypatch.setattr(files, "detailed", lambda *given: go_on.wait(120) and detailed(*given))
    try:
        page.locator("#audio-file").set_input_files(minute)
        expect(page.locator("#title")).to_have_text(minute.name)
        expect(page.locator("#speakers .amount").first).to_have_text(re.compile(r"^[1-9][\d.]* s$"))
        button(page, "Cancel").click()
        expect(page.locator("#title")).to_have_text(wav.name)
    finally:
        go_on.set()
    assert downloaded(page, "Download RTTM") == before and not page.questions


def test_words_by_speaker(serve, page, whisper, conversation, tmp_path):
    soundfile.write(path := tmp_path / "talk.wav", conversation[0][: 20 * 8000], 8000)
    page.goto(serve(network=load_model("small"), asr=whisper).url)
    diarized(page, path)
    (name := page.get_by_label("Name of spk0")).fill(MARKUP)
    name.press("Enter")
    page.get_by_label("Language").fill("English")
    button(page, "Transcribe").click()
    expect(page.locator("#words strong").first).to_have_text(f"{MARKUP}:")
    (word := page.locator("#words span").nth(5)).click()
    page.wait_for_timeout(500)
    assert page.evaluate("player.played.start(0)") == pytest.approx(word.evaluate("word => word.start"), abs=0.05)
    lines = downloaded(page, "Download transcript").splitlines()
    assert lines[0].startswith(f"{MARKUP}: ") and len(lines) == page.locator("#words p").count() > 1
    assert "<v &lt;img" in downloaded(page, "Download subtitles") and page.locator("img").count() == 0


def test_a_talks_sound_is_work_too_and_its_reference_serves_no_other_talk(serve, page):
    page.goto(serve().url)
    for der in ("DER 0.00 %", "microphone.rttm is not of this recording"):
        talk(page)
        button(page, "Stop").click()
        expect(page.get_by_role("status")).to_contain_text("Done")
        if not page.questions:
            drop(page, {"microphone.rttm": downloaded(page, "Download RTTM").encode()})
        expect(page.locator("#der")).to_have_text(der)
    assert page.questions == ["confirm"]
    button(page, "Score it anyway").click()
    expect(page.locator("#der")).to_contain_text("DER")


def test_failures_leave_the_reference_and_a_way_to_the_sound(serve, page, wav):
    page.goto(serve(max_uploads=1).url)
    page.route("**/decode*", lambda route: route.abort(), times=1)
    drop(page, {wav.name: wav.read_bytes(), "a.rttm": rttm(("x", 0, 3), recording="my_call").encode()})
    expect(page.locator("#der")).to_contain_text("DER ")
    button(page, "Load the sound").click()
    expect(page.locator("#play")).to_be_enabled()
    drop(page, {"bad.wav": b"no sound", "bad.rttm": rttm(("y", 0, 3), recording="bad").encode()})
    expect(page.get_by_role("alert")).to_contain_text("bad.wav")
    expect(page.locator("#reference-name")).to_have_text("a.rttm")
    expect(page.locator("#der")).to_contain_text("DER ")


def test_an_unanswered_question_about_the_microphone_blocks_nothing(serve, page, wav):
    page.goto(serve().url)
    page.evaluate("() => { navigator.mediaDevices.getUserMedia = () => new Promise(() => {}) }")
    button(page, "Start talking").click()
    expect(page.get_by_role("status")).to_have_text("Opening the microphone…")
    diarized(page, wav)
