"""The Arduino sketch, compiled for an Uno and run under simavr."""

import json
import re
import subprocess
from itertools import cycle
from pathlib import Path

import pytest

from tests.deploy.firmware import BOARDS, SENSORS, assert_g_is_right, swing
from tests.deploy.shipped import output
from tests.rig import lacking, need, until
from tests.serial_cable import Cable

HARDWARE, SIMAVR = Path("/usr/share/arduino/hardware"), Path("/usr/include/simavr")
SECOND = 10**6
# micros() steps by 4, and its own interrupt may go first.
TOLERANCE_MICROS = 16


@pytest.fixture(scope="module")
def uno(tmp_path_factory):
    """Runs steps of (microseconds to wait, action), and gives what the sketch printed."""
    if not (HARDWARE / "arduino/avr").exists() or not SIMAVR.exists():
        lacking("arduino-core-avr and libsimavr-dev")
    folder, simulator = tmp_path_factory.mktemp("sketch"), tmp_path_factory.mktemp("uno") / "uno"
    said = output(
        *(need("arduino-builder"), "-compile", "-fqbn", "arduino:avr:uno", "-warnings", "all"),
        *("-hardware", HARDWARE, "-hardware", "/usr/share/arduino-builder", "-tools", "/usr/bin"),
        # Debian 12's core does not compile without it.
        *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"),
        *("-build-path", folder, SENSORS / "serial_gate/serial_gate.ino"),
    )
    assert not re.search(r"\.ino:.*warning", said)
    output(need("cc"), f"-I{SIMAVR}", BOARDS / "uno.c", "-lsimavr", "-o", simulator)
    firmware = folder / "serial_gate.ino.elf"
    address = re.search(r"(\w+) \w timer0_overflow_count", output(need("avr-nm"), firmware))[1]

    def run(steps):
        script = "".join(f"{wait} {action}\n" for wait, action in steps).encode()
        command = [simulator, firmware, address]
        return subprocess.check_output(command, input=script, timeout=120)

    return run


def toggles(edges):
    waits = [after - before for before, after in zip([0, *edges], edges, strict=False)]
    return list(zip(waits, cycle(["low", "high"])))


def parsed(printed):
    return [json.loads(line) for line in printed.split()]


@pytest.mark.slow
def test_g_is_right_through_a_reset_in_mid_line_after_which_seq_and_t_repeat(rig, uno):
    edges = swing(20)
    cut_short = [(SECOND, "low"), (1500, "high"), (500, "reset")]
    printed = uno([*toggles(edges), *cut_short, *toggles(edges), (SECOND, "end")])
    daemon = rig.daemon(None, "--length", 1)
    cable = rig.own(Cable(rig.folder))
    replay = cable.forward(rig, daemon)
    cable.write(printed)
    summary = daemon.summary(received=len(edges))
    assert (summary["used"], summary["runs"], summary["repeats"]) == (len(edges), 2, 0)
    assert_g_is_right(summary)
    until(lambda: "Passing over a line" in replay.log)


def test_times_are_true_across_two_wraps_of_micros_one_of_them_in_a_silence(uno):
    edges = swing(6)
    silence = [(10_000, "skip")] * 16
    lines = parsed(uno([*silence, *toggles(edges), (SECOND, "end")]))
    times = [line["t"] * SECOND for line in lines]
    assert times[0] < 2 * 2**32 < times[-1]
    shifts = [t - edge for t, edge in zip(times, edges, strict=True)]
    assert max(shifts) - min(shifts) < TOLERANCE_MICROS
    assert [line["edge"] for line in lines] == ["blocked", "clear"] * (len(edges) // 2)


def test_a_burst_that_fills_the_buffer_leaves_a_gap_in_seq(uno):
    burst = [SECOND + 100 * n for n in range(50)]
    lines = parsed(uno([*toggles([*burst, 2 * SECOND]), (SECOND, "end")]))
    numbers = [line["seq"] for line in lines]
    assert numbers == sorted(numbers)
    assert (numbers[:32], numbers[-1]) == ([*range(1, 33)], 51)
    assert len(numbers) < 51
    shifts = [line["t"] * SECOND - burst[line["seq"] - 1] for line in lines[:-1]]
    assert max(shifts) - min(shifts) < TOLERANCE_MICROS
