"""Recomputing a long journal and reporting on it, beside the last release. Whole processes.

python -m tests.benchmarks.recompute [CROSSINGS]
"""

import contextlib
import json
import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from penduwatch.store.database import FILE_NAME, MIGRATIONS
from tests.rig import COMMAND, ROOT

RELEASE = "65cdac7"
RELEASED_FORMAT = 2
RELEASED_SETTINGS = {"length": 1, "angle": 3}


@contextlib.contextmanager
def release():
    """A folder in which `python -m penduwatch` is the last release."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "penduwatch"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def exhibit(state, count):
    """Writes a state of the released format with no checkpoint: a driven pendulum, one a second."""
    rng = np.random.default_rng(0)
    times = np.round(1.0032 * np.arange(count) + rng.normal(0, 2e-4, count), 6).tolist()
    rows = (
        (1.7e9 + t + 0.01, seq, json.dumps([{"t": t, "run": "a", "seq": seq}]))
        for seq, t in enumerate(times)
    )
    state.mkdir()
    with contextlib.closing(sqlite3.connect(state / FILE_NAME)) as database, database:
        schema = "".join(MIGRATIONS[:RELEASED_FORMAT])
        database.executescript(f"{schema} PRAGMA user_version = {RELEASED_FORMAT};")
        settings = json.dumps(RELEASED_SETTINGS)
        database.execute("INSERT INTO pendulums VALUES (1, 'pendulum', ?, NULL)", (settings,))
        database.executemany("INSERT INTO journal VALUES (NULL, 1, ?, ?, ?)", rows)
    return state


def measured(folder, *arguments):
    """The seconds, the peak memory in MB, and the output."""
    began = time.perf_counter()
    with subprocess.Popen([*COMMAND, *arguments], cwd=folder, stdout=subprocess.PIPE) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return time.perf_counter() - began, usage.ru_maxrss / 1024, output


def main(count):
    with release() as old:
        state = exhibit(old / "state", count)
        for verb in (["status", "--json"], ["report"]):
            now, memory, _ = measured(ROOT, *verb, "--state", state)
            then, old_memory, _ = measured(old, *verb, "--state", state)
            print(
                f"{verb[0]}, {count:,} crossings: {now:.1f} s, {memory:.0f} MB; {RELEASE} "
                f"{then:.1f} s, {old_memory:.0f} MB ({then / now:.1f}× as fast)",
                flush=True,
            )
        longer = exhibit(old / "longer", 10 * count)
        for verb in (["status", "--json"], ["report"]):
            now, memory, _ = measured(ROOT, *verb, "--state", longer)
            print(f"{verb[0]}, {10 * count:,} crossings: {now:.1f} s, {memory:.0f} MB", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
