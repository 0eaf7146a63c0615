import re

import numpy as np
import pytest

from streamfill import kernels
from tests.support.daemons import command


def test_help_does_not_import_numba():
    result = command("run", "--help", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "--max-delay" in result.stdout
    assert "click" in result.stderr
    assert "numba" not in result.stderr
    assert "numpy" not in result.stderr


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["run"], 78, "topic: is required"),
        (["run", "--topic", "a", "--max-gap", "-1"], 78, "max_gap"),
        (["run", "--colour"], 2, "No such option"),
        (["check", "absent.toml"], 78, "absent.toml: cannot read"),
        (["kernel", "--missing", "x"], 2, "whole numbers"),
        (["kernel", "--missing", ",".join(map(str, range(20)))], 1, "float64"),
    ],
)
def test_errors_have_their_exit_code_and_no_traceback(arguments, code, message):
    result = command(*arguments)
    assert (result.returncode, "Traceback" in result.stderr) == (code, False)
    assert message in result.stderr


def test_check_warns_of_what_is_valid_but_unwise(tmp_path):
    (tmp_path / "c.toml").write_text(
        '[[stream]]\ntopic = "#"\n[[stream]]\ntopic = "a"\nmethod = "dokuchaev"\nperiod = "1s"'
    )
    result = command("check", tmp_path / "c.toml")
    assert result.returncode == 0
    assert "never applies" in result.stderr
    assert "cuts short" in result.stderr


def test_kernel_prints_the_papers_taps():
    result = command("kernel", "--missing", "0,3", "--n", "15", "--half-length", "300")
    taps = kernels.dokuchaev(missing=(0, 3), n=15, half_length=300)
    assert np.loadtxt(result.stdout.splitlines())[:, 1].tolist() == taps.tolist()
    assert f"noise gain {np.linalg.norm(taps):.6g}" in result.stdout


def test_the_demo_fills_every_loss_and_beats_a_line_on_vibration():
    result = command("demo", "--duration", "13", "--http", "off")
    assert result.returncode == 0, result.stderr
    rows = {m[1]: m[2].split() for m in re.finditer(r"^ (\w+) +(\d.*)$", result.stdout, re.M)}
    assert list(rows) == [
        "vibration",
        "strain",
        "pulse",
        "tank",
        "hall",
        "kitchen",
        "office",
    ]
    assert all(lost == filled for _, lost, filled, *_ in rows.values())
    assert float(rows["vibration"][5]) < 0.5
    assert int(rows["office"][1]) > 50 and float(rows["office"][5]) < 0.5
    assert rows["strain"][6] == "dokuchaev" and float(rows["strain"][5]) < 0.2
