"""The dry run's report of a large broker. `test_operation` runs one for real."""

import tomllib

import psutil
import pytest

from streamfill.daemon.dry_run import volume
from streamfill.daemon.dry_run.listen import report
from streamfill.relay.messages import Message, Moment
from streamfill.settings import filters
from streamfill.settings.load import load
from streamfill.settings.model import Settings
from tests.support import sites
from tests.support.bench import WALL
from tests.support.rig import Rig

SETTINGS = Settings(client_id="", state_dir="", topics=("#",))


def listened(sources, seconds):
    heard = [
        (Moment(0, at, WALL + at), Message(source.topic, payload, source.retain))
        for source in sources
        for at, payload, lost in source.messages
        if at < seconds and not lost
    ]
    stored = [
        (Moment(0, 0, WALL), Message(source.topic, source.messages[0][1], True, True))
        for source in sources
        if source.retain and source.messages
    ]
    return report(SETTINGS, stored + sorted(heard, key=lambda each: each[0].now), seconds)


@pytest.fixture(scope="module")
def home():
    return sites.home(0, 3600, rooms=26)


@pytest.mark.parametrize("seconds", [30, 1800])
def test_hundreds_of_topics_take_a_screen_or_two(home, seconds, tmp_path):
    text = listened(home, seconds)
    assert len(home) > 390 and len(text.splitlines()) < 70
    assert "written to disk" in text and "retained messages" in text and "--duration" in text
    (tmp_path / "c.toml").write_text(text)
    assert load(tmp_path / "c.toml", {}).exclude


def test_measurements_alone_would_be_repaired_and_each_group_has_its_reason(home):
    text = listened(home, 1800)
    repaired = text[text.index("Would repair") : text.index("Heard too little")]
    assert "tele/+/SENSOR (52 topics)" in repaired and "varies, and its period" in repaired
    assert not any(word in repaired for word in ("zigbee2mqtt", "cmnd", "printer", "nodes"))
    assert "its topic says set, so these are commands" in text


def test_the_suggested_excludes_cover_pictures_discovery_and_commands_and_no_more(home):
    exclude = tomllib.loads(listened(home, 3600))["exclude"]
    for source in (s for s in home if any(not lost for _, _, lost in s.messages)):
        unwanted = source.sort in ("pictures", "commands") or source.topic.endswith("/config")
        assert any(filters.matches(pattern, source.topic) for pattern in exclude) == unwanted


def test_a_topic_stays_text():
    evil = 'a\n"]\nbroker = "x"/set'
    text = report(SETTINGS, [(Moment(0, 0, 0), Message(evil, b"1"))], 1)
    assert tomllib.loads(text)["broker"] == SETTINGS.broker


@pytest.mark.skipif(not psutil.LINUX, reason="needs Linux's count of written bytes")
@pytest.mark.parametrize("size", [45, 2000])
def test_the_forecast_of_disk_writes_is_near_what_the_journal_writes(tmp_path, size):
    rig, messages = Rig(tmp_path), [Message("plant/1", bytes(size))] * 4000
    before, journal = psutil.Process().io_counters().write_chars, rig.pipeline.journal
    for message in messages:
        rig.feed(message.topic, [message.payload], seconds=0.1)
        rig.confirm(9)
        rig.pipeline.maintain(rig.now)
        journal.sync_if_due(rig.now)
        journal.syncer.wait()
    written = psutil.Process().io_counters().write_chars - before
    rig.crash()
    assert volume.measure(messages)["plant/1"].written_bytes == pytest.approx(written, rel=0.25)
