"""Compiled code is cached when it can be, and never stale."""

import os
import shutil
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


def ask(package, first="pass", launcher=(), **variables):
    """The answer, and whether it came from the cache."""
    code = f"{first}; from toy.caller import ask; print(ask(), len(ask.stats.cache_hits))"
    folders = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(package.parent / "user")}
    environment = {**os.environ, **folders, **variables}
    output = subprocess.check_output(
        [*launcher, sys.executable, "-Bc", code], cwd=package.parent, env=environment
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


DAMAGE = {
    "empty": lambda data: b"",
    "short": lambda data: data[:-1],
    "zeros": lambda data: bytes(len(data)),
    "one bit": lambda data: data[:1000] + bytes([data[1000] ^ 1]) + data[1001:],
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_replaced(toy, kind):
    ask(toy)
    [file] = (toy / "__pycache__").iterdir()
    file.write_bytes(DAMAGE[kind](file.read_bytes()))
    assert [ask(toy), ask(toy)] == [(1, False), (1, True)]


def test_runs_with_no_room_for_the_cache_and_leaves_no_part_of_it(toy):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert ask(toy, limit) == (1, False)
    assert not list((toy / "__pycache__").iterdir())


def test_the_users_folder_serves_when_the_first_cannot_be_written(toy):
    (toy / "__pycache__").touch()
    assert [ask(toy), ask(toy)] == [(1, False), (1, True)]


def test_a_cache_that_cannot_be_written_is_still_read(toy):
    launcher = ("setpriv", "--bounding-set=-dac_override") if os.geteuid() == 0 else ()
    if launcher and not shutil.which("setpriv"):
        pytest.skip("root can write anywhere, and setpriv is not installed")
    ask(toy)
    (toy / "__pycache__").chmod(0o555)
    assert ask(toy, launcher=launcher) == (1, True)
