"""Save channels for test_migration.py. Run it with a release's streamfill first on the path.

Beside them goes what that release reported of each, and its estimate of the next gap.
"""

import json
from pathlib import Path

import numpy as np

from streamfill.engine.channel import Channel
from tests.engine import signals

SIZE, GAP = 1500, 2
TRUTH = signals.band_limited(4000, band=0.5) + 1e-3 * signals.noise(4000, seed=1)
OPTIONS = {
    "auto": {},
    "ar_long": {"method": "ar_long"},
    "dokuchaev": {"method": "dokuchaev", "n": 3, "lookahead": 20},
}


def fill_next_gap(channel):
    return channel.fill(GAP, TRUTH[SIZE + GAP : SIZE + GAP + 20])


if __name__ == "__main__":
    folder, facts = Path(__file__).parent, {}
    for name, options in OPTIONS.items():
        channel = Channel(**options)
        channel.settle(signals.lose(TRUTH[:SIZE]), np.zeros(SIZE), SIZE, True)
        saved = channel.save()
        (folder / f"version-{saved[4]}-{name}.bin").write_bytes(saved)
        facts[name] = {"report": channel.report(), "next": fill_next_gap(channel).values.tolist()}
    (folder / f"version-{saved[4]}.json").write_text(json.dumps(facts, indent=1) + "\n")
