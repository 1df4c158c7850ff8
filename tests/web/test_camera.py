"""Films and files through the bench's page in Chromium, and the limits of an upload."""

import http.client
import json

import pytest
from playwright.sync_api import expect

from tests import films
from tests.rig import Rig, recording, until
from tests.swings import assert_finds_g, beats

FAKE_CAMERA = ["--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"]
LENGTH = 0.25
ROUTE = "/api/pendulums/bench/recordings"
TIMES = "".join(f"{crossing.t}\n" for crossing in beats(length=LENGTH, duration=20)).encode()


@pytest.fixture(scope="module")
def shared_lab(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("lab"))
    try:
        yield rig.lab()
    finally:
        rig.close()


@pytest.fixture
def lab(shared_lab):
    """The module's daemon, with a new bench. No upload may leave a file behind."""
    shared_lab.add("bench", length=LENGTH)
    yield shared_lab
    shared_lab.write("DELETE", "/bench")
    until(lambda: not [*shared_lab.state.glob("uploads/*")])


def short_film(path, motion=None):
    scene = films.Scene(motion or films.pendulum(LENGTH, angle=14), seed=2)
    return films.write_phone_film(path, scene, 6)


def choose(page, path):
    """Returns the verdict, once there is one."""
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose a film").press("Enter")
    with page.expect_response(lambda answer: answer.request.method == "POST", timeout=120_000):
        chooser.value.set_files(path)
    expect(page.locator("#camera-choose")).to_be_enabled()
    return page.locator("#camera-verdict").inner_text()


@pytest.mark.slow
def test_a_film_gives_g_shows_its_track_and_counts_once(lab, page, tmp_path):
    page.goto(lab.bench_url("bench", "camera"))
    path = short_film(tmp_path / "swing.mp4")
    assert "swings freely" in choose(page, path)
    assert page.locator("#camera-picture").evaluate(
        "image => image.decode().then(() => image.naturalWidth)"
    )
    expect(page.locator("#result .g")).to_contain_text("±")
    first = lab.summary("bench", received=6)
    assert_finds_g(first, 0.06)
    assert "had that recording already" in choose(page, path.rename(tmp_path / "copy.mp4"))
    assert lab.summary("bench")["received"] == first["received"]
    assert "Nothing in this film swings" in choose(page, short_film(path, films.still))
    assert [error for error in page.errors if "400" not in error] == []


@pytest.mark.slow  # Chromium's fake camera plays in real time.
def test_a_live_camera_gives_g_piece_after_piece(lab, browser_with, tmp_path):
    scene = films.Scene(films.pendulum(LENGTH, angle=14), seed=1)
    feed = films.write_camera_feed(tmp_path / "feed.y4m", scene, 45)
    page = browser_with(*FAKE_CAMERA, f"--use-file-for-fake-video-capture={feed}")
    page.goto(lab.bench_url("bench", "camera"))
    page.get_by_role("button", name="Use the camera").click()
    until(lambda: lab.summary("bench")["runs"] >= 2, timeout=120)
    page.get_by_role("button", name="Stop").click()
    expect(page.get_by_role("button", name="Use the camera")).to_be_visible()
    assert lab.summary("bench")["g"]["mean"] == pytest.approx(films.G, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rod-beside-ruler.mp4", "cluttered-bench.avi"])
def test_a_public_film_gives_the_same_through_the_page(lab, page, name):
    length, shortest, longest = films.PUBLIC[name]
    lab.write("PATCH", "/bench", {"length": length})
    page.goto(lab.bench_url("bench", "camera"))
    choose(page, recording(f"films/{name}"))
    assert shortest < lab.summary("bench", received=6)["period"]["mean"] < longest


def test_a_refused_camera_is_explained(lab, browser_with):
    page = browser_with("--use-fake-device-for-media-stream", "--deny-permission-prompts")
    page.goto(lab.bench_url("bench", "camera"))
    page.get_by_role("button", name="Use the camera").click()
    expect(page.locator("#camera-verdict")).to_contain_text("gave no camera")


def test_any_file_that_fit_reads_takes_the_length_of_the_latest_new_run(lab):
    lab.write("PATCH", "/bench", {"length": 1})
    lab.write("POST", "/bench/command", {"command": "new_run", "length_m": LENGTH})
    status, text = lab.ask("POST", ROUTE, TIMES, lab.bench_token("bench"))
    assert (status, json.loads(text)["outcome"]) == (200, "accepted")
    assert_finds_g(lab.summary("bench", received=39), 0.07)
    status, text = lab.ask("POST", ROUTE, b"1\n2\n<b>x</b>\n4\n", lab.token)
    assert (status, json.loads(text)["error"][:7]) == (400, "Line 3:")
    assert lab.ask("POST", f"{ROUTE}?frame_rate=fast", TIMES, lab.token)[0] == 400


def test_an_upload_needs_the_token_and_is_limited_in_size_and_number(lab):
    token = lab.bench_token("bench")
    assert lab.ask("POST", ROUTE, TIMES)[0] == 401
    assert lab.ask("POST", ROUTE, TIMES, "another")[0] == 403
    assert lab.ask("POST", ROUTE, TIMES, token, Origin="http://elsewhere.invalid")[0] == 403

    def begin(size):
        connection = http.client.HTTPConnection(lab.http.removeprefix("http://"), timeout=30)
        headers = {"Authorization": f"Bearer {token}", "Content-Length": str(size)}
        connection.request("POST", ROUTE, b"1", headers)
        return connection

    assert begin(2**30).getresponse().status == 413
    stalled = begin(1000)
    until(lambda: [*lab.state.glob("uploads/*")])
    assert lab.ask("POST", ROUTE, TIMES, token)[0] == 429
    stalled.close()
    statuses = [begin(2**30).getresponse().status for _ in range(15)]
    assert statuses[-1] == 429
