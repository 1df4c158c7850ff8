"""What is made of a serial port's bytes, and of a port that will not open."""

import asyncio
import errno
import os
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from penduwatch.errors import InputError
from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.recordings.sources import serial_port
from penduwatch.recordings.sources.serial_lines import SerialLines
from penduwatch.recordings.sources.serial_port import SerialSensor
from penduwatch.tasks import stop
from tests.serial_cable import Cable

LINE = b'{"t":12.029100,"unit":"s","edge":"blocked","run":"boot-3","seq":25}\r\n'
CROSSING = Crossing(12.0291, "boot-3", 25, edge="blocked", unit="s")
CUTS = st.integers(0, len(LINE))
PIECES = st.one_of(
    CUTS.map(lambda cut: LINE[:cut] + b"\r\n"),
    CUTS.map(lambda cut: LINE[cut:]),
    st.binary(),
    st.sampled_from([b"7\n", b"[7]\n", b"ets Jun  8 2016 00:22:57\r\n", b"load 1344\n"]),
)


def reader(plain=False):
    return SerialLines(9600, plain, None)


@given(st.lists(PIECES), st.integers(1, 100))
def test_cut_lines_and_garbage_are_never_a_time(pieces, size):
    data, lines = b"\n".join([*pieces, LINE]), reader()
    found = [c for start in range(0, len(data), size) for c in lines.feed(data[start:][:size])]
    assert set(found) == {CROSSING}


def test_a_first_line_counts_only_if_it_shows_that_it_is_whole():
    assert reader().feed(LINE) == reader(plain=True).feed(LINE) == [CROSSING]
    assert reader(plain=True).feed(b"034\r\n13.036\r14.0") == [Crossing(13.036)]


def test_bare_times_name_the_flag_that_takes_them(caplog):
    assert reader().feed(b"12.034\n13.036\n") == []
    assert "add --plain" in caplog.text


def test_an_endless_line_is_dropped_whole_and_takes_no_memory(caplog):
    lines = reader(plain=True)
    lines.feed(b"\n")
    tracemalloc.start()
    found = [crossing for _ in range(2000) for crossing in lines.feed(b"0" * 4000)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found + lines.feed(b"7\n" + LINE) == [CROSSING]
    assert peak < 1_000_000
    assert caplog.text.count("more than 4096 bytes") == 1


def test_steady_noise_but_not_that_of_resets_is_blamed_on_the_baud_rate(caplog):
    lines = reader()
    assert lines.feed((b"\0\xf8\xfe\r\n" + LINE) * 20) == [CROSSING] * 20
    assert "--baud" not in caplog.text
    assert lines.feed(b"\x80x\0\xf8" * 100) == []
    assert caplog.text.count("noise at 9600 baud. Set --baud") == 1


def test_a_port_that_will_not_open_says_why(rig, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    cable, file = rig.own(Cable(rig.folder)), rig.folder / "file"
    file.touch()
    with pytest.raises(InputError, match=r"Cannot use .* as a serial port"):
        SerialSensor(str(file), 9600, False, None)
    with pytest.raises(InputError, match="cannot run at 1000000000000 baud"):
        SerialSensor(str(cable.port), 10**12, False, None)
    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"permission.*dialout"):
        patch.setattr(os, "open", refuse)  # Root may open anything.
        SerialSensor(str(cable.port), 9600, False, None)


async def test_a_full_queue_drops_whole_lines_and_keeps_reading(rig, monkeypatch, caplog):
    monkeypatch.setattr(serial_port, "MAX_WAITING", 2)
    cable = rig.own(Cable(rig.folder))
    sensor = SerialSensor(str(cable.port), 9600, False, None)
    listening = asyncio.create_task(sensor.listen())
    cable.write(LINE * 5)
    async with asyncio.timeout(30):
        while sensor.received < 5:
            await asyncio.sleep(0.01)
    await stop(listening)
    assert caplog.text.count("one is lost") == 3
    assert await anext(sensor.crossings()) == CROSSING
