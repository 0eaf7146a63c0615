"""The examples that use only the engine run, and show what they claim."""

import re
import runpy
from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_papers_experiment(capsys):
    runpy.run_path(str(EXAMPLES / "paper_experiment.py"), run_name="__main__")
    table = np.loadtxt(capsys.readouterr().out.splitlines()[2:])
    published, papers_kernel, corrected = table[:, 2:5].T
    assert published.tolist() == [0.04, 0.006, 0.2152, 0.084]
    assert (np.abs(np.log10(papers_kernel / published)) < 1).all()
    assert (corrected < 1e-6).all()


def test_repairing_an_array(capsys):
    runpy.run_path(str(EXAMPLES / "repair_array.py"), run_name="__main__")
    output = capsys.readouterr().out
    own, line = map(float, re.search(r"RMS error (\S+), against (\S+)", output).groups())
    assert own < line / 3
    assert "streamed equals whole: True" in output
