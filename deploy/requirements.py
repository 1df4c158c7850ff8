"""Prints what penduwatch needs, for `pip install -r`.

`--oldest` pins each package to the lowest version allowed. `--without NAME` leaves one out.
"""

import argparse
import tomllib
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--oldest", action="store_true")
parser.add_argument("--without", default="", metavar="NAME")
options = parser.parse_args()
project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    name, _, _ = requirement.partition(">=")
    if name != options.without:
        print(requirement.replace(">=", "==", 1) if options.oldest else requirement)
