"""The camera page, in Chromium, on rendered films whose g is known."""

import shutil

import pytest
from playwright.sync_api import expect

from tests.rig import Rig, until
from tests.web import film

FAKE_CAMERA = ["--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"]
TIMEOUT_MS = 240_000
KEPT_OR_DROPPED = ("received", "repeats")
# A short pendulum shows as many swings in a shorter film.
SHORT_LENGTH, SHORT_HALF_PERIOD = 0.25, 0.5


@pytest.fixture(scope="module")
def shared_lab(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("lab"))
    try:
        yield rig.lab()
    finally:
        rig.close()


@pytest.fixture
def lab(shared_lab):
    """The module's daemon. The test adds "bench" to it, which is deleted afterwards."""
    yield shared_lab
    shared_lab.write("DELETE", "/bench")


def open_bench(lab, page, length):
    lab.add("bench", length=length, angle=10)
    page.goto(lab.bench_url("bench", "camera"))


def verdict(page):
    return page.locator("#camera-verdict")


def counted(page):
    return int(page.locator("#camera-count").inner_text().split()[0])


def choose(page, path):
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose a video file").press("Enter")
    chooser.value.set_files(path)
    expect(page.locator("#camera-source")).to_have_text(path.name)
    expect(page.locator("#camera-stop")).to_be_disabled(timeout=TIMEOUT_MS)


def assert_true_g(summary):
    low, high = summary["g"]["ci95"]
    assert summary["error_budget"]
    assert summary["g"]["mean"] == pytest.approx(film.G, rel=0.003)
    assert low < film.G < high


def short_film(path, motion=None, seconds=15, **form):
    scene = film.Scene(motion or film.pendulum(SHORT_LENGTH), seed=2)
    return film.write_phone_film(path, scene, seconds, **form)


@pytest.mark.slow  # Chromium's fake camera plays its minute of film in real time.
def test_a_live_camera_gives_g(lab, browser_with, tmp_path):
    feed = film.write_camera_feed(tmp_path / "feed.y4m", film.Scene(film.pendulum(), seed=1), 60)
    page = browser_with(*FAKE_CAMERA, f"--use-file-for-fake-video-capture={feed}")
    open_bench(lab, page, 1)
    page.get_by_role("button", name="Use the camera").press("Enter")
    page.wait_for_function("() => document.querySelector('video').currentTime > 59", timeout=90_000)
    page.get_by_role("button", name="Stop").press("Enter")
    feed.unlink()
    assert counted(page) >= 20
    assert_true_g(lab.summary("bench", received=counted(page)))
    assert page.evaluate("document.querySelector('video').srcObject.active") is False
    assert page.errors == []


@pytest.mark.slow
def test_a_file_gives_g_and_stays_in_the_browser(lab, page, tmp_path):
    path = film.write_phone_film(tmp_path / "a.mp4", film.Scene(film.pendulum(), seed=3), 60)
    open_bench(lab, page, 1)
    bodies = []
    page.on("request", lambda request: bodies.append(request.post_data_buffer or b""))
    choose(page, path)
    assert counted(page) >= 50
    assert_true_g(lab.summary("bench", received=counted(page)))
    assert 0 < sum(map(len, bodies)) < 300 * counted(page)
    origin = page.evaluate("location.origin")
    assert all(url.removeprefix("blob:").startswith((origin, "data:")) for url in page.requested)
    assert page.errors == []


@pytest.mark.slow
def test_a_portrait_file_of_varying_rate_counts_once(lab, page, tmp_path):
    path = short_film(tmp_path / "<img src=x>.mp4", rates=(60, 24, 50), portrait=True)
    page.set_viewport_size({"width": 390, "height": 800})
    open_bench(lab, page, SHORT_LENGTH)
    choose(page, path)
    first = lab.summary("bench", received=counted(page))
    assert_true_g(first)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator("#camera img").count() == 0

    page.reload()
    choose(page, shutil.copy(path, tmp_path / "renamed.mp4"))
    assert counted(page) == first["received"]
    until(lambda: sum(lab.summary("bench")[key] for key in KEPT_OR_DROPPED) == 2 * counted(page))
    second = lab.summary("bench")
    assert (second["received"], second["g"]) == (first["received"], first["g"])


@pytest.mark.slow
def test_a_second_release_is_a_second_run(lab, page, tmp_path):
    swing = film.pendulum(SHORT_LENGTH, drag=0.03)
    path = short_film(tmp_path / "a.mp4", lambda t: swing(t if t < 15 else max(t - 16.3, 0)), 30)
    open_bench(lab, page, SHORT_LENGTH)
    choose(page, path)
    summary = lab.summary("bench", received=counted(page))
    assert summary["runs"] == 2
    assert_true_g(summary)


@pytest.mark.slow
def test_what_is_no_pendulum_gives_no_result_and_a_reason(lab, page, tmp_path):
    open_bench(lab, page, SHORT_LENGTH)
    swing = film.pendulum(SHORT_LENGTH)
    for name, motion, seconds, reason in [
        ("still", film.still, 5, "No swing is in sight"),
        ("rhythmic", film.hand(4, SHORT_HALF_PERIOD), 25, "differ too much"),
        ("erratic", film.hand(5, SHORT_HALF_PERIOD, 0.3, 0.3), 15, "not the smooth swing"),
        ("slowed", lambda t: swing(t / 1.5), 20, "slow motion"),
    ]:
        choose(page, short_film(tmp_path / f"{name}.mp4", motion, seconds))
        expect(verdict(page)).to_contain_text("nothing was sent")
        expect(verdict(page)).to_contain_text(reason)
    summary = lab.summary("bench")
    assert (summary["received"], summary["error_budget"]) == (0, None)
    assert page.errors == []


def test_a_file_that_cannot_be_decoded_is_named_as_such(lab, page, tmp_path):
    open_bench(lab, page, 1)
    (tmp_path / "text.mp4").write_text("no film")
    for path in tmp_path / "text.mp4", short_film(tmp_path / "old.mp4", seconds=1, codec="mpeg4"):
        choose(page, path)
        expect(verdict(page)).to_contain_text("cannot decode")


@pytest.mark.slow
def test_plain_http_has_no_camera_but_reads_a_file(lab, browser_with, tmp_path):
    page = browser_with("--host-resolver-rules=MAP lab.test 127.0.0.1, MAP * ~NOTFOUND")
    lab.add("bench", length=SHORT_LENGTH, angle=10)
    page.goto(lab.bench_url("bench", "camera").replace("127.0.0.1", "lab.test"))
    expect(page.get_by_text("needs localhost or HTTPS")).to_be_visible()
    expect(page.get_by_role("button", name="Use the camera")).to_be_disabled()
    choose(page, short_film(tmp_path / "a.mp4"))
    assert_true_g(lab.summary("bench", received=counted(page)))


def test_a_refused_camera_is_explained(lab, browser_with):
    page = browser_with("--use-fake-device-for-media-stream", "--deny-permission-prompts")
    open_bench(lab, page, 1)
    expect(page.get_by_text("needs localhost or HTTPS")).to_be_hidden()
    page.get_by_role("button", name="Use the camera").click()
    expect(verdict(page)).to_contain_text("The camera was refused")
