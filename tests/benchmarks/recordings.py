"""g from the public recordings whose length and place are known, as a Markdown table.

Each row says where its file is on GitHub, and gives the flags of `penduwatch fit`.
"""

import os
import sys
from typing import NamedTuple

from penduwatch.views.text import plus_minus
from tests.end_to_end.test_real_recordings import fitted, flags


class Source(NamedTuple):
    description: str
    repository: str
    path: str
    commit: str


# By the file's name in the folder PENDUWATCH_RECORDINGS.
SOURCES = {
    "pisa-wide-swing.txt": Source(
        "Gate, 1.1 m, from 46°",
        "lucabaldini/baldaquin",
        "tests/data/0101_000396/0101_000396_data.txt",
        "99112c72",
    ),
    "pisa-off-centre.txt": Source(
        "Gate off the centre, 1.1 m",
        "CapaFenLisesi/Physics-Laboratory-and-Notes",
        "9pendoloquadri/dati/pendoloquadrifilare0.txt",
        "8077840d",
    ),
    "karlsruhe-counted.txt": Source(
        "Light barrier, 2.4 m",
        "thexwon/Praktikum1KlassPhysKIT",
        "Pendel/Messung/Aufgabe2.1.txt",
        "72d63c5e",
    ),
    "copenhagen-short.dat": Source(
        "By hand, 1.8 m", "BerlinObel/AppStat2023-Project", "Data/andras_1.dat", "5a248e36"
    ),
    "copenhagen-long.dat": Source(
        "By hand, 18 m", "RuneEkman/AppStat-project", "rune3.dat", "05646cae"
    ),
    "garching-58-runs.txt": Source(
        "By hand, stated as 7.4 m", "matthieubulte/smc", "data/data_na_filled", "0d3b4ef7"
    ),
}
NOTE = "`data_na_filled` is padded with zeros, which are no times. Delete every entry `0.0` first."
HEADINGS = ("Recording", "Repository, path and commit", "Flags", "Crossings", "g, m/s²", "Local g")


def cells(name, source):
    summary = fitted(name)
    g = plus_minus(summary["g"]["mean"], summary["g"]["sd"])
    warnings = [f"warns `{warning['code']}`" for warning in summary["warnings"]]
    return (
        source.description,
        f"{source.repository}, `{source.path}`, {source.commit}",
        f"`{' '.join(flags(name))}`",
        str(summary["received"]),
        ", ".join([g, *warnings]),
        f"{summary['local_gravity']['g']:.3f}",
    )


def print_row(row):
    print(f"| {' | '.join(row)} |", flush=True)


def main():
    if not os.environ.get("PENDUWATCH_RECORDINGS"):
        print(f"Set PENDUWATCH_RECORDINGS to a folder with {', '.join(SOURCES)}.", file=sys.stderr)
        return
    print_row(HEADINGS)
    print("|---" * len(HEADINGS) + "|")
    for name, source in SOURCES.items():
        print_row(cells(name, source))
    print(f"\n{NOTE}")


if __name__ == "__main__":
    main()
