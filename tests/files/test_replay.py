import json
import re

import pytest

from streamfill.errors import StreamfillError
from tests.files.logs import invoke, level, moment, text, weather
from tests.support.waiting import free_port

ROWS = 400


@pytest.fixture
def series(tmp_path):
    (path := tmp_path / "series.csv").write_text(text("level", *map(level, range(ROWS))))
    return path


def replay(path, broker, topic, *flags):
    """How many messages were published."""
    result = invoke(
        "replay", path, "--broker", broker.url, "--topic", topic, "--rate", 3000, *flags
    )
    return int(re.search(r"published (\d+) of", result.stderr)[1])


def test_a_bare_series_comes_out_of_the_daemon_whole(series, broker, launch, connect):
    launch(broker.url, "--topic", "lab/#", "--max-delay", "500ms")
    client = connect(broker, "repaired/#")
    sent = replay(series, broker, "lab/level", "--loss", 0.2)
    messages = [json.loads(payload) for payload in client.expect("repaired/lab/level", ROWS)]
    assert [message["seq"] for message in messages] == list(range(ROWS))
    real = [message for message in messages if "streamfill" not in message]
    assert 0.7 * ROWS < len(real) == sent < 0.9 * ROWS
    assert all(message["level"] == level(message["seq"]) for message in real)


def test_the_seed_decides_what_is_dropped_and_the_ends_are_spared(series, mosquitto, connect):
    client, runs = connect(mosquitto, "#"), []
    for topic, seed in (("a", 1), ("b", 1), ("c", 2)):
        sent = replay(series, mosquitto, topic, "--loss", 0.9, "--seed", seed)
        runs.append([json.loads(payload)["seq"] for payload in client.expect(topic, sent)])
    assert runs[0] == runs[1] != runs[2]
    assert (runs[2][:8], runs[2][-1]) == (list(range(8)), ROWS - 1)
    assert {message.qos for message in client.messages} == {1}


def test_a_log_keeps_its_own_times_under_a_name_the_daemon_knows(tmp_path, mosquitto, connect):
    lines = weather(lambda at: f"{at:%d.%m.%Y %H:%M:%S}", header=("Zeitpunkt", "Pegel", "room"))
    (path := tmp_path / "log.csv").write_text(text(*lines, "Summe,1,"), "utf-16")
    client = connect(mosquitto, "t")
    assert replay(path, mosquitto, "t", "--loss", 0) == len(lines) - 1
    first = json.loads(client.expect("t", 1)[0])
    assert first == {"ts": moment(0).isoformat(), "Pegel": level(0), "room": "Küche"}


@pytest.mark.parametrize(("topic", "cause"), [("t", "cannot connect"), ("a/#", "topic: ")])
def test_errors_name_their_cause(series, topic, cause):
    with pytest.raises(StreamfillError, match=cause):
        invoke("replay", series, "--broker", f"mqtt://127.0.0.1:{free_port()}", "--topic", topic)
