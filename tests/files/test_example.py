import re
import subprocess
import sys
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples" / "repair_log.py"


def test_the_example_comes_out_whole_and_beats_a_line():
    printed = subprocess.check_output([sys.executable, EXAMPLE], text=True)
    ours, linear = map(float, re.findall(r"RMS error ([\d.]+)", printed))
    assert printed.startswith("3000 rows")
    assert ours < linear / 2
