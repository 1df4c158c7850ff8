"""Reads a film as a recording: its track goes to the reader of traces."""

import io
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from penduwatch.errors import InputError
from penduwatch.recordings.film.decoding import Film, open_film
from penduwatch.recordings.film.tracker import FilmTrack, track_film
from penduwatch.recordings.layouts.request import LayoutResult, Request
from penduwatch.recordings.layouts.trace import Scale, crossings_of, slips_remark, trace_plot
from penduwatch.recordings.signals.arc import fit_arc, sideways
from penduwatch.recordings.signals.sine_fit import Stretch, steady_stretches
from penduwatch.smc.particles import Array

# The share of a camera's shake that is taken to be left in the track.
SHAKE_LEFT = 0.15
# A period so many times what the length suggests is slow motion, and its inverse a time-lapse.
MAX_PERIOD_RATIO = 1.6
# No hand keeps time for so many crossings.
SURELY_FREE = 12
USUAL_CAPTURE_RATES = (30, 60, 120, 240, 480, 960)
MAX_DRAWN_POINTS = 900
TRACK_COLOUR, OTHER_COLOUR = "#ff2d95", "#00c8ff"
HOW_TO_FILM = (
    "Stand the camera still, facing the swing, and film at least four free periods of a bob that "
    "stands out. For slow motion, give --frame-rate."
)


def read_film(
    path: Path, container: str, request: Request, on_progress: Callable[[float], None]
) -> LayoutResult:
    """Returns the crossings of the pendulum in a film. Raises InputError if there is none."""
    with open_film(path, container, request.options.frame_rate) as film:
        track = track_film(film.stretches(on_progress), request.period)
    if not track:
        raise InputError(f"Nothing in this film swings like a pendulum. {HOW_TO_FILM}")
    arc = fit_arc(track.points, SHAKE_LEFT * track.shake)
    values = arc.angles if arc else sideways(track.points)
    stretches = steady_stretches(iter([(track.times, values)]), track.period)
    if not _is_free_swing(stretches, values):
        raise InputError(
            f"Something in this film moves to and fro every {track.period:.2g} s, but never freely "
            f"for long enough: it may be held, pushed or hidden. {HOW_TO_FILM}"
        )
    _refuse_wrong_speed(track.period, film, request)
    scale = Scale(1, arc.error) if arc else None
    kept = sum(stretch.times[-1] - stretch.times[0] for stretch in stretches)
    remarks = [f"a film, in which the bob swings freely for {kept:.0f} s{slips_remark(stretches)}"]
    if arc:
        widest = max(max(stretch.amplitudes) for stretch in stretches)
        remarks.append(f"from {widest:.0f}° ± {max(widest * arc.error, 1):.0f}° by its arc")
    else:
        remarks.append("on an arc too flat or unclear to show the angle, so give --angle")
    if film.slowed != 1:
        remarks.append(f"shot at {film.slowed * film.played_rate:.4g} frames a second")
    if track.shake:
        remarks.append("with the camera's shake undone")
    if track.other:
        remarks.append(
            f"with two pendulums in view: the one {_place(track.points, track.other.points)} "
            f"({track.period:.2f} s) was taken, and not the other ({track.other.period:.2f} s)"
        )
    plot = trace_plot(track.times, values, stretches, "Angle (°)" if arc else "Position (pixels)")
    crossings = crossings_of(stretches, scale, origin=0, unit="s")
    return LayoutResult(crossings, ", ".join(remarks), plot, _drawn(track))


def _is_free_swing(stretches: list[Stretch], values: Array) -> bool:
    """A hand keeps time for a few periods by chance, so short stretches must be most of it."""
    counts = [len(stretch.times) for stretch in stretches]
    centred = values - np.median(values)
    sides = np.sign(centred[np.abs(centred) > centred.std() / 2])
    passes = int(np.count_nonzero(np.diff(sides)))
    return bool(counts) and (max(counts) >= SURELY_FREE or 2 * sum(counts) >= passes)


def _refuse_wrong_speed(period: float, film: Film, request: Request) -> None:
    """Twice or four times too slow would else pass for an event in every period or two."""
    if not request.period or 1 / MAX_PERIOD_RATIO < period / request.period < MAX_PERIOD_RATIO:
        return
    rate = film.played_rate * film.slowed * period / request.period
    usual = min(USUAL_CAPTURE_RATES, key=lambda each: abs(np.log(each / rate)))
    kind = "slow motion" if period > request.period else "a time-lapse"
    offer = f"--frame-rate {usual}" if abs(usual / rate - 1) < 0.1 else "that as --frame-rate"
    raise InputError(
        f"The bob takes {period:.3g} s for a period, where {request.length:g} m would take "
        f"{request.period:.3g} s. Check the length, in metres. If this is {kind}, it was shot at "
        f"about {rate:.3g} frames a second: give {offer}."
    )


def _place(points: Array, others: Array) -> str:
    below, right = points.mean(axis=0) - others.mean(axis=0)
    if abs(right) > abs(below):
        return "on the right" if right > 0 else "on the left"
    return "below" if below > 0 else "above"


def _drawn(track: FilmTrack) -> bytes:
    """Returns a frame with the track on it, as JPEG."""
    image = Image.fromarray(track.picture)
    pen = ImageDraw.Draw(image)
    height, width = track.shape
    others = track.other.points if track.other else track.points[:0]
    for points, colour in ((others, OTHER_COLOUR), (track.points, TRACK_COLOUR)):
        for row, column in points[:MAX_DRAWN_POINTS].tolist():
            x = (column + 0.5) * image.width / width
            y = (row + 0.5) * image.height / height
            pen.ellipse((x - 1.5, y - 1.5, x + 1.5, y + 1.5), fill=colour)
    jpeg = io.BytesIO()
    image.save(jpeg, "JPEG", quality=85)
    return jpeg.getvalue()
