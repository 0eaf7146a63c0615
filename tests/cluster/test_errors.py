"""Each failure to start is one line with its cause and its cure."""

import subprocess
import sys

import pytest

from tests.support.daemons import command
from tests.support.waiting import free_port

TOPICS = "--input", "a", "--output", "b"


def the_line(result, code):
    assert result.returncode == code, result.stderr
    [line] = result.stderr.splitlines()
    return line


@pytest.mark.parametrize("words", [("cluster", *TOPICS), ("bridge", "out", "--output", "b")])
def test_a_missing_extra(words):
    script = "import sys, streamfill.cli as c; sys.modules['quixstreams'] = None; c.main()"
    arguments = [sys.executable, "-c", script, *words, "--kafka", f"127.0.0.1:{free_port()}"]
    result = subprocess.run(arguments, capture_output=True, text=True)
    assert "pip install '.[cluster]'" in the_line(result, 1)


@pytest.mark.usefixtures("tansu")
def test_an_unreachable_kafka():
    address = f"127.0.0.1:{free_port()}"
    line = the_line(command("cluster", "--kafka", address, *TOPICS), 1)
    assert f"cannot reach Kafka at {address}" in line and "refused" in line


def test_a_missing_input(tansu):
    assert "has no topic a;" in the_line(command("cluster", "--kafka", tansu.address, *TOPICS), 1)


def test_an_output_that_is_the_input(tansu):
    result = command("cluster", "--kafka", tansu.address, "--input", "b.events", "--output", "b")
    assert "its own output" in the_line(result, 78)


@pytest.mark.parametrize(("text", "cause"), [("hunter2", "line 1"), ("pasword=hunter2", "pasword")])
def test_a_wrong_property_is_named_and_its_value_is_not(tansu, tmp_path, text, cause):
    (path := tmp_path / "kafka.properties").write_text(text)
    result = command("cluster", "--kafka", tansu.address, "--kafka-config", path, *TOPICS)
    assert cause in (line := the_line(result, 78)) and "hunter2" not in line
