"""Where the output goes: files, links, pipes and terminals."""

import os
import pty
import signal
import subprocess
import sys

import pytest

from streamfill.errors import StreamfillError
from tests.files.logs import invoke, text
from tests.support.daemons import STREAMFILL, command
from tests.support.waiting import until

SHORT = text("seq,v", "1,1", "2,2", "4,4")
REPAIRED = text("seq,v,filled", "1,1,", "2,2,", "3,3,v", "4,4,")


@pytest.fixture
def source(tmp_path):
    (path := tmp_path / "in.csv").write_text(SHORT)
    return path


def long_log(rows):
    return text("seq,v", *(f"{n},{n % 7}.123456789" for n in range(rows)))


def test_the_standard_streams_carry_rows_and_the_summary_apart():
    result = command("repair", "-", input=SHORT)
    assert (result.returncode, result.stdout) == (0, REPAIRED)
    assert "1 row lost" in result.stderr
    assert "\x1b" not in result.stderr


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
@pytest.mark.parametrize("writing", [("repair", "-o"), ("evaluate", "--report")])
def test_the_input_is_never_written_over(source, link, writing):
    if link:
        link(source, source.with_name("link.csv"))
    with pytest.raises(StreamfillError, match="is the input itself"):
        invoke(writing[0], source, writing[1], source.with_name("link.csv") if link else source)
    assert source.read_text() == SHORT


def test_nor_is_it_appended_to_through_the_standard_streams(source):
    with source.open() as reading, source.open("a") as appending:
        result = subprocess.run(
            [*STREAMFILL, "repair", "-"], stdin=reading, stdout=appending, stderr=subprocess.PIPE
        )
    assert (result.returncode, source.read_text()) == (1, SHORT)
    assert b"is the input itself" in result.stderr


def test_an_old_output_keeps_its_link_and_its_permissions(source):
    target, link = source.with_name("target.csv"), source.with_name("link.csv")
    target.touch(0o600)
    link.symlink_to(target)
    invoke("repair", source, "-o", link)
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == (REPAIRED, 0o600)


def test_the_name_of_the_output_chooses_its_form(source):
    invoke("repair", source, "-o", target := source.with_suffix(".jsonl"))
    assert target.read_text().startswith('{"seq":1,"v":1}\n')


@pytest.mark.parametrize(
    ("paths", "cause"),
    [
        (("absent", "out"), "cannot read"),
        (("in.csv", "no/out"), "cannot write"),
        (("in.csv", "."), "cannot write"),
    ],
)
def test_a_bad_path_is_named(source, paths, cause):
    with pytest.raises(StreamfillError, match=cause):
        invoke("repair", source.parent / paths[0], "-o", source.parent / paths[1])


def test_a_stopped_repair_leaves_the_old_output_and_no_draft(tmp_path):
    (target := tmp_path / "out.csv").write_text("old")
    with subprocess.Popen([*STREAMFILL, "repair", "-", "-o", target], stdin=subprocess.PIPE) as run:
        run.stdin.write(long_log(62000).encode())
        run.stdin.flush()
        until(lambda: any(path.stat().st_size for path in tmp_path.glob(".*.part")), "a draft")
        run.send_signal(signal.SIGTERM)
        assert run.wait(60) == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_reader_that_hangs_up_causes_no_noise(source):
    source.write_text(long_log(15000))
    arguments = [*STREAMFILL, "repair", source]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        assert run.stdout.readline() == b"seq,v,filled\n"
        run.stdout.close()
        assert run.stderr.read() == b""


def test_a_terminal_is_shown_progress(source):
    ours, theirs = pty.openpty()
    arguments = [*STREAMFILL, "repair", source, "-o", source.with_name("out.csv")]
    with subprocess.Popen(arguments, stderr=theirs, env=os.environ | {"TERM": "xterm"}):
        shown = b""
        os.close(theirs)
        while b"left open" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert b"100%" in shown


def test_help_loads_nothing_heavy():
    heavy = "{'numpy', 'numba', 'matplotlib'} & set(sys.modules)"
    probe = [sys.executable, "-c", f"import sys, streamfill.cli; print({heavy})"]
    assert subprocess.check_output(probe, text=True) == "set()\n"
