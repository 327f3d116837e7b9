"""The page in headless Chromium, whose microphone plays a file."""

import json
import re
import shutil

import pytest
from helpers import needs, rttm, write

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
    """It must raise no exception, and ask nothing of any other host."""
    page, faults = browser.new_page(), []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda call: re.match(r"(blob:)?http://127\.0\.0\.1:", call.url) or faults.append(call.url))
    yield page
    page.close()
    assert not faults


def drop(page, files):
    page.evaluate(DROP, [[name, data.hex()] for name, data in files.items()])


def downloaded(page, button):
    with page.expect_download() as download:
        page.get_by_role("button", name=button).press("Enter")
    return download.value.path().read_text()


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
        expect(page.get_by_role("alert")).to_contain_text("try again later")
    expect(page.get_by_role("button", name="Start talking")).to_be_visible()
