"""Decodes a film into small frames at their own times, a stretch at a time."""

import contextlib
import math
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
from av.video.reformatter import VideoReformatter
from numpy.typing import NDArray

from penduwatch.errors import InputError
from penduwatch.smc.particles import Array

MAX_FILM_BYTES = 4 * 2**30
MAX_MINUTES = 30
MAX_PIXELS = 4096 * 2304
# No camera gives more in the longest film, so a file that does only keeps the decoder busy.
MAX_FRAMES = 250_000
# A frame of 200 by 112 places a bob to a fraction of a pixel, and is quick to search.
SMALL_PIXELS, PICTURE_PIXELS = 22_500, 300_000
# More frames a second add little to the timing.
MAX_RATE = 32
# A stretch has so many frames, and the last up to half as many again.
STRETCH_FRAMES = 900
# The rate of a film's times is read off so many packets.
RATE_PACKETS = 60
# Android writes slow motion at the rate of its playback, and the true rate here.
CAPTURE_RATE_KEY = "com.android.capture.fps"

Pixels = NDArray[np.uint8]


class Frames(NamedTuple):
    """A stretch of film: times in true seconds, small RGB frames, and one larger frame to show."""

    times: Array
    pixels: list[Pixels]
    picture: Pixels


class Film:
    """An open film. `frame_rate` is that at which it was shot, if its own times are not true.

    `played_rate` is the rate of its own times, and `slowed` how many times longer those are than
    life. All raises InputError for a film that is damaged or past a limit.
    """

    def __init__(
        self, container: av.container.InputContainer, frame_rate: float | None, size: int
    ) -> None:
        if not container.streams.video:
            raise InputError("It has no picture.")
        self._container = container
        self._size = size
        self._stream = stream = container.streams.video[0]
        if not stream.codec_context:
            raise InputError("Its picture is in a format that cannot be decoded.")
        _check_pixels(stream.width, stream.height)
        _check_length((container.duration or 0) / av.time_base, stream.frames)
        stream.codec_context.options = {"max_pixels": str(MAX_PIXELS)}
        stream.thread_type = "AUTO"
        self._packets = self._demuxed()
        self._first_packets = [*islice(self._packets, RATE_PACKETS)]
        self.played_rate = _usual_rate(self._first_packets) or float(stream.guessed_rate or 30)
        stated = frame_rate or _capture_rate({**container.metadata, **stream.metadata})
        self.slowed = stated / self.played_rate if stated else 1.0
        # The rate of an ordinary film is a little off the one that was asked of the camera.
        if not frame_rate and abs(math.log(self.slowed)) < math.log(1.5):
            self.slowed = 1.0
        self._reformatter = VideoReformatter()

    def stretches(self, on_progress: Callable[[float], None]) -> Iterator[Frames]:
        """Yields the film in stretches, of which only one is in memory at a time."""
        times: list[float] = []
        pixels: list[Pixels] = []
        pictures: list[Pixels] = []
        shape = None
        for t, frame in self._kept_frames(on_progress):
            shape = shape or self._shape(frame, SMALL_PIXELS)
            if len(times) % (STRETCH_FRAMES // 10) == 0:
                pictures.append(self._scaled(frame, self._shape(frame, PICTURE_PIXELS)))
            times.append(t)
            pixels.append(self._scaled(frame, shape))
            if len(times) == 3 * STRETCH_FRAMES // 2:
                stretch = Frames(
                    np.array(times[:STRETCH_FRAMES]), pixels[:STRETCH_FRAMES], pictures[5]
                )
                del times[:STRETCH_FRAMES], pixels[:STRETCH_FRAMES], pictures[:10]
                yield stretch
        if not times:
            raise InputError("None of its frames can be decoded.")
        yield Frames(np.array(times), pixels, pictures[len(pictures) // 2])

    def _kept_frames(
        self, on_progress: Callable[[float], None]
    ) -> Iterator[tuple[float, av.VideoFrame]]:
        first = None
        due = 0.0
        for count, frame in enumerate(self._frames(on_progress)):
            played = count / self.played_rate if frame.time is None else frame.time
            first = played if first is None else first
            _check_length(played - first, count)
            t = (played - first) / self.slowed
            if t >= due:
                due = t + 0.8 / MAX_RATE
                yield t, frame

    def _demuxed(self) -> Iterator["av.Packet[Any]"]:
        """Ends where a film is cut off."""
        with contextlib.suppress(av.FFmpegError):
            yield from self._container.demux(self._stream)

    def _frames(self, on_progress: Callable[[float], None]) -> Iterator[av.VideoFrame]:
        """Passes over a damaged packet."""
        for packet in chain(self._first_packets, self._packets):
            if packet.pos:
                on_progress(min(packet.pos / self._size, 1))
            with contextlib.suppress(av.FFmpegError):
                yield from self._stream.decode(packet)

    def _shape(self, frame: av.VideoFrame, pixels: int) -> tuple[int, int]:
        """Returns a width and a height with about so many pixels, which are square."""
        aspect = frame.width / frame.height * float(self._stream.sample_aspect_ratio or 1)
        aspect = min(max(aspect, 1 / 8), 8)
        return 2 * round(math.sqrt(pixels * aspect) / 2), 2 * round(math.sqrt(pixels / aspect) / 2)

    def _scaled(self, frame: av.VideoFrame, shape: tuple[int, int]) -> Pixels:
        width, height = shape
        small = self._reformatter.reformat(frame, width, height, "rgb24", interpolation="AREA")
        upright = np.rot90(small.to_ndarray(), round(frame.rotation / 90))
        return np.array(upright, dtype=np.uint8, order="C")


@contextlib.contextmanager
def open_film(path: Path, container_name: str, frame_rate: float | None) -> Iterator[Film]:
    """Opens a film. The decoder gets its bytes alone, and can open no other file or address."""
    size = path.stat().st_size
    if size > MAX_FILM_BYTES:
        raise InputError(f"A film may have {MAX_FILM_BYTES >> 30} GB. Cut it shorter.")
    options = {"protocol_whitelist": "none", "format_whitelist": container_name}
    with path.open("rb") as file:
        try:
            container = av.open(
                file, "r", container_name, container_options=options, metadata_errors="replace"
            )
        except (av.FFmpegError, OSError, ValueError):
            raise InputError("It is a damaged film, or one whose recording never ended.") from None
        with container:
            yield Film(container, frame_rate, size)


def _usual_rate(packets: list["av.Packet[Any]"]) -> float | None:
    """Returns the frames a second between those that were dropped, which lower the mean rate."""
    times = [float(p.pts * p.time_base) for p in packets if p.pts is not None and p.time_base]
    gaps = np.diff(np.unique(times))
    if not gaps.size:
        return None
    usual = np.sort(gaps)[gaps.size // 2]
    return float(1 / gaps[np.abs(gaps / usual - 1) < 0.25].mean())


def _capture_rate(metadata: dict[str, str]) -> float | None:
    with contextlib.suppress(KeyError, ValueError):
        rate = float(metadata[CAPTURE_RATE_KEY])
        return rate if 0.01 < rate < 10_000 else None
    return None


def _check_pixels(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise InputError(f"Its frames have {width} × {height} pixels. Film in 4K or less.")


def _check_length(seconds: float, frames: int) -> None:
    if seconds > 60 * MAX_MINUTES or frames > MAX_FRAMES:
        raise InputError(
            f"A film may have {MAX_MINUTES} minutes and {MAX_FRAMES:,} frames. Cut it shorter."
        )
