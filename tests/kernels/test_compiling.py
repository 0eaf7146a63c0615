"""Compiled code is cached when it can be, and never stale."""

import os
import subprocess
import sys

import pytest

CALLER = """
from streamfill.kernels.compiling import entry_point
from toy.callee import answer

@entry_point
def ask():
    return answer()
"""
CALLEE = """
from streamfill.kernels.compiling import jitted

@jitted
def answer():
    return {}
"""


@pytest.fixture
def toy(tmp_path):
    package = tmp_path / "toy"
    package.mkdir()
    for name, text in {"__init__": "", "caller": CALLER, "callee": CALLEE.format(1)}.items():
        (package / f"{name}.py").write_text(text)
    return package


def ask(package, **variables):
    """The answer, and whether it came from the cache."""
    code = "from toy.caller import ask; print(ask(), len(ask.stats.cache_hits))"
    environment = {**os.environ, "NUMBA_CACHE_DIR": "", **variables}
    output = subprocess.check_output(
        [sys.executable, "-Bc", code], cwd=package.parent, env=environment
    )
    answer, hits = map(int, output.split())
    return answer, bool(hits)


def test_an_edit_to_a_callee_in_another_file_is_noticed(toy):
    assert ask(toy) == (1, False)
    assert ask(toy) == (1, True)
    (toy / "callee.py").write_text(CALLEE.format(2))
    assert ask(toy) == (2, False)


def test_runs_with_nowhere_to_keep_a_cache(toy):
    blocked = toy / "__pycache__"
    blocked.touch()  # a file in the way stops root too
    assert ask(toy, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == (1, False)
