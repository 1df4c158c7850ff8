"""Seeded films of a pendulum, a hand or nothing, before a cluttered background.

A motion maps times to angles in radians. The pendulum's owes nothing to penduwatch's own physics.
"""

import functools
from fractions import Fraction

import av
import numpy as np
from scipy import ndimage
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

G = 9.81
WIDTH, HEIGHT = 320, 240
PIVOT = np.array([163.0, -110.0])
STRING_PIXELS = 290
NOISE_LEVELS = 5
DROPPED_SHARE = 0.05
TICKS_PER_SECOND = 90_000
LONGEST_SECONDS = 130
# The public films: each one's length, and the range of its period at zero amplitude.
PUBLIC = {
    "ball-and-shadow.mp4": (0.62, 1.594, 1.601),
    "rod-beside-ruler.mp4": (0.41, 1.286, 1.292),
    "lights-in-the-dark.mp4": (0.39, 1.243, 1.262),
    "small-bob-and-stopwatch.mp4": (0.43, 1.310, 1.324),
    "cluttered-bench.avi": (0.143, 0.752, 0.766),
}


@functools.cache
def pendulum(length=1.0, angle=10.0, drag=0.012):
    """Return the motion of a damped pendulum, released from `angle` degrees."""

    def slope(_, state):
        theta, speed = state
        return speed, -G / length * np.sin(theta) - drag * speed

    start, span = (np.radians(angle), 0), (0, LONGEST_SECONDS)
    solved = solve_ivp(slope, span, start, "DOP853", dense_output=True, rtol=1e-10, atol=1e-12)
    return lambda t: solved.sol(t)[0]


def hand(seed, half_period=1.0, pace_sd=0.03, reach_sd=0.05):
    """Smooth strokes of about 10°, each with its own error of duration and of width."""
    random = np.random.default_rng(seed)
    strokes = np.arange(int(2 * LONGEST_SECONDS / half_period))
    ends = np.cumsum(half_period * random.lognormal(0, pace_sd, strokes.size))
    phase = CubicSpline(ends - ends[0], np.pi * strokes)
    reach = CubicSpline(ends - ends[0], random.lognormal(0, reach_sd, strokes.size))
    return lambda t: np.radians(10) * reach(t) * np.cos(phase(t))


def still(_):
    """The motion of a bob at rest."""
    return 0.0


class Scene:
    """Draws a bob in `motion` before clutter, with noise and a changing exposure.

    Each of the `troubles` takes the scene, a picture and its time, and returns the picture changed.
    """

    def __init__(self, motion, seed, radius=8, troubles=()):
        self.motion, self.radius, self.troubles = motion, radius, troubles
        self.random = random = np.random.default_rng(seed)
        self.clutter = np.full((HEIGHT, WIDTH, 3), 140, np.float32)
        for _ in range(150):
            top, left = random.integers(-20, (HEIGHT, WIDTH))
            bottom, right = np.add((top, left), random.integers(21, 60, 2))
            self.clutter[max(top, 0) : bottom, max(left, 0) : right] = random.uniform(40, 220, 3)
        # Each frame cuts its noise from here, which is far cheaper than drawing it afresh.
        self.noise = random.normal(0, NOISE_LEVELS, 4 * self.clutter.size).astype(np.float32)
        self.y, self.x = (np.mgrid[:HEIGHT, :WIDTH] - PIVOT[::-1, None, None]).astype(np.float32)

    def picture(self, t):
        angle = float(self.motion(t))
        sine, cosine = np.float32(np.sin(angle)), np.float32(np.cos(angle))
        along, across = self.x * sine + self.y * cosine, self.x * cosine - self.y * sine
        string = np.clip(1 - abs(across), 0, 1) * (along < STRING_PIXELS)
        bob = np.clip(self.radius + 0.5 - np.sqrt(across**2 + (along - STRING_PIXELS) ** 2), 0, 1)
        picture = self.clutter.copy()
        for cover, colour in (string, (30, 30, 30)), (bob, (170, 50, 40)):
            where = np.nonzero(cover)
            picture[where] += cover[where][:, None] * (colour - picture[where])
        for trouble in self.troubles:
            picture = trouble(self, picture, t)
        picture *= np.float32(1 + 0.05 * np.sin(0.7 * t))  # The exposure hunts.
        start = self.random.integers(3 * picture.size)
        picture += self.noise[start : start + picture.size].reshape(picture.shape)
        return picture.clip(0, 255).astype(np.uint8)

    def drops_a_frame(self):
        return self.random.random() < DROPPED_SHARE


def _disc(picture, x, y, radius, colour, opacity=1.0):
    rows, columns = np.ogrid[:HEIGHT, :WIDTH]
    cover = opacity * np.clip(radius + 0.5 - np.hypot(columns - x, rows - y), 0, 1)
    where = np.nonzero(cover)
    picture[where] += cover[where][:, None] * (colour - picture[where])
    return picture


def passing_hand(_scene, picture, t):
    return _disc(picture, 150 * (t - 0.5), 170, 35, (230, 180, 150))


def shadow(scene, picture, t):
    return _disc(picture, 175 + 330 * np.sin(scene.motion(t)), 215, 11, (20, 20, 20), 0.4)


def stopwatch(_scene, picture, t):
    """Large digits, of which one changes with every frame and one ten times as slowly."""
    for left, rate in ((10, 3), (45, 30)):
        segments = np.random.default_rng(int(t * rate) % 10).random((5, 3)) > 0.5
        picture[10:60, left : left + 30] = 250 * np.kron(segments, np.ones((10, 10)))[..., None]
    return picture


def darkness(_scene, picture, _t):
    return picture * np.float32(0.2)


def shake(_scene, picture, t):
    return ndimage.shift(
        picture, (2 * np.sin(2.3 * t), 3 * np.sin(1.1 * t), 0), order=1, mode="nearest"
    )


def second_pendulum(_scene, picture, t):
    angle = 0.25 * np.cos(2 * np.pi * t / 0.8)
    return _disc(picture, 80 + 130 * np.sin(angle), 130 * np.cos(angle) - 70, 9, (20, 60, 240))


def write_camera_feed(path, scene, seconds):
    """Y4M, for Chromium's fake camera. Its rate is fixed, so a dropped frame repeats the last."""
    with av.open(path, "w", "yuv4mpegpipe") as container:
        stream = container.add_stream("rawvideo", 30, width=WIDTH, height=HEIGHT, pix_fmt="yuv420p")
        for number in range(30 * seconds):
            if number == 0 or not scene.drops_a_frame():
                picture = scene.picture(number / 30)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture)))
        container.mux(stream.encode())
    return path


def write_phone_film(
    path, scene, seconds, rates=(30,), portrait=False, codec="libx264", capture_rate=None
):
    """An MP4 that takes each of the frame `rates` in turn. A portrait one is stored on its side."""
    share = seconds / len(rates)
    times = np.concatenate([n * share + np.arange(0, share, 1 / r) for n, r in enumerate(rates)])
    with av.open(path, "w", options={"movflags": "use_metadata_tags"}) as container:
        if capture_rate:
            container.metadata["com.android.capture.fps"] = f"{capture_rate:.6f}"
        options = {"preset": "ultrafast", "crf": "27", "bf": "2"} if codec == "libx264" else {}
        stream = container.add_stream(codec, max(rates), options=options, pix_fmt="yuv420p")
        stream.width, stream.height = (WIDTH, 180) if portrait else (WIDTH, HEIGHT)
        stream.codec_context.gop_size, stream.codec_context.thread_count = 30, 1
        if codec == "libx264":
            stream.codec_context.time_base = Fraction(1, TICKS_PER_SECOND)
        if portrait:
            stream.set_display_rotation(-90)
        for t in times:
            if t and scene.drops_a_frame():
                continue
            picture = scene.picture(t)
            if portrait:
                picture = np.rot90(np.pad(picture[:, 70:250], ((80, 0), (0, 0), (0, 0)), "edge"))
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(picture))
            frame.pts, frame.time_base = round(t * TICKS_PER_SECOND), Fraction(1, TICKS_PER_SECOND)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path
