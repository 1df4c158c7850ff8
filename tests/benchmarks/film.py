"""The time and the memory that a long film in 1080p takes, beside decoding it alone.

python -m tests.benchmarks.film [MINUTES]
"""

import json
import math
import subprocess
import sys
import tempfile
import time
from fractions import Fraction
from pathlib import Path

import av

from tests import films

RATE, LOOP_SECONDS, PERIOD = 30, 6, 1.5
DECODE = """
import av, sys
with av.open(sys.argv[1]) as film:
    film.streams.video[0].thread_type = "AUTO"
    for frame in film.decode(video=0): pass
"""
# Linux's own figure, since `ru_maxrss` would include the encoder in the parent.
FIT = """
import atexit, re
from penduwatch.cli.main import main
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
main()
"""


def write_long_film(path, minutes):
    """Repeats the packets of a few whole periods, at a phone's 17 Mbit/s."""
    scene = films.Scene(lambda t: 0.25 * math.cos(math.tau * t / PERIOD), seed=0)
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", RATE, options={"preset": "fast", "bf": "0"})
        stream.width, stream.height, stream.bit_rate = 1920, 1080, 17_000_000
        packets = []
        for number in range(RATE * LOOP_SECONDS):
            frame = av.VideoFrame.from_ndarray(scene.picture(number / RATE)[40:220].copy())
            packets += stream.encode(frame.reformat(1920, 1080, "yuv420p"))
        packets = [(bytes(each), each.is_keyframe) for each in (*packets, *stream.encode())]
        for number in range(round(60 * minutes * RATE)):
            data, is_keyframe = packets[number % len(packets)]
            packet = av.Packet(data)
            packet.stream, packet.is_keyframe = stream, is_keyframe
            packet.pts = packet.dts = number
            packet.time_base = Fraction(1, RATE)
            container.mux(packet)


def timed(*command):
    began = time.monotonic()
    output = subprocess.check_output(command, stderr=subprocess.DEVNULL)
    return time.monotonic() - began, output


def main(minutes):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.mp4")
        write_long_film(path, minutes)
        decoding, _ = timed(sys.executable, "-c", DECODE, path)
        fitting, output = timed(
            sys.executable, "-c", FIT, "fit", path, "--length", "0.555", "--json"
        )
    summary, peak = output.splitlines()
    summary, megabytes = json.loads(summary), int(peak) / 1000
    print(
        f"{minutes:g} minutes: decoding {decoding:.0f} s, fit {fitting:.0f} s "
        f"({fitting / decoding:.1f} times), {megabytes:.0f} MB; {summary['used']} crossings in "
        f"{summary['runs']} run, period as measured {summary['measured_period']['mean']:.5f} s"
    )


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 10)
