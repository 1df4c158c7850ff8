"""g from the public recordings whose length and place are known, beside local gravity."""

import os

from penduwatch.views.text import plus_minus
from tests.end_to_end.test_real_recordings import SETTINGS, fitted

if __name__ == "__main__" and os.environ.get("PENDUWATCH_RECORDINGS"):
    for name in (name for name, settings in SETTINGS.items() if "latitude" in settings):
        summary = fitted(name)
        print(
            f"{name}: {summary['received']} crossings, "
            f"g = {plus_minus(summary['g']['mean'], summary['g']['sd'])}, local "
            f"{summary['local_gravity']['g']:.3f}, {[w['code'] for w in summary['warnings']]}"
        )
