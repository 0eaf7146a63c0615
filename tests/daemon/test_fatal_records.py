"""A repair that hangs or kills the process costs no message, and does not do so at every start."""

import json
import resource
import sys
from pathlib import Path

import pytest

from streamfill.daemon.store.suspect import Suspect
from tests.support import daemons
from tests.support.rig import Rig
from tests.support.traffic import audit, lossy_stream
from tests.support.waiting import until


@pytest.fixture
def sabotaged(monkeypatch, mosquitto, launch):
    script = Path(__file__).with_name("sabotage.py")
    monkeypatch.setattr(daemons, "STREAMFILL", [sys.executable, script])
    flags = ("--topic", "s/#", "--max-delay", "1h", "--lookahead", "3")
    no_core = lambda: resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # noqa: E731
    return launch(mosquitto.url, *flags, preexec_fn=no_core)


def send_poison(client, fault):
    """Behind a held message, on a topic with a gap open."""
    sent = client.publish_all("s/bad", [{"seq": seq, "v": seq} for seq in (0, 1, 2, 4)])
    client.expect("repaired/s/bad", 3)
    return [*sent, client.publish("s/bad", {"seq": 5, "fault": fault})]


def assert_it_repairs_on(client, sent):
    until(lambda: list(dict.fromkeys(client.on("repaired/s/bad"))) == sent)
    client.publish_all("s/bad", [{"seq": seq, "v": seq} for seq in (6, 7, 8, 10, 11, 12)])
    until(lambda: client.on("repaired/s/bad")[-1].startswith(b'{"seq":12'))
    assert [json.loads(p)["seq"] for p in dict.fromkeys(client.on("repaired/s/bad"))] == [
        *(0, 1, 2, 4, 5, 6, 7, 8, 9, 10, 11, 12)
    ]


def test_an_endless_loop_is_interrupted(mosquitto, connect, sabotaged):
    client = connect(mosquitto, "repaired/#")
    assert_it_repairs_on(client, send_poison(client, "spin"))
    assert sabotaged.log.count("repairing topic 's/bad' took over") == 1
    assert "Traceback" not in sabotaged.log


@pytest.mark.parametrize("fault", ["crash", "be killed", "spin in compiled code", "block"])
def test_a_fatal_record_is_forwarded_at_the_next_start(mosquitto, connect, sabotaged, fault):
    client = connect(mosquitto, "repaired/#")
    sent = send_poison(client, fault)
    sabotaged.expect_log("sabotage")
    if fault == "block":
        sabotaged.kill()  # as systemd's watchdog would
    assert sabotaged.process.wait(60) < 0
    sabotaged.start()
    assert_it_repairs_on(client, sent)
    if fault == "crash":
        sabotaged.kill()
        sabotaged.start()
    assert sabotaged.log.count("killed or hung the daemon") == 1


def test_a_record_that_a_kill_merely_fell_on_is_repaired(tmp_path):
    rig, sent = Rig(tmp_path), lossy_stream(60, 0.2)
    rig.feed("s", sent.values())
    last = rig.pipeline.journal.last
    rig.crash()
    (note := Suspect(tmp_path)).enter(last - 5)
    note.close()
    rig = Rig(tmp_path)
    rig.finish()
    assert audit(sent, rig.on("s")).whole
