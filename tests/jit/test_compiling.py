"""Compiled code is cached when it can be, and never stale."""

import os
import subprocess
import sys

import pytest

CALLER = """
from streamfill.jit.compiling import entry_point
from toy.inner.callee import answer
from other.callee import answer as other_answer

@entry_point(calls_into=["other"])
def ask():
    return answer() + other_answer()
"""
CALLEE = """
from streamfill.jit.compiling import jitted

@jitted
def answer():
    return {}
"""


@pytest.fixture
def toy(tmp_path):
    for package in ("toy", "toy/inner", "other"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").touch()
    (tmp_path / "toy/caller.py").write_text(CALLER)
    (tmp_path / "toy/inner/callee.py").write_text(CALLEE.format(1))
    (tmp_path / "other/callee.py").write_text(CALLEE.format(0))
    return tmp_path / "toy"


def ask(package, **variables):
    """The answer, and whether it came from the cache."""
    code = "from toy.caller import ask; print(ask(), len(ask.stats.cache_hits))"
    environment = {**os.environ, "NUMBA_CACHE_DIR": "", **variables}
    output = subprocess.check_output(
        [sys.executable, "-Bc", code], cwd=package.parent, env=environment
    )
    answer, hits = map(int, output.split())
    return answer, bool(hits)


def test_an_edit_to_a_callee_in_a_sub_package_or_another_package_is_noticed(toy):
    assert ask(toy) == (1, False)
    assert ask(toy) == (1, True)
    (toy / "inner/callee.py").write_text(CALLEE.format(2))
    assert ask(toy) == (2, False)
    (toy.parent / "other/callee.py").write_text(CALLEE.format(10))
    assert ask(toy) == (12, False)


def test_runs_with_nowhere_to_keep_a_cache(toy):
    blocked = toy / "__pycache__"
    blocked.touch()  # a file in the way stops root too
    assert ask(toy, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == (1, False)
