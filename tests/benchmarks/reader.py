"""The reader under random damage, and the memory that it takes.

python -m tests.benchmarks.reader fuzz SECONDS | memory
"""

import random
import subprocess
import sys
import tempfile
import time
from itertools import count
from pathlib import Path

import numpy as np

from penduwatch import InputError
from tests.forms import period, read, summary_of, text_of
from tests.rig import COMMAND

T = np.arange(150) / 12
SEEDS = [
    text_of(
        "length (cm),t1,t2",
        [[cm, 10 * period(cm / 100), 10.1 * period(cm / 100)] for cm in (30, 50, 90)],
    ),
    text_of("# angle in deg;5 T", [[a, 5 * period(1, a)] for a in (10, 20, 30, 40)], ";"),
    text_of("T(s),T(s)", [[2.01, 1.97], [2.05, 1.99], [1.98, 2.02]]),
    text_of("t\tx (deg)\ty", np.column_stack([T, np.sin(3.1 * T), np.cos(6.2 * T)]).tolist(), "\t"),
    text_of("t amplitude", [[2.0 * n, 0.3 - n / 100] for n in range(12)], " "),
    text_of("run,t,edge", [["a", n // 2 + n % 2 / 50, n % 2] for n in range(12)]),
    text_of("", [[2 + (-1) ** n / 20] for n in range(12)]),
    text_of("", [[0.5 + n + r / 10 for n in range(5)] for r in range(3)], " "),
    "run,seq,t,unit,edge,blocked,release,arrival,length_m\na,0,1.5,s,,,,9,1\na,1,2.5,s,,,,9,1\n",
    '{"t": 1.5}\n[2.5, {"t": 3.5, "trial_periods": 2}]\n',
    "13/02/2025 15:00:01.5\n13/02/2025 15:00:02.5\n",
]
WORDS = [
    "",
    "0",
    "-1",
    "1e18",
    "1e-300",
    "NaN",
    "Total",
    "length",
    "rad",
    "10T",
    '"',
    ",",
    ";",
    "\n",
    "\t",
    " ",
    "9" * 19,
    "1:02",
    "é",
    "\0",
]
FLAGS = {
    "layout": ["times", "periods", "rows", "columns", "lengths", "trials", "trace", "peaks"],
    "column": ["1", "2"],
    "signal_column": ["1", "2"],
    "run_column": ["1", "none"],
    "length_unit": ["cm"],
    "periods_per_event": [10],
    "length": [0.001, 1],
}


def damaged(rng):
    lines = [
        [*line.replace(",", " , ").replace(";", " ; ").split(" ")]
        for line in rng.choice(SEEDS).split("\n")
    ]
    for _ in range(rng.choice([0, 1, 1, 2, 6])):
        line, draw = rng.choice(lines), rng.random()
        place, word = rng.randrange(len(line)), rng.choice(WORDS)
        if draw < 0.5:
            line[place] = word
        elif draw < 0.65:
            for other in lines[1:]:
                other[place : place + 1] = [word]
        elif draw < 0.8:
            lines = lines[: rng.randint(1, len(lines))]
        else:
            lines.insert(rng.randrange(len(lines)), list(line))
    text = "\n".join(" ".join(line) for line in lines).replace(" , ", ",").replace(" ; ", ";")
    return text, {key: rng.choice(values) for key, values in FLAGS.items() if rng.random() < 0.15}


def fuzz(path, seed):
    """Whether it was read. Anything but crossings or a refusal raises."""
    text, flags = damaged(random.Random(seed))
    try:
        recording = read(path, text, **flags)
    except InputError as error:
        assert 0 < len(str(error)) < 1000
        return False
    assert recording.crossings
    summary_of(recording, particles=16, moves=0)
    return True


def peak_megabytes(path, *flags):
    """In a process of its own, since the peak of children only ever rises."""
    ask = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, stdout=2)"
    ask += "; print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    command = [sys.executable, "-c", ask, *COMMAND, "fit", path, *flags]
    return int(subprocess.check_output(command, stderr=subprocess.DEVNULL)) / 1000


def memory(path):
    rng = np.random.default_rng(0)
    for label, sizes in (("times", (30_000, 300_000)), ("trace", (100_000, 1_000_000))):
        for size in sizes:
            n = np.arange(size)
            rows = np.c_[n / 100, np.sin(0.0313 * n)] if label == "trace" else n[:, None] * 1.0035
            np.savetxt(path, rows + rng.normal(0, 1e-4, rows.shape), "%.6f", ",")
            print(
                f"{label}, {size:,} rows: {peak_megabytes(path, '--length=1'):.0f} MB", flush=True
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file.csv")
        if sys.argv[1] == "memory":
            memory(path)
        else:
            end, taken = time.monotonic() + float(sys.argv[2]), 0
            for seed in count():
                taken += fuzz(path, seed)
                if time.monotonic() > end:
                    break
            print(f"{seed + 1} files: {taken} gave crossings, and the rest a refusal.")
