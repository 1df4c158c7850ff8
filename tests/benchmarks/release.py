"""An update with its summary, beside a refit of the first release. It needs the git history."""

import json
import subprocess
import sys
import tempfile

import numpy as np

from penduwatch.pendulum.crossing import to_json
from tests.rig import ROOT
from tests.swings import beats, gate

RELEASE = "28bf675"
ROUNDS = 4
# Each line is a passage's time and whether the evidence changed, which in the release is a refit.
TIMER = """
import json, sys, time
from penduwatch import Crossing, Estimator, Settings
estimator, evidence, rows = Estimator(Settings(length=1)), None, []
for fields in json.load(sys.stdin):
    began = time.perf_counter()
    estimator.add(Crossing(**fields))
    summary = estimator.summary()
    if fields.get("edge") != "blocked":
        rows.append((time.perf_counter() - began, summary["log_evidence"] != evidence))
    evidence = summary["log_evidence"]
print(json.dumps(rows))
"""


def timed(folder, crossings):
    given = json.dumps([to_json(crossing) for crossing in crossings]).encode()
    return json.loads(
        subprocess.check_output([sys.executable, "-c", TIMER], input=given, cwd=folder)
    )


def main():
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", RELEASE, "penduwatch"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        for label, source in (("bare times", beats), ("gate edges", gate)):
            crossings = source(duration=1004, damping=0.002)
            rounds = [[timed(f, crossings) for f in (release, ROOT)] for _ in range(ROUNDS)]
            then, now = np.array(rounds).swapaxes(0, 1).reshape(2, -1, 2)
            refit, update = (np.median(rows[rows[:, 1] > 0, 0]) for rows in (then, now))
            print(
                f"1,000 crossings as {label}: {now[:, 1].mean():.1%} update the filter, median "
                f"{1e3 * update:.2f} ms, mean {1e3 * now[:, 0].mean():.2f} ms, slowest "
                f"{1e3 * now[:, 0].max():.0f} ms. {RELEASE}: {then[:, 1].mean():.0%} refit, median "
                f"{1e3 * refit:.2f} ms, mean of all {1e3 * then[:, 0].mean():.2f} ms. "
                f"Ratio of medians {update / refit:.2f}"
            )


if __name__ == "__main__":
    main()
