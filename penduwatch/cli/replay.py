"""`penduwatch replay`."""

import dataclasses
import logging
import math
import sys
import threading
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Annotated

import typer

from penduwatch.cli.help import BROKER, FILES, SENSOR, SERIAL_PORT
from penduwatch.cli.options import ConfigFile, Given, PendulumName, flags, pick
from penduwatch.cli.reading import read_files
from penduwatch.cli.terminal import progress_bar, run_until_signal
from penduwatch.daemon.config import Configuration
from penduwatch.errors import InputError, PenduwatchError
from penduwatch.mqtt.settings import BrokerSettings
from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.units import TimeUnit
from penduwatch.recordings.options import ReadOptions

log = logging.getLogger(__name__)

MAX_LINE_BYTES = 1_000_000
DEFAULT_BAUD = 115_200  # That of the Arduino sketch in deploy/sensors.


@flags(ReadOptions, FILES)
@flags(Settings, SENSOR, only=["time_unit", "periods_per_event"])
@flags(BrokerSettings, BROKER, usual=["broker"])
def replay(
    given: Given,
    files: Annotated[
        list[Path] | None, typer.Argument(help="Recordings, or - for standard input")
    ] = None,
    config: ConfigFile = None,
    pendulum: PendulumName = None,
    speed: Annotated[float, typer.Option(help="1 is real time, 0 is flat out")] = 1,
    timeout: Annotated[
        float,
        typer.Option(
            "--patience", help="Seconds to wait for a broker or daemon that has gone away"
        ),
    ] = 60,
    serial: Annotated[
        str | None,
        typer.Option(
            metavar="PORT", help="Forward a sensor on this serial port", rich_help_panel=SERIAL_PORT
        ),
    ] = None,
    baud: Annotated[
        int, typer.Option(help="The serial port's rate", rich_help_panel=SERIAL_PORT)
    ] = DEFAULT_BAUD,
    plain: Annotated[
        bool,
        typer.Option(
            "--plain",
            help="Also take serial lines that are no JSON objects",
            rich_help_panel=SERIAL_PORT,
        ),
    ] = False,
) -> None:
    """Publish recordings, or forward a serial port or standard input line by line."""
    from penduwatch.mqtt.endpoint import resolve
    from penduwatch.mqtt.replay import Replay, paced
    from penduwatch.mqtt.topics import Topics
    from penduwatch.recordings.sources.serial_port import SerialSensor
    from penduwatch.tasks import race

    if bool(files) == bool(serial):
        raise InputError("Give one source: files, - for standard input, or --serial PORT.")
    if not serial and (plain or baud != DEFAULT_BAUD):
        raise InputError("--baud and --plain need --serial PORT.")
    if baud <= 0:
        raise InputError(f"--baud must be above 0, not {baud}.")
    if not 0 <= speed < math.inf:
        raise InputError(f"--speed must be 0 (flat out) or more, not {speed}.")
    if not timeout >= 0:
        raise InputError(f"--patience must be 0 or more seconds, not {timeout}.")
    configuration = Configuration(config, given)
    name = configuration.choose(pendulum)
    endpoint = resolve(configuration.daemon)
    unit = Settings(length=1, **pick(Settings, given)).time_unit
    options = ReadOptions(**pick(ReadOptions, given))
    bad_lines: list[int] = []
    sensor = None
    total = None
    if not files:
        sensor = SerialSensor(str(serial), baud, plain, options.blocked_level)
        print(f"Reading {serial} at {baud} baud. Ctrl-C stops.", file=sys.stderr)
        source = _in_unit(sensor.crossings(), unit)
    elif Path("-") not in files:
        recordings = read_files(files, given, configuration.stated(name))
        for recording in recordings:
            print(f"{recording.path}: {recording.description}", file=sys.stderr)
        crossings = (dataclasses.replace(c, replay=True) for r in recordings for c in r.crossings)
        source = paced(crossings, speed)
        total = sum(len(recording.crossings) for recording in recordings)
    elif len(files) == 1:
        source = _in_unit(_standard_input(options, bad_lines), unit)
    else:
        raise InputError("Give either files or -, not both.")

    with progress_bar(f"Replaying to {name}", total) as advance:
        sender = Replay(endpoint, Topics(configuration.daemon.base), name, advance, timeout)
        sending = sender.send(source)
        finished = run_until_signal(race(sending, sensor.listen()) if sensor else sending)
    if sensor:  # A port has no end, so a signal is the way to finish.
        finished = sender.confirmed == sensor.received
        sender.check_refusal()
    if not finished:
        raise PenduwatchError(f"Stopped after {sender.confirmed} messages.")
    print(f"Sent {sender.confirmed} messages for {name} to {endpoint}.", file=sys.stderr)
    if sender.repeats:
        rest = "none counted" if sender.repeats >= sender.confirmed else "did not count again"
        print(f"{sender.repeats} were repeats of what the daemon had, and {rest}.", file=sys.stderr)
    if bad_lines:
        raise InputError(
            f"Some lines were no crossings and were not sent, from line {bad_lines[0]}."
        )


async def _in_unit(
    crossings: AsyncIterator[Crossing], unit: TimeUnit | None
) -> AsyncIterator[Crossing]:
    async for crossing in crossings:
        yield dataclasses.replace(crossing, unit=crossing.unit or unit)


async def _standard_input(options: ReadOptions, bad_lines: list[int]) -> AsyncIterator[Crossing]:
    """Yields the crossings of standard input as its lines arrive.

    A bad line is logged and passed over, since a serial port starts with noise.
    """
    import asyncio

    from penduwatch.recordings.text.live_line import parse_line

    loop = asyncio.get_running_loop()
    lines: asyncio.Queue[bytes] = asyncio.Queue()
    free_slots = threading.Semaphore(10_000)

    def read() -> None:
        # Its own handle, because sys.stdin's lock would hold up the interpreter's exit.
        with open(sys.stdin.fileno(), "rb", closefd=False) as stream:
            while free_slots.acquire():
                line = stream.readline(MAX_LINE_BYTES)
                loop.call_soon_threadsafe(lines.put_nowait, line)
                if not line:
                    return

    threading.Thread(target=read, daemon=True).start()
    number = 0
    while line := await lines.get():
        free_slots.release()
        number += 1
        text = line.decode("utf-8-sig", "replace")
        try:
            for crossing in parse_line(text, options.blocked_level):
                yield crossing
        except InputError as error:
            log.warning("Passing over line %d. %s", number, error)
            if any(map(str.isdigit, text)) and not bad_lines:  # A heading loses nothing.
                bad_lines.append(number)
