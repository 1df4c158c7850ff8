"""Rendered films whose g is known, with the troubles of real ones; and the public films."""

import io
import re
import subprocess
import sys

import av
import numpy as np
import pytest
from PIL import Image

from penduwatch import InputError
from penduwatch.recordings.film import decoding
from penduwatch.recordings.layouts.request import Request
from penduwatch.recordings.options import ReadOptions
from penduwatch.recordings.reading import read_recordings
from tests import films
from tests.rig import environment, fit, penduwatch, recording
from tests.swings import assert_finds_g, codes, result

LENGTH, PERIOD = 0.3, 1.1


def rendered(folder, seconds=6, motion=None, troubles=(), name="film.mp4", **form):
    scene = films.Scene(motion or films.pendulum(LENGTH, angle=14), seed=2, troubles=troubles)
    return films.write_phone_film(folder / name, scene, seconds, **form)


def read(path, length=LENGTH, **options):
    (found,) = read_recordings([path], Request(ReadOptions(**options), length=length))
    return found


def assert_right(found, sd_below=0.04):
    summary = result(found.crossings, length=LENGTH)
    assert_finds_g(summary, sd_below)
    assert (summary["runs"], codes(summary)) == (1, [])


@pytest.mark.parametrize(
    "trouble", [films.passing_hand, films.shadow, films.stopwatch, films.darkness, films.shake]
)
@pytest.mark.slow
def test_a_troubled_film_gives_g(tmp_path, trouble):
    assert_right(read(rendered(tmp_path, seconds=8, troubles=[trouble])), 0.07)


@pytest.mark.parametrize(
    "form",
    [
        {"seconds": 4.05 * PERIOD},
        {"portrait": True},
        {"rates": (60, 24, 30)},
        {"name": "film.avi", "codec": "mpeg4"},
        {"name": "film.mkv"},
        {"name": "film.ts"},
    ],
    ids=["four periods", "turned", "uneven", "avi", "mkv", "ts"],
)
@pytest.mark.slow
def test_every_form_gives_g(tmp_path, form):
    assert_right(read(rendered(tmp_path, **form)), 0.07)


def test_the_arc_gives_the_angle_and_the_picture_shows_the_track(tmp_path):
    found = read(rendered(tmp_path, motion=films.pendulum(LENGTH, angle=28)))
    first = found.crossings[0]
    assert first.amplitude_deg == pytest.approx(28, abs=2 * first.amplitude_sd_deg)
    assert first.amplitude_sd_deg < 3
    assert_right(found, 0.06)
    picture = np.asarray(Image.open(io.BytesIO(found.picture)), dtype=float)
    rows, _ = np.nonzero(np.abs(picture - (255, 45, 149)).sum(axis=2) < 60)
    lowest = (films.PIVOT[1] + films.STRING_PIXELS) / films.HEIGHT
    assert rows.max() / len(picture) == pytest.approx(lowest, abs=0.02)


def test_a_flat_arc_asks_for_the_angle(tmp_path):
    found = read(rendered(tmp_path, motion=films.pendulum(LENGTH, angle=3)))
    assert "give --angle" in found.description
    assert found.crossings[0].amplitude_deg is None


@pytest.mark.parametrize(("length", "period"), [(LENGTH, PERIOD), (0.16, 0.8)])
def test_of_two_pendulums_the_one_that_suits_the_length_is_taken(tmp_path, length, period):
    found = read(rendered(tmp_path, seconds=8, troubles=[films.second_pendulum]), length)
    assert "two pendulums" in found.description
    taken = re.search(r"\((\S+) s\) was taken", found.description)[1]
    assert float(taken) == pytest.approx(period, abs=0.015)


@pytest.mark.slow
def test_slow_motion_takes_its_rate_from_the_metadata_or_else_is_named(tmp_path):
    swing = films.pendulum(LENGTH, angle=14)
    slow = {"seconds": 20, "motion": lambda t: swing(t / 4)}
    assert_right(read(rendered(tmp_path, name="android.mp4", capture_rate=120, **slow)), 0.07)
    bare = rendered(tmp_path, **slow)
    with pytest.raises(InputError, match=r"slow motion.* --frame-rate 120"):
        read(bare)
    assert_right(read(bare, frame_rate=120), 0.07)


def test_a_long_film_is_one_run_across_its_stretches(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "STRETCH_FRAMES", 150)
    found = read(rendered(tmp_path, seconds=16))
    assert_right(found, 0.03)
    assert len(found.crossings) >= 24


@pytest.mark.parametrize(
    "motion", [films.still, films.hand(1, 0.55, 0.08, 0.15)], ids=["still", "hand"]
)
def test_what_is_no_free_swing_is_refused(tmp_path, motion):
    with pytest.raises(InputError, match="Stand the camera still"):
        read(rendered(tmp_path, seconds=10, motion=motion))


def test_damaged_films_and_those_past_a_limit_are_refused(tmp_path, monkeypatch):
    path = rendered(tmp_path, seconds=2)
    data = path.read_bytes()
    (tmp_path / "cut.mp4").write_bytes(data[: len(data) // 2])
    with pytest.raises(InputError, match="damaged film"):
        read(tmp_path / "cut.mp4")
    rng = np.random.default_rng(0)
    for _ in range(10):
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[rng.integers(-1500, 1500, 12)] = rng.integers(0, 256, 12)
        (tmp_path / "damaged.mp4").write_bytes(damaged.tobytes())
        with pytest.raises(InputError):
            read(tmp_path / "damaged.mp4")
    for limit, value, words in [("MAX_MINUTES", 0.01, "minutes"), ("MAX_PIXELS", 99, "pixels")]:
        with monkeypatch.context() as patch, pytest.raises(InputError, match=words):
            patch.setattr(decoding, limit, value)
            read(path)


def test_a_playlist_cannot_make_the_decoder_open_another_file(tmp_path, monkeypatch):
    film = rendered(tmp_path, seconds=1, name="film.ts")
    monkeypatch.setattr(av, "open", lambda *_, **__: pytest.fail("It reached the decoder."))
    for text in (f"#EXTM3U\n#EXTINF:1,\n{film}\n", f"ffconcat version 1.0\nfile {film.name}\n\0"):
        (tmp_path / "list.mp4").write_text(text)
        with pytest.raises(InputError):
            read(tmp_path / "list.mp4")


@pytest.mark.slow
def test_fit_joins_a_film_for_each_length_and_replay_takes_one(rig, tmp_path):
    paths = [
        rendered(tmp_path, 7, films.pendulum(length, 14), name=f"{length}.mp4")
        for length in (0.2, 0.4)
    ]
    summary = fit(*paths, "--lengths", "0.2,0.4")
    assert_finds_g(summary, 0.1)
    assert (summary["runs"], bool(summary["line"])) == (2, True)
    assert "2 lengths" in penduwatch("fit", *paths, "--lengths", "0,2,0,4", status=2).stderr
    daemon = rig.daemon(None, "--length", 0.4)
    penduwatch("replay", paths[1], "--broker", daemon.url, "--speed", 0)
    assert_finds_g(daemon.summary(received=6), 0.07)


def test_without_pyav_it_says_how_to_install_it(tmp_path):
    hidden = "import sys; sys.modules['av'] = None; from penduwatch.cli.main import main; main()"
    command = [sys.executable, "-c", hidden, "fit", rendered(tmp_path, 0.2), "--length", "1"]
    done = subprocess.run(command, capture_output=True, text=True, env=environment())
    assert (done.returncode, '".[video]"' in done.stderr) == (2, True)


@pytest.mark.parametrize("name", films.PUBLIC)
@pytest.mark.slow
def test_a_public_film(name):
    length, shortest, longest = films.PUBLIC[name]
    summary = fit(recording(f"films/{name}"), "--length", length)
    assert shortest < summary["period"]["mean"] < longest


def test_the_hand_held_public_film_is_refused_with_the_reason():
    done = penduwatch("fit", recording("films/hand-held.mp4"), "--length", 0.1, status=2)
    assert "Stand the camera still" in done.stderr
